"""The sets of columns that the guard makes false nulls."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.nulls.batches import BatchTotals

# The FDR changes on the scale of log m1. Beyond 70 %, m0 q / m leaves room for any likely rise.
_SHARES = np.geomspace(0.001, 0.7, 16)
_MOST_FALSE = 0.85  # where a rule that estimates m0 raises its level most
_LEAST_DEPENDENT_SHARES = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, _MOST_FALSE])
_COUNTS_IN_A_RANGE = 5  # evenly spaced, so that a narrow range of m0 is still covered
_LEAST_VARIANCE = 1e-12  # a constant column then has the correlation 0


@dataclass(frozen=True)
class ColumnMoments(BatchTotals):
    """Each column's sum, sum of squares, and sum of products with the row means."""

    n_rows: int
    sums: Array
    squares: Array
    products: Array

    def ranking(self) -> Array:
        """Return the columns by falling correlation with the row means."""
        mean = self.sums / self.n_rows
        spread = np.sqrt(np.maximum(self.squares / self.n_rows - mean**2, _LEAST_VARIANCE))
        covariance = self.products / self.n_rows - mean * mean.mean()
        return np.argsort(-covariance / spread, kind="stable")


def column_moments(batch: Array) -> ColumnMoments:
    """Collect what ranks the columns."""
    squares = np.einsum("ij,ij->j", batch, batch)
    return ColumnMoments(len(batch), batch.sum(axis=0), squares, batch.mean(axis=1) @ batch)


@dataclass(frozen=True)
class FalseNullSets:
    """Sets of columns that the guard takes for real effects, one set at a time.

    Set s has `sizes[s]` columns: those whose `membership` has bit s on. The sets from
    `first_extreme` on hold the least dependent columns, which is the worst case for Storey's rule.
    """

    sizes: Array
    membership: Array
    first_extreme: int

    @classmethod
    def choose(cls, ranking: Array, m0: tuple[int, int], *, for_boost: bool = False) -> Self:
        """Take, for each size, the most dependent columns and columns spread along the ranking.

        An estimate of the share of true nulls errs most when these all move together. So sets
        `for_boost` also take the least dependent columns, and reach further.
        """
        m, sets = len(ranking), []
        shares = np.r_[_SHARES, _MOST_FALSE] if for_boost else _SHARES
        for m1 in _false_null_counts(m, *m0, shares):
            sets.append(ranking[:m1])
            if m1:
                sets.append(ranking[((np.arange(m1) + 0.5) * m / m1).astype(int)])
        first_extreme = len(sets)
        if for_boost:
            counts = _false_null_counts(m, *m0, _LEAST_DEPENDENT_SHARES)
            sets.extend(ranking[-m1:] for m1 in counts[1:])
        membership = np.zeros(m, dtype=np.int64)
        for s, columns in enumerate(sets):
            membership[columns] |= 1 << s
        return cls(np.array([len(columns) for columns in sets]), membership, first_extreme)


def _false_null_counts(m: int, low: int, high: int, shares: Array) -> list[int]:
    fewest, most = m - high, m - low
    counts = {fewest, *np.rint(m * shares).astype(int).tolist()}
    if (low, high) != (1, m):
        counts |= set(np.rint(np.linspace(fewest, most, _COUNTS_IN_A_RANGE)).astype(int).tolist())
    return sorted(count for count in counts if fewest <= count <= most)
