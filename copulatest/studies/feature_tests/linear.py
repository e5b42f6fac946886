"""What the tests of a linear model share."""

from typing import ClassVar

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.studies.feature_tests.base import FeatureTest, Observation
from copulatest.studies.linear_model.least_squares import (
    LinearModel,
    Squares,
    rescale,
    unit_residuals,
)
from copulatest.studies.linear_model.projections import Projections, StandardisedProjections
from copulatest.studies.linear_model.sandwich import Fitted, models_of


class LinearTest(FeatureTest):
    """Tests some regressors on top of the nuisance; by default with t."""

    adjusts = True
    margins: ClassVar[tuple[str, ...]] = ("parametric", "moderated")
    has_own_regressors: ClassVar[bool] = False  # one for each feature
    most_prior_df = np.inf  # what a prior on the variances can be worth

    def __init__(self, design: Design, alternative: str) -> None:
        super().__init__(design, alternative)
        self.model, self.effect_unit = LinearModel(design), design.effect_unit
        self.can_resample = self.model.df > 1

    def squares(self, panel: Array) -> Squares:
        """Return the sums of squares of the test."""
        return self.model.squares(panel)

    def values(self, panel: Array) -> Array:
        """Return the features' own values among what the test reads."""
        return panel

    def regressors(self, panel: Array) -> Array:
        """Return the tested regressor as a column that all features share, or one for each."""
        return self.model.regressors

    def residuals(self, panel: Array) -> Array:
        """Return what the whole model leaves of the values, on the scale of `squares`."""
        return self.model.residuals(panel, self.model.scaled(panel)).values

    def unit_residuals(self, panel: Array) -> tuple[Array, Array]:
        """Return those at length 1 of the columns that have any, and which are present."""
        return unit_residuals(self.design, panel)

    def fits(self, panel: Array) -> list[Fitted]:
        """Return the columns with their models, from which to judge the samples' spreads."""
        values, present = self.model.scaled(panel), ~np.isnan(panel)
        return [(model, values[:, own]) for own, model in models_of(self.design, present)]

    def effect_squares(self, panel: Array) -> Squares | None:
        """Return those of another fit, if the effects come from one."""
        return None

    def observe(self, panel: Array) -> Observation:
        """Return the statistic and its exact p-value."""
        squares = self.squares(panel)
        return self.from_squares(squares, squares)

    def from_squares(self, squares: Squares, tested: Squares) -> Observation:
        """Return t, its p-value and the coefficient, where `tested` may have a moderated error."""
        t = tested.sign * np.sqrt(tested.f)
        with np.errstate(divide="ignore", invalid="ignore"):
            unit = self.effect_unit * tested.scale / np.sqrt(tested.precision)
            effect = tested.sign * np.sqrt(tested.effect) * unit
            error = np.sqrt(tested.error / tested.df) * unit
        return Observation.of_t(t, effect, error, tested.df, self.tail_sign)

    def permuted(self, tail_sign: int, least_df: int = 1) -> Projections:
        """Return the model that projects the residuals on permuted labels."""
        return Projections(self.model, tail_sign, least_df)

    def rotated(self) -> Projections:
        """Return the same model, which also takes Gaussian directions."""
        return self.permuted(self.tail_sign)


class MeanTest(LinearTest):
    """A t-test that permutation orders as it does the sum over one class, or the signed sum."""

    margins = (*LinearTest.margins, "permutation", "bootstrap", "serial")
    has_sized_effects = True

    def scores(self, panel: Array) -> Array:
        """Return the values within [-1, 1]."""
        return rescale(panel, shift=not self.design.flips_signs)

    def residual_scores(self, panel: Array) -> Array:
        """Return the residuals, on the scale of `scores`."""
        return np.where(np.isnan(panel), np.nan, self.residuals(panel))

    def standardised(self) -> StandardisedProjections:
        """Return the model of the projected sums."""
        return StandardisedProjections(self.model, self.tail_sign)
