"""P-values that are valid on average over all features, but not over those without an effect.

Pooled p-values are of that kind where the features with an effect have the smaller null scores.
The linear rule needs only the average. A rule that estimates the number of true nulls also counts
on each of those being valid, and would have twice the FDR with effects in half of the features.
"""

from functools import partial

import numpy as np

from copulatest._utils.validation import Array
from copulatest.fdr.stepup import step_up
from copulatest.nulls.scanner import Scanner
from copulatest.procedures.calibration.guard.correction import Correction
from copulatest.procedures.calibration.pooled import PooledCounts, pooled_counts, read_cdf

_NEGLIGIBLE = 1.05  # by which the remainder may exceed its share of the small null p-values


def correction_of_remainder(scanner: Scanner, observed: Array, q: float) -> Correction | None:
    """Pool only the columns that the plain test leaves, if their null p-values are the smaller."""
    left = ~step_up(observed, q)
    if left.all() or not left.any():
        return None
    of_left = partial(_counts_in, left)
    totals = scanner.total(by_row=[of_left, pooled_counts], text="Checking the remaining features")
    cdfs = totals[of_left].cdf(), totals[pooled_counts].cdf()
    own, overall = (float(read_cdf(each, np.array(q))) for each in cdfs)
    if own <= _NEGLIGIBLE * max(overall, q):
        return None
    return Correction(cdfs[0], plain_rate=own, is_clear=False)


def _counts_in(columns: Array, batch: Array) -> PooledCounts:
    return pooled_counts(np.ascontiguousarray(batch[:, columns]))
