"""The interface of a marginal test, which works on one panel of columns at a time."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.stats import ortho_group

from copulatest._validation import Array
from copulatest.resampling.design import Design
from copulatest.resampling.tails import SIDES


class MarginalTest(ABC):
    """Observed p-values, and null p-values from the residuals of the full model."""

    can_resample = True

    def __init__(self, design: Design, alternative: str) -> None:
        self.design, self.alternative, self.side = design, alternative, SIDES[alternative]

    @abstractmethod
    def observe(self, panel: Array) -> tuple[Array, Array]:
        """Return the statistic and the p-value of each column; NaN where there is none."""

    @abstractmethod
    def prepare(self, panel: Array, dtype: Any) -> tuple[Array, ...]:
        """Return what `null` needs of a panel. The first entry holds its residuals."""

    @abstractmethod
    def null(self, prepared: tuple[Array, ...], draws: Any) -> Array:
        """Return one row of p-values for each draw; NaN where a statistic is undefined."""

    def usable(self, assignments: Array) -> Array:
        """Return which assignments of the labels give a null row."""
        return np.ones(len(assignments), dtype=bool)

    def permutation_draws(self, assignments: Array) -> Any:
        """Return the draws for assignments of the labels."""
        return assignments

    def gaussian_draws(self, size: int, rng: np.random.Generator) -> Any:
        """Return the draws for the parametric bootstrap: seeds of random rotations."""
        return rng.integers(2**63, size=size)

    def gaussian_null(self, prepared: tuple[Array, ...], draws: Any) -> Array:
        """Test Gaussian residuals that have exactly the sample covariance: rotated residuals."""
        missing = np.isnan(prepared[0])
        residuals = np.where(missing, 0.0, prepared[0])
        rows = []
        for seed in draws:
            rotated = ortho_group.rvs(len(missing), random_state=np.random.default_rng(seed))
            rows.append(self.observe(np.where(missing, np.nan, rotated @ residuals))[1])
        return np.array(rows)


def rescale(panel: Array, *, shift: bool = True) -> Array:
    """Move each column into [-1, 1], so that neither an offset nor a scale costs digits."""
    if shift:
        panel = panel - np.fmin.reduce(panel)
    size = np.fmax.reduce(np.abs(panel))
    return panel / np.where(size > 0, size, 1)


def class_residuals(panel: Array, codes: Array, centre: Any) -> Array:
    """Subtract each class's centre, by a function that skips NaN."""
    residuals = panel.copy()
    for code in np.unique(codes):
        part = panel[codes == code]
        empty = np.isnan(part).all(axis=0)
        residuals[codes == code] -= centre(np.where(empty, 0, part), axis=0)
    return residuals
