"""The bound of Blanchard, Neuvial and Roquain (2020), for all sets at once.

Suppose that, for every k, fewer than k true nulls have p < t_k. Then a set with n_k such p-values
holds at least n_k - (k - 1) real effects. The thresholds t_k form the envelope, which is learned
from the null rows as by Meinshausen (2006).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.nulls.batches import RowParts
from copulatest.procedures.calibration.order import OrderStatistics
from copulatest.procedures.calibration.pooled import read_cdf
from copulatest.procedures.rules.step_down import whole_part

# Thresholds are kept for these, and an alpha in between takes the next lower.
ALPHAS = np.r_[10:100, 100:501:5] / 1000
_EVERY_UP_TO, _GROWTH = 20, 1.05
# Rank k has the weight min(k / 5, 1): the first ranks cost little, yet a single feature can be
# proved. Sixty times a rank over its weight is a whole number.
_FULL_WEIGHT, _WHOLE = 5, 60
_BELOW_ROUNDING = 1 - 1e-12
_MOST_ROWS = 50_000  # more would only cost memory


def place_of(alpha: object) -> int:
    """Return the place in `ALPHAS` that serves a user's alpha."""
    if not isinstance(alpha, Real) or not 0.01 - 1e-9 <= float(alpha) <= 0.5:
        raise ValueError(f"alpha must lie between 0.01 and 0.5, got {alpha=}.")
    return int(np.searchsorted(ALPHAS, float(alpha) + 1e-8)) - 1


@dataclass(frozen=True, eq=False)
class Envelope:
    """`thresholds[i, j]` is t_k for `ALPHAS[i]` and k = `ranks[j]`; NaN if rows were too few."""

    ranks: Array
    thresholds: Array

    @classmethod
    def unknown(cls) -> Self:
        """Return the envelope of no rows."""
        return cls(np.ones(1, dtype=int), np.full((len(ALPHAS), 1), np.nan))

    def at(self, alpha: float) -> "Thresholds | None":
        """Return the thresholds for one alpha, if the rows sufficed for it."""
        values = self.thresholds[place_of(alpha)]
        return Thresholds(self.ranks, values) if np.any(values > 0) else None


@dataclass(frozen=True, eq=False)
class Thresholds:
    """The t_k for some `ranks` k."""

    ranks: Array
    values: Array

    @classmethod
    def of_simes(cls, alpha: float, m: int) -> Self:
        """Return alpha k / m, which holds under positive dependence."""
        ranks = np.arange(1, m + 1)
        return cls(ranks, alpha * ranks / max(m, 1))

    def bound(self, p: Array) -> int:
        """Return how many of these p-values are real effects, at the least."""
        below = np.searchsorted(np.sort(p), self.values, side="left")
        return int(np.max(below - (self.ranks - 1), initial=0))

    def curve(self, p: Array) -> Array:
        """Return the bound for the 1, 2, 3... smallest p-values.

        Of the first n, min(n, n_k) lie below t_k. So each k gives a line that rises until n_k.
        """
        below, n = np.searchsorted(np.sort(p), self.values, side="left"), np.arange(len(p) + 1)
        ended, least_lost = np.zeros(len(n), int), np.full(len(n), len(n))
        np.maximum.at(ended, below, below - (self.ranks - 1))
        np.minimum.at(least_lost, below, self.ranks - 1)
        rising = n - np.minimum.accumulate(least_lost[::-1])[::-1]
        return np.maximum(np.maximum.accumulate(ended), rising)[1:]


def envelope_statistics(m: int) -> OrderStatistics:
    """Return the collector of the ranks 1 to 20, and then in steps of 5 % up to max(m / 4, 5)."""
    ranks, last = [1], min(m, max(m // 4, _FULL_WEIGHT))
    while ranks[-1] < last:
        k = ranks[-1]
        ranks.append(min(k + 1 if k < _EVERY_UP_TO else math.ceil(_GROWTH * k), last))
    return OrderStatistics(np.array(ranks), _MOST_ROWS)


def learn_envelope(
    smallest: RowParts,
    ranks: Array,
    tie_margin: float,
    light_cdf: Array | None,
    template: Envelope | None = None,
) -> Envelope:
    """Return thresholds t_k such that only a share alpha of the rows has any p_(k) below t_k.

    For each k, the rows are put in order by their k-th smallest p-value. A row's place in that
    order, divided by the weight of k, says how extreme the row is at k, and its score is the least
    of those over all k. The limit is the score that a share alpha of the rows reach. Then t_k is
    the largest k-th smallest p-value whose weighted place still lies below the limit.

    With few rows, more than a share alpha of them are the most extreme at some k, and no value lies
    below the limit. The thresholds are then a multiple of the `template`, or of k, as in Simes'
    line.

    If the rows hold too few very small p-values, `light_cdf` is their pooled distribution. It puts
    the thresholds on the scale of valid p-values.
    """
    rows = np.vstack(smallest.parts)
    ordered = np.array(rows.T, order="C")
    n_rows, factors = ordered.shape[1], _WHOLE // np.minimum(ranks, _FULL_WEIGHT)
    is_last, scores = np.empty(ordered.shape, bool), np.full(n_rows, _WHOLE * n_rows)
    for values, ends_a_tie, factor in zip(ordered, is_last, factors, strict=True):
        order = np.argsort(values)
        values[:] = values[order]
        ends_a_tie[:] = np.diff(values, append=np.inf) > 0
        places = np.where(ends_a_tie, np.arange(1, n_rows + 1), n_rows)
        among_rows = np.minimum.accumulate(places[::-1])[::-1]  # ties are ranked high
        scores[order] = np.minimum(scores[order], factor * among_rows)
    scores.sort()

    n_spent = whole_part(ALPHAS * (n_rows + 1))
    below = np.minimum((scores[n_spent - 1, None] - 1) // factors, n_rows)
    columns, last = np.arange(len(ranks)), np.maximum(below - 1, 0)
    thresholds = np.where(below > 0, ordered[columns, last], 0)
    tied = ~is_last[columns, last] | ((last > 0) & ~is_last[columns, last - 1])
    thresholds[tied] *= 1 - tie_margin
    for i in np.flatnonzero(~below.any(axis=1) & (n_spent > 0)):
        shape = template.thresholds[i] if template and np.any(template.thresholds[i] > 0) else ranks
        thresholds[i] = _highest_multiple(shape, rows, n_spent[i]) * (1 - tie_margin)
    if light_cdf is not None:
        thresholds = np.minimum(thresholds, read_cdf(light_cdf, thresholds))
    thresholds[n_spent == 0] = np.nan
    return Envelope(ranks, thresholds)


def _highest_multiple(shape: Array, rows: Array, n_spent: int) -> Array:
    """Return the highest multiple of `shape` that fewer than `n_spent` rows fall below."""
    multiples = np.min(rows[:, shape > 0] / shape[shape > 0], axis=1)
    return shape * np.sort(multiples)[n_spent - 1] * _BELOW_ROUNDING


def lowest(envelopes: Iterable[Envelope]) -> Envelope:
    """Return the envelope that every kind of null rows allows, as far as it has enough."""
    first, *others = envelopes
    return Envelope(first.ranks, np.fmin.reduce([each.thresholds for each in (first, *others)]))
