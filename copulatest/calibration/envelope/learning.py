"""The thresholds t_k, learned from the ranks of the null rows as by Meinshausen (2006)."""

import math
from collections.abc import Iterable

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.envelope.bound import ALPHAS, Envelope
from copulatest.calibration.order import OrderStatistics, Smallest
from copulatest.calibration.pooled import read_cdf
from copulatest.rules.step_down import whole_part

_EVERY_UP_TO, _GROWTH = 20, 1.05
# Rank k has the weight min(k / 5, 1): the first ranks cost little, yet a single feature can be
# proved. Sixty times a rank over its weight is a whole number.
_FULL_WEIGHT, _WHOLE = 5, 60
_MOST_ROWS = 50_000  # more would only cost memory


def envelope_statistics(m: int) -> OrderStatistics:
    """Return the collector of the ranks 1 to 20, and then in steps of 5 % up to max(m / 4, 5)."""
    ranks, last = [1], min(m, max(m // 4, _FULL_WEIGHT))
    while ranks[-1] < last:
        k = ranks[-1]
        ranks.append(min(k + 1 if k < _EVERY_UP_TO else math.ceil(_GROWTH * k), last))
    return OrderStatistics(np.array(ranks), _MOST_ROWS)


def learn_envelope(
    smallest: Smallest, ranks: Array, tie_margin: float, light_cdf: Array | None
) -> Envelope:
    """Return thresholds t_k such that only a share alpha of the rows has any p_(k) below t_k.

    For each k, the rows are put in order by their k-th smallest p-value. A row's place in that
    order, divided by the weight of k, says how extreme the row is at k, and its score is the least
    of those over all k. The limit is the score that a share alpha of the rows reach. Then t_k is
    the largest k-th smallest p-value whose weighted place still lies below the limit.

    If the rows hold too few very small p-values, `light_cdf` is their pooled distribution. It puts
    the thresholds on the scale of valid p-values.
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
