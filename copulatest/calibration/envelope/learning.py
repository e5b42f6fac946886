"""The thresholds t_k, learned from the ranks of the null rows as by Meinshausen (2006)."""

import math
from collections.abc import Iterable
from typing import Self

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.envelope.bound import ALPHAS, Envelope
from copulatest.calibration.order import Smallest
from copulatest.calibration.pooled import read_cdf
from copulatest.rules.step_down import whole_part

_EVERY_UP_TO, _GROWTH = 20, 1.05
# Rank k has the weight min(k / 5, 1): the first ranks cost little, yet a single feature can be
# proved. Sixty times a rank over its weight is a whole number.
_FULL_WEIGHT, _WHOLE = 5, 60
_MOST_ROWS = 50_000


def kept_ranks(m: int) -> Array:
    """Return 1 to 20, and then steps of 5 % up to m / 4, or up to 5 if that is more."""
    ranks, last = [1], min(m, max(m // 4, _FULL_WEIGHT))
    while ranks[-1] < last:
        k = ranks[-1]
        ranks.append(min(k + 1 if k < _EVERY_UP_TO else math.ceil(_GROWTH * k), last))
    return np.array(ranks)


class EnoughSmallest(Smallest):
    """Stops growing once more rows would only cost memory."""

    def __add__(self, other: Self) -> Self:
        return self if sum(map(len, self.parts)) >= _MOST_ROWS else super().__add__(other)


def learn_envelope(
    smallest: Smallest, ranks: Array, tie_margin: float, light_cdf: Array | None
) -> Envelope:
    """Return the thresholds for every alpha. `light_cdf` is the pooled cdf, if its tail is light.

    A row's score is the least of its weighted ranks among the rows. The share alpha of the rows
    score below the limit, and a threshold is the last value whose rank does.
    """
    ordered = np.ascontiguousarray(np.vstack(smallest.parts).T)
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
    if light_cdf is not None:
        thresholds = np.minimum(thresholds, read_cdf(light_cdf, thresholds))
    thresholds[n_spent == 0] = np.nan
    return Envelope(ranks, thresholds)


def lowest(envelopes: Iterable[Envelope]) -> Envelope:
    """Return the envelope that every kind of null rows allows, as far as it has enough."""
    first, *others = envelopes
    return Envelope(first.ranks, np.fmin.reduce([each.thresholds for each in (first, *others)]))
