"""Kendall's tau-b, averaged over all pairs of columns, from sums over batches of rows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.compile import kernel, summing_kernel
from copulatest._utils.validation import Array, as_floats
from copulatest.nulls.batches import BatchTotals, NullRows
from copulatest.nulls.scanner import Scanner

_STRIP = 512  # columns of a batch that stay in the processor's cache


@dataclass(frozen=True)
class TieCounts(BatchTotals):
    """The number of pairs of rows, and in each column the number that are not tied."""

    n_pairs: float
    untied: Array


@dataclass(frozen=True)
class ConcordanceSums(BatchTotals):
    """Over pairs of rows: the sum of their concordance, of its square, and the sum's variance."""

    n_pairs: float
    total: float
    squares: float
    variance: float

    def estimate(self) -> tuple[float, float]:
        """Return tau and its standard error."""
        # Pairs that share a row covary positively, so independent pairs give a floor.
        floor = max(self.squares - self.total**2 / self.n_pairs, 0)
        tau = np.clip(self.total / self.n_pairs, -1, 1)
        return float(tau), float(np.sqrt(max(self.variance, floor)) / self.n_pairs)


def tie_counts(batch: Array) -> TieCounts:
    """Count the untied pairs of rows."""
    untied = np.zeros(batch.shape[1])
    _count_untied(batch, untied)
    return TieCounts(len(batch) * (len(batch) - 1) / 2, untied)


def pair_weights(weights: ArrayLike | None, testable: Array) -> Array | None:
    """Return the weight of each pair of testable columns, as an upper triangle."""
    if weights is None:
        return None
    m, values = len(testable), as_floats(weights, "weights")
    n_pairs = m * (m - 1) // 2
    if values.shape not in [(n_pairs,), (n_pairs, n_pairs)]:
        raise ValueError(
            f"weights must have shape ({n_pairs},) or ({n_pairs}, {n_pairs}) for the pairs of "
            f"{m} columns, got shape {values.shape}."
        )
    first, second = np.triu_indices(m, 1)
    if values.ndim == 2:  # the criterion q'Wq is lowest at 1'W tau / 1'W1, for symmetric W
        values = (values + values.T) @ (testable[first] & testable[second])
    triangle = np.zeros((m, m))
    triangle[first, second] = values
    triangle = triangle[np.ix_(testable, testable)]
    if not 0 < triangle.sum() < np.inf:
        raise ValueError(f"weights must have a finite positive sum, got {triangle.sum()}.")
    return triangle


class Concordance:
    """The U-statistic over the pairs of rows within each batch, with its variance."""

    def __init__(self, ties: TieCounts, weights: Array | None) -> None:
        untied = ties.untied / ties.n_pairs
        varies = untied > 0  # a constant column has no tau
        self.scales = varies / np.sqrt(np.where(varies, untied, 1))
        self.weights = weights
        n_varying = int(varies.sum())
        self.total_weight = (
            n_varying * (n_varying - 1) if weights is None else varies @ weights @ varies
        )

    def __call__(self, batch: Array) -> ConcordanceSums:
        """Sum over the pairs of rows of one batch."""
        n = len(batch)
        if self.weights is None:
            sums, sign_squares = np.zeros((2, n, n))
            _add_signs(batch, self.scales, sums, sign_squares)
            products = sums**2 - sign_squares
        else:
            products = np.zeros((n, n))
            for a in range(1, n):
                signs = np.sign(batch[a] - batch[:a]) * self.scales
                products[a, :a] = np.einsum("bi,bi->b", signs @ self.weights, signs)
        products /= self.total_weight or 1
        n_pairs, total, squares = n * (n - 1) / 2, products.sum(), np.sum(products**2)
        variance = n_pairs**2  # too few rows to know better
        if n >= 4:
            # Products of disjoint pairs estimate tau squared without bias.
            by_row = products.sum(axis=0) + products.sum(axis=1)
            disjoint = (total**2 - by_row @ by_row + squares) / ((n - 2) * (n - 3) / 2)
            variance = total**2 - n_pairs * disjoint
        return ConcordanceSums(n_pairs, total, squares, variance)


def mean_tau(rows: NullRows) -> tuple[float, float]:
    """Return the unweighted tau of some rows, and its standard error."""
    scanner = Scanner(rows)
    collector = Concordance(scanner.pilot(tie_counts)[tie_counts], None)
    return scanner.total(collector)[collector].estimate()


@kernel
def _count_untied(batch: Array, counts: Array) -> None:
    for start in range(0, len(counts), _STRIP):
        part = counts[start : start + _STRIP]
        for a in range(len(batch)):
            for b in range(a):
                upper, lower = batch[a, start : start + _STRIP], batch[b, start : start + _STRIP]
                for j in range(len(part)):
                    part[j] += upper[j] != lower[j]


@summing_kernel
def _add_signs(batch: Array, scales: Array, sums: Array, squares: Array) -> None:
    """Sum the signs s between each two rows, and their squares. Columns go in cached strips.

    The sum of s_i s_j over columns i != j is then (sum of s)^2 - sum of s^2, which is linear in m.
    """
    n = len(batch)
    for start in range(0, len(scales), _STRIP):
        scale = scales[start : start + _STRIP]
        for a in range(n):
            for b in range(a):
                upper, lower = batch[a, start : start + _STRIP], batch[b, start : start + _STRIP]
                total, square = 0.0, 0.0
                for j in range(len(scale)):
                    size = scale[j]
                    sign = (size if upper[j] > lower[j] else 0.0) - (
                        size if upper[j] < lower[j] else 0.0
                    )
                    total += sign
                    square += sign * sign
                sums[a, b] += total
                squares[a, b] += square
