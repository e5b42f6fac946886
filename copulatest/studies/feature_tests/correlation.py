"""The test of Pearson's correlation."""

import numpy as np
from scipy.special import ndtri

from copulatest.inputs.variables import Outcome
from copulatest.studies.feature_tests.base import CONFIDENCE, Observation
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.linear_model.least_squares import Squares


class CorrelationTest(LinearTest):
    """The t-test of a slope. With covariates or groups the correlation is the partial one."""

    name = "correlation"
    title = "the test of Pearson's correlation with y"
    effect_title = "Correlation"
    outcome = Outcome.NUMBERS
    pools_spread = True
    margins = (*LinearTest.margins, "serial")

    def from_squares(self, squares: Squares, tested: Squares) -> Observation:
        """Return the correlation, which is never moderated, and the p-value of its t."""
        with np.errstate(divide="ignore", invalid="ignore"):
            r = squares.sign / np.sqrt(1 + squares.df / squares.f)
            # Fisher's interval, which with one degree of freedom left is the whole range.
            centre, reach = np.arctanh(r), ndtri((1 + CONFIDENCE) / 2) / np.sqrt(squares.df - 1)
            low, high = np.tanh(centre - reach), np.tanh(centre + reach)
        pvalue = super().from_squares(squares, tested).pvalue
        return Observation.of(r, pvalue, r)._replace(ci_low=low, ci_high=high)


def as_correlation(slopes: Observation, squares: Squares, effect_unit: float) -> Observation:
    """Rescale slopes and their intervals to values and a y that both have the length 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.sqrt((squares.effect + squares.error) / squares.precision)
        effect, low, high, error = np.array(slopes[2:6]) / (effect_unit * squares.scale * spread)
    return slopes._replace(
        effect=effect, ci_low=low.clip(-1, 1), ci_high=high.clip(-1, 1), standard_error=error
    )
