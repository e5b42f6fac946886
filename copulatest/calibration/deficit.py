"""Whether null rows hold their due of very small p-values.

Permuted residuals of unequal variance give too few, and the observed p-values do not. That
deficit must not pass for room to spend.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from copulatest._compile import kernel
from copulatest._validation import Array
from copulatest.resampling.batches import BatchTotals

# Beyond this variance of a row's count, relative to Poisson's, a deficit may be chance alone.
_MOST_DISPERSION = 2
# Dependence can leave the far tail empty in every row, so it is also judged at q: by the pairs
# of p-values up to q, relative to their number under independence.
_MOST_PAIRS = 1.3
_CLEAR_DEFICIT = 3  # standard errors


@dataclass(frozen=True)
class SmallCounts(BatchTotals):
    """The p-values up to t / m by level t; pairs of them in a row; and such pairs up to q."""

    by_level: Array
    far_pairs: float
    near_pairs: float


@dataclass(frozen=True, eq=False)
class DeficitCheck:
    """Counts the far tail of `m` columns at increasing levels, of which the first is q."""

    levels: Array
    m: int

    def __call__(self, batch: Array) -> SmallCounts:
        """Count in one batch."""
        by_level = np.zeros(len(self.levels), np.int64)
        pairs = _count_tails(batch, self.levels / self.m, self.levels[0], by_level)
        return SmallCounts(by_level, *pairs)

    @classmethod
    def at_usual_levels(cls, m: int) -> Self:
        """Return the check for a procedure that has no level of its own."""
        return cls(np.array([0.05, 0.2]), m)

    def ratio(self, totals: SmallCounts, n_rows: int) -> Array:
        """Return the share of its due that the tail holds at each level, if it clearly falls short.

        Under strong dependence the counts are too erratic to show it, and the ratio is 1.
        """
        counts, due = np.cumsum(totals.by_level), n_rows * self.levels
        dispersion = 1 + max(totals.far_pairs / max(counts[-1], 1) - counts[-1] / n_rows, 0)
        if_independent = n_rows * (self.m * self.levels[0]) ** 2
        erratic = dispersion > _MOST_DISPERSION or totals.near_pairs > _MOST_PAIRS * if_independent
        if erratic or counts[-1] > due[-1] - _CLEAR_DEFICIT * np.sqrt(dispersion * due[-1]):
            return np.ones(len(self.levels))
        return np.minimum((counts + 1) / due, 1)


@kernel
def _count_tails(batch: Array, critical: Array, q: float, by_level: Array) -> tuple[float, float]:
    """Fill `by_level`, and return the ordered pairs within a row up to its top, and up to q."""
    far_pairs, near_pairs, top = 0.0, 0.0, critical[-1]
    for row in range(len(batch)):
        far, near = 0, 0
        for column in range(batch.shape[1]):  # without a branch, so in vector instructions
            far += batch[row, column] <= top
            near += batch[row, column] <= q
        for column in range(batch.shape[1] if far else 0):
            if batch[row, column] <= top:
                low, high = (
                    -1,
                    len(critical) - 1,
                )  # bisected here, since searchsorted compiles slowly
                while high - low > 1:
                    middle = (low + high) // 2
                    low, high = (
                        (middle, high) if critical[middle] < batch[row, column] else (low, middle)
                    )
                by_level[high] += 1
        far_pairs += far * (far - 1.0)
        near_pairs += near * (near - 1.0)
    return far_pairs, near_pairs
