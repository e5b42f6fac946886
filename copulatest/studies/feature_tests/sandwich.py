"""The t-test of a difference, a contrast or a slope among samples that differ in spread."""

from dataclasses import replace

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.words import list_some
from copulatest.inputs.design import Design
from copulatest.inputs.features import Features
from copulatest.inputs.variables import Variable
from copulatest.studies.feature_tests.base import Observation
from copulatest.studies.feature_tests.correlation import CorrelationTest, as_correlation
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.feature_tests.slope import SlopeTest
from copulatest.studies.linear_model.directions import Directions
from copulatest.studies.linear_model.least_squares import LinearModel
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.linear_model.projections import Projections, UnitResiduals
from copulatest.studies.linear_model.sandwich import (
    FITTED_EXACTLY,
    class_scales,
    models_of,
    sample_spreads,
    sandwich,
)
from copulatest.studies.linear_model.tails import tabulated_tail
from copulatest.studies.linear_model.weighted import WeightedModel


def suits_sandwich(design: Design) -> bool:
    """Return whether the design has one effect, and every sample in that leaves a residual."""
    return design.tested.shape[1] == 1 and not design.flips_signs and _usual_df(design) > 0


def _usual_df(design: Design) -> float:
    """Return the degrees of freedom under equal spread, or 0 if the design has no sandwich."""
    ones = np.ones((len(design.codes), 1))
    variance, df = sandwich(WeightedModel(design, ones), ones, ones[:, 0])
    return 0.0 if np.isnan(variance[0]) else float(df[0])


class SandwichTest(LinearTest):
    """The t-test with the HC2 variance. Its degrees of freedom learn the samples' spreads."""

    name = "sandwich"
    title = "the t-test with sandwich standard errors"
    outcome = None
    has_sized_effects = True
    margins = ("parametric",)

    spreads: Array

    def __init__(self, design: Design, alternative: str) -> None:
        super().__init__(design, alternative)
        if design.continuous:
            self.effect_title = SlopeTest.effect_title
        if not suits_sandwich(design):
            raise ValueError(
                "test='sandwich' learns each sample's spread from its residual, but here the "
                "effect rests on a sample that has none, as in a class of one. test='auto' takes "
                "that, if the samples are equally noisy."
            )

    @classmethod
    def check_outcome(cls, y: Variable | None) -> None:
        """Refuse several classes, which have more than one effect."""
        super().check_outcome(y)
        if y and y.numbers is None and len(y.levels) > 2:
            raise ValueError(
                f"test='sandwich' tests one effect, but y has {len(y.levels)} classes: "
                f"{list_some(y.labels)}. Name two with contrast=(a, b)."
            )

    @classmethod
    def reads_numbers(cls, y: Variable | None) -> bool:
        """Take even a few whole numbers for a slope."""
        return y is not None and y.numbers is not None and len(y.levels) > 2

    def give_correlations(self) -> None:
        """Give the effects in the units of the correlation, for which this test stands in."""
        self.effect_title, self.has_sized_effects = CorrelationTest.effect_title, False

    def learn(self, features: Features) -> None:
        """Learn each sample's spread from all features."""
        self.spreads = sample_spreads(self.fits(features.read_some()))

    def observe(self, panel: Array) -> Observation:
        """Return the effect of least squares, and its t with the sandwich variance."""
        squares, values = self.squares(panel), self.model.scaled(panel)
        variance, df = np.empty((2, panel.shape[1]))
        for columns, model in models_of(self.design, ~np.isnan(panel)):
            variance[columns], df[columns] = sandwich(model, values[:, columns], self.spreads)
        variance[(squares.error == 0) & ~np.isnan(variance)] = 0
        found = self.from_squares(squares, replace(squares, error=variance * df, df=df))
        return found if self.has_sized_effects else as_correlation(found, squares, self.effect_unit)

    def exchangeable(self, features: Features) -> Features:
        """Return the residuals, with their spreads evened out."""
        return features.converted(self.rotated().evened)

    def permuted(self, tail_sign: int, least_df: int = 1) -> Projections:
        """Return the model that tests permuted labels with the sandwich variance."""
        return _PermutedSandwich(self.model, tail_sign, class_scales(self.design, self.spreads))

    def rotated(self) -> "_EvenedResiduals":
        """Return the model that rotates the residuals, once their spreads are equal."""
        return _EvenedResiduals(self.model, self.tail_sign, class_scales(self.design, self.spreads))


class _EvenedResiduals(Projections):
    """Divides the residuals by the samples' `scales` first.

    Mixing unequal spreads would move all features' p-values together, which looks like dependence.
    """

    def __init__(self, model: LinearModel, tail_sign: int, scales: Array) -> None:
        super().__init__(model, tail_sign)
        self.scales = scales

    def evened(self, panel: Array) -> Array:
        residuals = self.model.residuals(panel, self.model.scaled(panel)).values
        return np.where(np.isnan(panel), np.nan, residuals / self.scales[:, None])

    def prepare(self, panel: Array, storage: Storage) -> UnitResiduals:
        return super().prepare(self.evened(panel), Storage(storage.dtype))


class _PermutedSandwich(_EvenedResiduals):
    """Tests each direction v as a further regressor, so the rows show how skewness harms this test.

    With z = v'e, the new residuals are e - z v, and the leverages rise by v^2. Multiplying out
    sum(a (e - z v)^2) leaves three matrix products for all draws and columns.
    """

    def __init__(self, model: LinearModel, tail_sign: int, scales: Array) -> None:
        super().__init__(model, tail_sign, scales)
        self.takes_blocks = False  # the sandwich needs each direction written out
        self.left = 1 - WeightedModel(model.design, np.ones((len(scales), 1))).leverages[:, 0]
        self.df = max(min(_usual_df(model.design), model.df - 1), 1)

    def compute(self, prepared: UnitResiduals, draws: Directions) -> Array:
        e, v = np.asarray(prepared.values), draws.vectors[..., 0].T
        a = v**2 / np.maximum(self.left - v**2, FITTED_EXACTLY)
        z = (v.astype(e.dtype) @ e).astype(float)
        variance = a.astype(e.dtype) @ e**2 - 2 * z * ((a * v).astype(e.dtype) @ e)
        variance += z**2 * np.sum(a * v**2, axis=1, keepdims=True)
        z /= np.sqrt(np.maximum(variance, 1e-300))
        return tabulated_tail(z, self.df, self.tail_sign, (self.df, self.df))
