"""Kendall's tau-b, averaged over all pairs of columns, from sums over blocks of rows."""

import numpy as np
from numpy.typing import ArrayLike

from copulatest._compile import kernel, summing_kernel
from copulatest._validation import Array, as_floats


def tie_counts(block: Array) -> Array:
    """Return the number of untied pairs of rows in each column, and then the number of pairs."""
    counts = np.zeros(block.shape[1] + 1)
    _count_untied(block, counts[:-1])
    counts[-1] = len(block) * (len(block) - 1) / 2
    return counts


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
    """The U-statistic over the pairs of rows within each block, with its variance."""

    def __init__(self, ties: Array, weights: Array | None) -> None:
        untied = ties[:-1] / ties[-1]
        varies = untied > 0  # a constant column has no tau
        self.scales = varies / np.sqrt(np.where(varies, untied, 1))
        self.weights = weights
        n_varying = int(varies.sum())
        self.total_weight = (
            n_varying * (n_varying - 1) if weights is None else varies @ weights @ varies
        )

    def __call__(self, block: Array) -> Array:
        """Return the number of pairs, their sum and sum of squares, and the sum's variance."""
        n = len(block)
        if self.weights is None:
            products = _sign_products(block, self.scales)
        else:
            products = np.zeros((n, n))
            for a in range(1, n):
                signs = np.sign(block[a] - block[:a]) * self.scales
                products[a, :a] = np.einsum("bi,bi->b", signs @ self.weights, signs)
        products /= self.total_weight or 1
        n_pairs, total, squares = n * (n - 1) / 2, products.sum(), np.sum(products**2)
        variance = n_pairs**2  # too few rows to know better
        if n >= 4:
            # Products of disjoint pairs estimate tau squared without bias.
            by_row = products.sum(axis=0) + products.sum(axis=1)
            disjoint = (total**2 - by_row @ by_row + squares) / ((n - 2) * (n - 3) / 2)
            variance = total**2 - n_pairs * disjoint
        return np.array([n_pairs, total, squares, variance])

    @staticmethod
    def estimate(sums: Array) -> tuple[float, float]:
        """Return tau and its standard error."""
        n_pairs, total, squares, variance = sums
        # Pairs that share a row covary positively, so independent pairs give a floor.
        floor = max(squares - total**2 / n_pairs, 0)
        tau = np.clip(total / n_pairs, -1, 1)
        return float(tau), float(np.sqrt(max(variance, floor)) / n_pairs)


@kernel
def _count_untied(block: Array, counts: Array) -> None:
    for start in range(0, len(counts), 1024):
        part = counts[start : start + 1024]
        for a in range(len(block)):
            for b in range(a):
                upper, lower = block[a, start : start + 1024], block[b, start : start + 1024]
                for j in range(len(part)):
                    part[j] += upper[j] != lower[j]


@summing_kernel
def _sign_products(block: Array, scales: Array) -> Array:
    """Return the sum over columns i != j of s_i s_j, for the signs s between each two rows.

    That sum is (sum of s)^2 - sum of s^2, which is linear in m. Columns go in cached strips.
    """
    n = len(block)
    sums, squares = np.zeros((n, n)), np.zeros((n, n))
    for start in range(0, len(scales), 1024):
        scale = scales[start : start + 1024]
        for a in range(n):
            for b in range(a):
                upper, lower = block[a, start : start + 1024], block[b, start : start + 1024]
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
    for a in range(n):
        for b in range(a):
            sums[a, b] = sums[a, b] ** 2 - squares[a, b]
    return sums
