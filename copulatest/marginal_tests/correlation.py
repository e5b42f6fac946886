"""The test of Pearson's correlation."""

import numpy as np
from scipy.special import ndtri

from copulatest.inputs.variables import Outcome, Variable
from copulatest.linear_model.least_squares import Squares
from copulatest.marginal_tests.base import CONFIDENCE, Observation
from copulatest.marginal_tests.linear import LinearTest


class CorrelationTest(LinearTest):
    """The t-test of a slope. With covariates or groups the correlation is the partial one."""

    name = "correlation"
    title = "the test of Pearson's correlation with y"
    effect_title = "Correlation"
    outcome = Outcome.NUMBERS

    @classmethod
    def check_outcome(cls, y: Variable | None) -> None:
        """Refuse more than two labels, which lie on no line."""
        super().check_outcome(y)
        if y and y.numbers is None and len(y.levels) > 2:
            raise ValueError(f"test='correlation' needs a numeric y, but y holds {y.labels[0]!r}.")

    def explain_sign(self) -> str:
        """Say what a positive statistic means."""
        if len(self.design.levels) == 2:
            return super().explain_sign()
        return "A positive statistic means values that rise with y."

    def from_squares(self, squares: Squares, tested: Squares) -> Observation:
        """Return the correlation, which is never moderated, and the p-value of its t."""
        with np.errstate(divide="ignore", invalid="ignore"):
            r = squares.sign / np.sqrt(1 + squares.df / squares.f)
            # Fisher's interval, which with one degree of freedom left is the whole range.
            centre, reach = np.arctanh(r), ndtri((1 + CONFIDENCE) / 2) / np.sqrt(squares.df - 1)
            low, high = np.tanh(centre - reach), np.tanh(centre + reach)
        return Observation(r, super().from_squares(squares, tested).pvalue, r.copy(), low, high)
