"""A user's test function."""

from typing import Any

import numpy as np

from copulatest._validation import Array, as_floats, check_unit_values
from copulatest.resampling.design import Design
from copulatest.resampling.marginal import MarginalTest, class_residuals


class CallableTest(MarginalTest):
    """Null rows call the function on the residuals, with y permuted."""

    def __init__(self, design: Design, alternative: str) -> None:
        super().__init__(design, alternative)
        if self.side:
            raise ValueError(
                f"A callable test sets its own direction; it cannot take {alternative=}."
            )

    def observe(self, panel: Array) -> tuple[Array, Array]:
        """Return what the function gives for the columns that vary."""
        varies = np.fmax.reduce(panel) > np.fmin.reduce(panel)
        results = np.full((2, panel.shape[1]), np.nan)
        if varies.any():
            results[:, varies] = self._call(panel[:, varies], self.design.codes)
        return results[0], results[1]

    def prepare(self, panel: Array, dtype: Any) -> tuple[Array, ...]:
        """Return the residuals from the class means, or from the line of a continuous y."""
        if not self.design.continuous:
            return (class_residuals(panel, self.design.codes, np.nanmean),)
        y = np.where(np.isnan(panel), np.nan, self.design.contrasts[self.design.codes])
        y, centred = y - np.nanmean(y, axis=0), panel - np.nanmean(panel, axis=0)
        return (centred - y * np.nansum(y * centred, axis=0) / np.nansum(y**2, axis=0),)

    def null(self, prepared: tuple[Array, ...], draws: Array) -> Array:
        """Return the p-values for each assignment."""
        return np.array([self._call(prepared[0].copy(), codes)[1] for codes in draws])

    def _call(self, panel: Array, codes: Array) -> tuple[Array, Array]:
        result = self.design.test(panel, self.design.levels[codes])
        expected = (panel.shape[1],)
        if not hasattr(result, "__len__") or [np.shape(part) for part in result] != [expected] * 2:
            raise ValueError(
                "A callable test must return (statistics, pvalues), each with one value for each "
                f"of the {panel.shape[1]} columns that it is given."
            )
        statistics, pvalues = result
        return as_floats(statistics, "statistics"), check_unit_values(pvalues, "pvalues")
