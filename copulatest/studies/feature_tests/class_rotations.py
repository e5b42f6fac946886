"""Null rows of Welch's test in which each class keeps its own variance.

Permutation mixes the classes, which lightens the tail and overstates the dependence. It also hides
that Welch's degrees of freedom are only an approximation, and liberal far out in the tail.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import polygamma

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.studies.feature_tests.residuals import subtract_class_means
from copulatest.studies.linear_model.least_squares import ROUNDING, rescale
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.linear_model.tails import tabulated_tail

# A class gives up one degree of freedom, and must keep one. Beyond the upper size, permutation and
# Welch's approximation are both accurate.
_CLASS_SIZES = 3, 100
# The mean square of the log ratio of variances, beyond what chance gives: a ratio of about 1.4.
_UNEQUAL = 0.1


class _Classes(NamedTuple):
    """Residuals with 0 where missing, and each class's size and sum of squares in each column."""

    residuals: Array
    sizes: Array
    squares: Array


class ClassRotations(NullModel[_Classes, Array]):
    """A random direction among each class's residuals stands in for its mean.

    Under normal noise that is exactly Welch's test on classes with one degree of freedom less.
    """

    def __init__(self, codes: Array, tail_sign: int) -> None:
        self.codes, self.tail_sign, self.members = codes, tail_sign, np.eye(2)[:, codes]
        self.values_per_draw = self.members.size

    def is_needed(self, panels: Iterable[Array]) -> bool:
        """Whether a class is small, and the classes' variances differ by more than chance."""
        if not _CLASS_SIZES[0] <= self.members.sum(axis=1).min() <= _CLASS_SIZES[1]:
            return False
        excess = []
        for panel in panels:
            _, sizes, squares = self.prepare(panel, Storage(float))
            kept = np.all((sizes > 1) & (squares > ROUNDING), axis=0)
            df = sizes[:, kept] - 1
            logs = np.log(squares[:, kept] / df)
            excess.extend((logs[1] - logs[0]) ** 2 - polygamma(1, df / 2).sum(axis=0))
        return sum(excess) > _UNEQUAL * len(excess)

    def prepare(self, panel: Array, storage: Storage) -> _Classes:
        """Return the residuals from the classes' means."""
        residuals = rescale(panel)
        present = subtract_class_means(residuals, self.codes)
        sizes, squares = self.members @ present, self.members @ residuals**2
        return _Classes(residuals.astype(storage.dtype, copy=False), sizes, squares)

    def rotations(self, size: int, rng: np.random.Generator) -> Array:
        """Return unit directions that sum to 0 within one class, of shape (2, draws, samples)."""
        members = self.members[:, None]
        draws = rng.standard_normal((size, len(self.codes))) * members
        draws -= members * draws.sum(axis=2, keepdims=True) / members.sum(axis=2, keepdims=True)
        return draws / np.linalg.norm(draws, axis=2, keepdims=True)

    def compute(self, prepared: _Classes, draws: Array) -> Array:
        """Return Welch's p-values."""
        along = (draws.astype(prepared.residuals.dtype) @ prepared.residuals).astype(
            float, copy=False
        )
        _welch_from_directions(along, prepared.sizes, prepared.squares, self.members.sum(axis=1))
        return tabulated_tail(along[0], along[1], self.tail_sign, (1, len(self.codes) - 4))


@kernel
def _welch_from_directions(along: Array, sizes: Array, squares: Array, whole: Array) -> None:
    """Turn the two classes' products into t and its degrees of freedom, in place."""
    df = np.where(sizes > 2, sizes - 2, np.nan)
    # Gaps shorten a direction, by this much on average.
    to_mean, to_variance = np.sqrt((whole.reshape(2, 1) - 1) / ((df + 1) * sizes)), 1 / df
    for b in range(along.shape[1]):
        for j in range(along.shape[2]):
            mean0, mean1 = along[0, b, j] * to_mean[0, j], along[1, b, j] * to_mean[1, j]
            v0 = abs(squares[0, j] / sizes[0, j] - mean0 * mean0) * to_variance[0, j]
            v1 = abs(squares[1, j] / sizes[1, j] - mean1 * mean1) * to_variance[1, j]
            along[0, b, j] = (mean1 - mean0) / np.sqrt(v0 + v1)
            along[1, b, j] = (v0 + v1) ** 2 / (
                v0 * v0 * to_variance[0, j] + v1 * v1 * to_variance[1, j]
            )
