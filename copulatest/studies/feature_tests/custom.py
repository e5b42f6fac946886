"""A user's test function."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.validation import Array, as_floats, check_unit_values
from copulatest.inputs.design import Design
from copulatest.studies.feature_tests.base import FeatureTest, Observation
from copulatest.studies.feature_tests.residuals import (
    RotatedResiduals,
    subtract_class_means,
)
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.products import Storage

TestFunction: TypeAlias = Callable[[Array, Array], tuple[ArrayLike, ArrayLike]]


class CallableTest(FeatureTest):
    """A function (X, y) -> (statistics, pvalues), which sets its own direction."""

    name = "callable"
    outcome = None
    directional = False

    def __init__(self, design: Design, alternative: str, function: TestFunction) -> None:
        super().__init__(design, alternative)
        self.function = function
        self.title = f"the function {getattr(function, '__name__', type(function).__name__)}"

    def observe(self, panel: Array) -> Observation:
        """Return what the function gives for the columns that vary."""
        varies = np.fmax.reduce(panel) > np.fmin.reduce(panel)
        results = np.full((2, panel.shape[1]), np.nan)
        if varies.any():
            found = self.call(panel[:, varies], self.design.codes)
            results[:, varies] = found.statistic, found.pvalue
        return Observation.of(*results)

    def permuted(self, tail_sign: int) -> NullModel:
        """Return the model that calls the function on the residuals, with y permuted."""
        return _PermutedCalls(self)

    def rotated(self) -> NullModel:
        """Return the model that calls the function on rotated residuals."""
        return RotatedResiduals(self, self.residuals)

    def residuals(self, panel: Array) -> Array:
        """Return the residuals from the class means, or from the line of a continuous y."""
        if not self.design.continuous:
            residuals = panel.copy()
            return np.where(subtract_class_means(residuals, self.design.codes), residuals, np.nan)
        y = np.where(np.isnan(panel), np.nan, self.design.tested[self.design.codes])
        y, centred = y - np.nanmean(y, axis=0), panel - np.nanmean(panel, axis=0)
        return centred - y * np.nansum(y * centred, axis=0) / np.nansum(y**2, axis=0)

    def call(self, panel: Array, codes: Array) -> Observation:
        """Call the function with the labels of these codes, and check what it returns."""
        result = self.function(panel, self.design.levels[codes])
        expected = (panel.shape[1],)
        if not hasattr(result, "__len__") or [np.shape(part) for part in result] != [expected] * 2:
            raise ValueError(
                "A callable test must return (statistics, pvalues), each with one value for each "
                f"of the {panel.shape[1]} columns that it is given."
            )
        statistics, pvalues = result
        return Observation.of(
            as_floats(statistics, "statistics"), check_unit_values(pvalues, "pvalues")
        )


class _PermutedCalls(NullModel[tuple[Array], Array]):
    def __init__(self, test: CallableTest) -> None:
        self.test = test

    def prepare(self, panel: Array, storage: Storage) -> tuple[Array]:
        return (self.test.residuals(panel),)

    def draws_of(self, assignments: Array) -> Array:
        return assignments

    def compute(self, prepared: tuple[Array], draws: Array) -> Array:
        return np.array([self.test.call(prepared[0].copy(), codes).pvalue for codes in draws])
