"""The F-test for any number of classes."""

from scipy.special import fdtrc

from copulatest.inputs.variables import Outcome
from copulatest.studies.feature_tests.base import Observation
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.linear_model.least_squares import Squares


class FTest(LinearTest):
    """The analysis of variance."""

    name = "f"
    title = "the F-test"
    effect_title = "Share of variance explained, η²"
    outcome = Outcome.CLASSES
    directional = False
    pools_spread = True

    def from_squares(self, squares: Squares, tested: Squares) -> Observation:
        """Return F, its p-value, and eta squared."""
        return from_f_squares(squares, tested)


def from_f_squares(squares: Squares, tested: Squares) -> Observation:
    """Return F with eta squared as the effect: the partial one, with covariates or groups."""
    share = squares.effect / (squares.effect + squares.error)
    return Observation.of(tested.f, fdtrc(tested.rank, tested.df, tested.f), share)
