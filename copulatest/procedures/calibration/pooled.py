"""The distribution of all null p-values, pooled over rows and columns."""

from dataclasses import dataclass

import numpy as np

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.nulls.batches import BatchTotals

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


@kernel
def _add_counts(bits: Array, counts: Array) -> None:
    for i in range(len(bits)):
        place = min(max((bits[i] >> _DROPPED_BITS) - _FIRST_BIN, 0), _N_BINS - 1)
        counts[np.uint64(place)] += 1
