"""The correction of p-values that the null rows show to be too small.

The step-up test needs only the sum of the nulls' cdfs, and the null p-values, pooled over all rows
and columns, estimate it. So p becomes max(p, (1 + #{null p-values <= p}) / (1 + their number)).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from copulatest._compile import kernel
from copulatest._validation import Array
from copulatest.resampling.batches import BatchTotals
from copulatest.resampling.description import Description

# The leading bits of a double are a logarithmic grid. Seven bits of the mantissa make bins that are
# under 1 % wide, and all below 2^-256 shares the first.
_DROPPED_BITS = 52 - 7
_FIRST_BIN = (1023 - 256) << 7
_N_BINS = (256 << 7) + 1


@dataclass(frozen=True)
class PooledCounts(BatchTotals):
    """The histogram of all null p-values."""

    counts: Array

    def cdf(self) -> Array:
        """Return (1 + count) / (1 + total) at the upper edge of each bin."""
        below = np.cumsum(self.counts)
        return (1 + below) / (1 + below[-1])


def pooled_counts(batch: Array) -> PooledCounts:
    """Count one batch."""
    counts = np.zeros(_N_BINS, np.int64)
    _add_counts(batch.reshape(-1).view(np.int64), counts)
    return PooledCounts(counts)


def read_cdf(cdf: Array, p: Array) -> Array:
    """Return the value of a pooled cdf for the bin of each p-value."""
    bins = (np.array(p, dtype=float).view(np.int64) >> _DROPPED_BITS) - _FIRST_BIN
    return cdf[np.clip(bins, 0, _N_BINS - 1)]


@dataclass(frozen=True, eq=False)
class Correction:
    """The pooled cdf at the upper edge of each bin, and the error rate that called for it.

    `by_class` says that the rate showed in rows which keep the classes' variances apart.
    """

    cdf: Array
    plain_rate: float
    by_class: bool = False

    def __call__(self, p: Array) -> Array:
        """Return the corrected p-values. NaN stays NaN."""
        return np.maximum(p, read_cdf(self.cdf, p))

    def warning(self, q: float, study: Description | None) -> str:
        """Say what was found at level q, what was done, and what would be better."""
        advice = (
            "margins='permutation', which test='t' and test='wilcoxon' offer without covariates"
        )
        if self.by_class:
            advice = "a transformation that evens out the classes' variances, or more samples"
        elif study and study.margins == "permutation":
            advice = "a transformation that makes the data less skewed, or test='wilcoxon'"
        elif study and study.offers_permutation:
            advice = "margins='permutation'"
        return (
            f"The p-values are too liberal: on the null rows the plain step-up test has an FDR of "
            f"{self.plain_rate:.3f} at q={q}. They were corrected by the pooled null p-values, "
            f"and the level was not raised. Better is {advice}."
        )


def strongest(corrections: Iterable[Correction | None]) -> Correction | None:
    """Return the correction that satisfies every kind of null rows, if any calls for one."""
    if not (needed := [each for each in corrections if each]):
        return None
    cdf = np.max([each.cdf for each in needed], axis=0)
    return replace(max(needed, key=lambda each: each.plain_rate), cdf=cdf)


@kernel
def _add_counts(bits: Array, counts: Array) -> None:
    for i in range(len(bits)):
        place = min(max((bits[i] >> _DROPPED_BITS) - _FIRST_BIN, 0), _N_BINS - 1)
        counts[np.uint64(place)] += 1
