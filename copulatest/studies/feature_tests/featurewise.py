"""The correlation or slope of each feature with its own y, which is stacked below it in a panel."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.studies.feature_tests.correlation import CorrelationTest
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.feature_tests.slope import SlopeTest
from copulatest.studies.linear_model.least_squares import Squares
from copulatest.studies.linear_model.own_regressors import PermutedRegressors, fit_own

_MARGINS = "parametric", "serial"


class FeaturewiseTest(LinearTest):
    """The design holds only the covariates and groups, and its codes number the rows."""

    has_own_regressors = True
    pools_spread = False  # a check of its own reads each feature's y

    def squares(self, panel: Array) -> Squares:
        """Return the sums of squares of each feature's own model."""
        return fit_own(self.model, panel).squares

    def values(self, panel: Array) -> Array:
        """Return the upper half."""
        return panel[: len(panel) // 2]

    def regressors(self, panel: Array) -> Array:
        """Return each feature's y after the covariates and groups, with NaN where it has none."""
        fit = fit_own(self.model, panel)
        return np.where(fit.present & ~np.isnan(fit.squares.effect), fit.u, np.nan)

    def residuals(self, panel: Array) -> Array:
        """Return what each feature's own model leaves of it."""
        return fit_own(self.model, panel).residuals

    def unit_residuals(self, panel: Array) -> tuple[Array, Array]:
        """Return those at length 1 of the columns that have any, and which are present."""
        _, residuals, present, squares = fit_own(self.model, panel)
        kept = (squares.error > 0) & ~np.isnan(squares.effect)
        return residuals[:, kept] / np.sqrt(squares.error[kept]), present[:, kept]

    def explain_sign(self) -> str:
        """Say what a positive statistic means."""
        return "A positive statistic means values that rise with their own y."

    def permuted(self, tail_sign: int) -> PermutedRegressors:  # type: ignore[override]
        """Return the model that permutes the rows of y."""
        return PermutedRegressors(self.model, tail_sign)


class FeaturewiseCorrelation(FeaturewiseTest, CorrelationTest):
    """Pearson's correlation, which is the partial one with covariates or groups."""

    title = "the test of Pearson's correlation with each feature's own y"
    margins = _MARGINS


class FeaturewiseSlope(FeaturewiseTest, SlopeTest):
    """The slope of X on y."""

    title = "the t-test of the slope on each feature's own y"
    margins = _MARGINS


FEATUREWISE = {kind.name: kind for kind in (FeaturewiseCorrelation, FeaturewiseSlope)}
