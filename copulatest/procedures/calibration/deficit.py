"""Whether null rows hold their due of very small p-values.

Permuted residuals of unequal variance give too few, and the observed p-values do not. That
deficit must not pass for room to spend.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.nulls.batches import BatchTotals

# Beyond this variance of a row's count, relative to Poisson's, a deficit may be chance alone.
_MOST_DISPERSION = 2
# Dependence can leave the far tail empty in every row, so it is also judged at q: by the pairs
# of p-values up to q, relative to their number under independence.
_MOST_PAIRS = 1.3
_CLEAR_DEFICIT = 3  # standard errors
USUAL_LEVELS = np.array([0.05, 0.2])  # for a procedure that has no level of its own


@dataclass(frozen=True)
class SmallCounts(BatchTotals):
    """What `DeficitCheck` counts in `n_rows` null rows.

    `far` holds the number of p-values up to t / m for each of its levels t. The others count, for
    each of its grids, the ordered pairs of p-values within a row that are both small: `far_pairs`
    up to the grid's last level over m, and `near_pairs` up to its first level.
    """

    n_rows: int
    far: Array
    far_pairs: Array
    near_pairs: Array


class DeficitCheck:
    """Counts the far tail of `m` columns once, for several `grids` of increasing levels."""

    def __init__(self, m: int, grids: Sequence[Array]) -> None:
        self.m, self.grids, self.levels = m, grids, np.unique(np.concatenate(grids))

    def __call__(self, batch: Array) -> SmallCounts:
        """Count in one batch."""
        critical = self.levels / self.m
        limits = np.array([critical[-1], *(grid[0] for grid in self.grids)])
        counts = np.empty((len(batch), len(limits)), np.int64)
        _count_up_to(batch, limits, counts)
        # Most rows have no p-value in the far tail, and need not be read again.
        rows = batch[counts[:, 0] > 0]
        owners, columns = np.nonzero(rows <= critical[-1])
        values = rows[owners, columns]
        far = [np.bincount(owners[values <= grid[-1] / self.m]) for grid in self.grids]
        return SmallCounts(
            len(batch),
            np.searchsorted(np.sort(values), critical, side="right"),
            np.array([each @ (each - 1.0) for each in far]),
            np.sum(counts[:, 1:] * (counts[:, 1:] - 1.0), axis=0),
        )

    def ratios(self, totals: SmallCounts) -> list[Array]:
        """Return the share of its due that the far tail holds at each level of each grid.

        It is 1 unless the tail clearly falls short. Under strong dependence the counts are too
        erratic to show that.
        """
        return [self._ratio(totals, which) for which in range(len(self.grids))]

    def _ratio(self, totals: SmallCounts, which: int) -> Array:
        grid, n_rows = self.grids[which], totals.n_rows
        counts, due = totals.far[np.searchsorted(self.levels, grid)], n_rows * grid
        dispersion = 1 + max(totals.far_pairs[which] / max(counts[-1], 1) - counts[-1] / n_rows, 0)
        if_independent = n_rows * (self.m * grid[0]) ** 2
        erratic = (
            dispersion > _MOST_DISPERSION or totals.near_pairs[which] > _MOST_PAIRS * if_independent
        )
        if erratic or counts[-1] > due[-1] - _CLEAR_DEFICIT * np.sqrt(dispersion * due[-1]):
            return np.ones(len(grid))
        return np.minimum((counts + 1) / due, 1)


@kernel
def _count_up_to(batch: Array, limits: Array, counts: Array) -> None:
    for row in range(len(batch)):
        for k in range(len(limits)):
            count, limit = 0, limits[k]
            for column in range(batch.shape[1]):  # without a branch, so in vector instructions
                count += batch[row, column] <= limit
            counts[row, k] = count
