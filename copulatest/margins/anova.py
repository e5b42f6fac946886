"""The F-test for any number of classes."""

from scipy.special import fdtrc

from copulatest.margins.base import Observation, Outcome
from copulatest.margins.least_squares import Squares
from copulatest.margins.linear import LinearTest


class FTest(LinearTest):
    """The analysis of variance."""

    name = "f"
    title = "the F-test"
    outcome = Outcome.CLASSES
    directional = False

    def from_squares(self, squares: Squares, tested: Squares) -> Observation:
        """Return F and its p-value."""
        return Observation(tested.f, fdtrc(tested.rank, tested.df, tested.f))
