"""The distribution of all null p-values, pooled over rows and columns."""

from dataclasses import dataclass

import numpy as np

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.nulls.batches import BatchTotals
from copulatest.procedures.calibration.log_grid import LogGrid

_GRID = LogGrid(np.float64, octaves=256, bits=7)  # its bins are under 1 % wide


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
    counts = np.zeros(_GRID.n_bins, np.int64)
    _add_counts(batch.reshape(-1).view(np.int64), _GRID.shift, _GRID.first, counts)
    return PooledCounts(counts)


def read_cdf(cdf: Array, p: Array) -> Array:
    """Return the value of a pooled cdf for the bin of each p-value."""
    return cdf[_GRID.bin_of(p)]


@kernel
def _add_counts(bits: Array, shift: int, first: int, counts: Array) -> None:
    for i in range(len(bits)):
        place = min(max((bits[i] >> shift) - first, 0), len(counts) - 1)
        counts[np.uint64(place)] += 1
