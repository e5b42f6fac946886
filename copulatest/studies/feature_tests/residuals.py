"""Residuals of the tests that fit no linear model, and null rows from rotating them."""

from collections.abc import Callable

import numpy as np
from scipy.stats import ortho_group

from copulatest._utils.validation import Array
from copulatest.studies.feature_tests.base import FeatureTest
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.products import Storage

_MOST_ROTATED = 10_000  # samples; one rotation of so many holds 800 MB


class RotatedResiduals(NullModel[tuple[Array], list[Array]]):
    """Runs any test on rotated residuals, which are Gaussian with exactly the sample covariance."""

    def __init__(self, test: FeatureTest, residuals_of: Callable[[Array], Array]) -> None:
        self.test, self.residuals_of, self.n = test, residuals_of, len(test.design.codes)
        self.values_per_draw = self.n**2
        if self.n > _MOST_ROTATED:
            raise ValueError(
                f"The bootstrap of test={test.name!r} draws an n x n rotation for each row, and "
                f"takes at most {_MOST_ROTATED:,} samples, but X has {self.n:,}. Use permutations."
            )

    def prepare(self, panel: Array, storage: Storage) -> tuple[Array]:
        """Return the residuals, with NaN where a value is missing."""
        return (self.residuals_of(panel),)

    def rotations(self, size: int, rng: np.random.Generator) -> list[Array]:
        """Return orthogonal matrices."""
        seeds = rng.integers(2**63, size=size)
        return [ortho_group.rvs(self.n, random_state=np.random.default_rng(s)) for s in seeds]

    def compute(self, prepared: tuple[Array], draws: list[Array]) -> Array:
        """Return the p-values under each rotation."""
        missing = np.isnan(prepared[0])
        residuals = np.where(missing, 0.0, prepared[0])
        rotated = (np.where(missing, np.nan, rotation @ residuals) for rotation in draws)
        return np.array([self.test.observe(panel).pvalue for panel in rotated])


def subtract_class_means(values: Array, codes: Array) -> Array:
    """Turn values into their residuals, with 0 where one is missing. Return which are present.

    It works in place, since memory that is freed and taken anew costs more than the arithmetic.
    """
    present = ~np.isnan(values)
    values[~present] = 0
    for code in np.unique(codes):
        own = (codes == code)[:, None]
        sizes = np.maximum(np.count_nonzero(present[own[:, 0]], axis=0), 1)
        np.subtract(values, values.sum(axis=0, where=own) / sizes, out=values, where=own)
    values[~present] = 0
    return present
