"""The diagonal C(u, u) of a copula: the chance that two p-values are both at most u."""

from dataclasses import dataclass

import numpy as np

from copulatest._utils.validation import Array
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.nulls.batches import BatchTotals

_THRESHOLDS = np.geomspace(0.002, 0.5, 9)
TAIL = np.array([0.01, 0.02, 0.05, 0.1, 0.2])  # the u on which the FDR depends
_DIAGONAL_COLUMNS = 256  # more would cost time, and the rows limit the precision anyway


def observed_diagonal(P: Array, shares: Array) -> tuple[Array, Array]:
    """Return u and C(u, u): the chances that one, and two, p-values of a row are below a quantile.

    Quantiles of all values together take out the noise of the margins.
    """
    m = P.shape[1]
    counts = np.array([np.count_nonzero(cut >= P, axis=1) for cut in np.quantile(P, shares)])
    return counts.mean(axis=1) / m, (counts * (counts - 1.0)).mean(axis=1) / (m * (m - 1))


@dataclass(frozen=True)
class DiagonalCounts(BatchTotals):
    """How many single p-values, and pairs within a row, there are and are below each threshold."""

    n_singles: int
    n_pairs: int
    singles: Array
    pairs: Array

    def diagonal(self) -> tuple[Array, Array]:
        """Return u and C(u, u), at the thresholds that some p-value is below."""
        seen = self.singles > 0
        return self.singles[seen] / self.n_singles, self.pairs[seen] / self.n_pairs


def diagonal_counts(batch: Array, thresholds: Array = _THRESHOLDS) -> DiagonalCounts:
    """Collect the diagonal from rows that are not kept."""
    part = np.ascontiguousarray(batch[:, :: -(-batch.shape[1] // _DIAGONAL_COLUMNS)])
    counts = np.count_nonzero(part <= thresholds[:, None, None], axis=2)
    pairs = np.sum(counts * (counts - 1), axis=1)
    return DiagonalCounts(part.size, part.size * (part.shape[1] - 1), counts.sum(axis=1), pairs)


def fitted_diagonal(copula: ArchimedeanCopula, u: Array) -> Array:
    """Return C(u, u)."""
    return copula.cdf(np.column_stack([u, u]))


def tail_counts(batch: Array) -> DiagonalCounts:
    """Collect the diagonal at the `TAIL`."""
    return diagonal_counts(batch, TAIL)


def tail_ratios(tail: DiagonalCounts, copula: ArchimedeanCopula) -> Array:
    """Return how many times as common pairs of small p-values are as under the copula.

    Chance gives the rows too many or too few small p-values, and as many times the pairs, so that
    factor is taken out. Seeing no pair counts only against a copula that expects over half of one.
    Each pair is counted in both orders.
    """
    expected = fitted_diagonal(copula, TAIL)
    surplus = np.maximum(tail.singles, 1) / tail.n_singles / TAIL
    seen = tail.pairs / tail.n_pairs / surplus
    return np.where(seen > 0, seen, np.minimum(expected, 1 / tail.n_pairs)) / expected


def tail_misfit(tail: DiagonalCounts, copula: ArchimedeanCopula) -> float:
    """Return the root mean square of the logarithms of those ratios."""
    return float(np.sqrt(np.mean(np.log(tail_ratios(tail, copula)) ** 2)))
