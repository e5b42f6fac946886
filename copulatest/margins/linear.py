"""What the tests of a linear model share."""

import numpy as np

from copulatest._validation import Array
from copulatest.inputs.design import Design
from copulatest.margins.base import MarginalTest, Observation
from copulatest.margins.least_squares import LinearModel, Squares
from copulatest.margins.projections import Projections
from copulatest.margins.tails import t_tail


class LinearTest(MarginalTest):
    """Tests the contrasts on top of the nuisance regressors; by default with t."""

    adjusts = True

    def __init__(self, design: Design, alternative: str) -> None:
        super().__init__(design, alternative)
        self.model = LinearModel(design)
        self.can_resample = self.model.df > 1

    def observe(self, panel: Array) -> Observation:
        """Return the statistic and its exact p-value."""
        return self.from_squares(self.model.squares(panel))

    def from_squares(self, squares: Squares) -> Observation:
        """Return the statistic and the p-value that these sums of squares give."""
        t = squares.sign * np.sqrt(squares.f)
        return Observation(t, t_tail(t, squares.df, self.side))

    def permuted(self) -> Projections:
        """Return the model that projects the residuals on permuted labels."""
        return Projections(self.model, self.side)

    def rotated(self) -> Projections:
        """Return the same model, which also takes Gaussian directions."""
        return self.permuted()
