"""Welch's test for two classes with unequal variances."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.inputs.variables import Outcome, Variable
from copulatest.studies.feature_tests.base import FeatureTest, Observation
from copulatest.studies.feature_tests.class_rotations import ClassRotations
from copulatest.studies.feature_tests.residuals import (
    subtract_class_means,
)
from copulatest.studies.linear_model.least_squares import ROUNDING, LinearModel, rescale
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.products import Columns, Rows, Storage, at_zeros, times
from copulatest.studies.linear_model.projections import Projections, UnitResiduals
from copulatest.studies.linear_model.tails import tabulated_tail

# Two values often lie close by chance. Their variance then drops out of the degrees of freedom,
# and the p-value is far too small.
_FEWEST_VALUES = 3


def suits_welch(design: Design, *, any_pair: bool = False) -> bool:
    """Return whether Welch's test can take this design, or else each pair of its classes."""
    if design.y is None or design.continuous or design.covariates or len(design.groups) > 1:
        return False
    if design.contrast and design.contrast.sides:
        return bool(design.y.sizes[design.tested[:, 0] != 0].min() >= _FEWEST_VALUES)
    return (any_pair or len(design.levels) == 2) and bool(design.y.sizes.min() >= _FEWEST_VALUES)


class WelchTest(FeatureTest):
    """The t-test with a variance for each class."""

    name = "welch"
    title = "Welch's t-test"
    outcome = Outcome.TWO_CLASSES
    has_sized_effects = True

    effect_unit = 1.0  # the weight of a contrast that is a multiple of the difference

    @classmethod
    def check_outcome(cls, y: Variable | None) -> None:
        """Refuse a class whose variance would be a guess."""
        super().check_outcome(y)
        if y and y.sizes.min() < _FEWEST_VALUES:
            raise ValueError(
                f"test='welch' needs three samples in each class, but class "
                f"{y.labels[y.sizes.argmin()]!r} has {y.sizes.min()}. test='t' takes fewer, if the "
                "classes are equally noisy."
            )

    def observe(self, panel: Array) -> Observation:
        """Return Welch's t and its exact p-value."""
        values, moments = rescale(panel), []
        with np.errstate(divide="ignore", invalid="ignore"):
            for code in (0, 1):
                part = values[self.design.codes == code]
                size = np.sum(~np.isnan(part), axis=0)
                mean = np.nansum(part, axis=0) / size
                moments.append((size - 1, mean, np.nansum((part - mean) ** 2, axis=0) / size))
            df, means, squares = np.array(moments).transpose(1, 0, 2)
            variances = np.where(squares > 1e-28, squares, 0) / np.where(
                df + 1 >= _FEWEST_VALUES, df, np.nan
            )
            t = (means[1] - means[0]) / np.sqrt(variances.sum(axis=0))
            welch_df = variances.sum(axis=0) ** 2 / np.sum(variances**2 / df, axis=0)
        welch_df[np.isinf(t)] = 1
        scale = self.effect_unit * (np.fmax.reduce(panel) - np.fmin.reduce(panel))
        effect, error = (means[1] - means[0]) * scale, np.sqrt(variances.sum(axis=0)) * scale
        return Observation.of_t(t, effect, error, welch_df, self.tail_sign)

    def permuted(self, tail_sign: int) -> NullModel:
        """Return the model that permutes the residuals."""
        return _PermutedWelch(self.design.codes, tail_sign)

    def rotated(self) -> NullModel:
        """Return the model that rotates them, with the classes' variances made equal."""
        return _RotatedWelch(LinearModel(self.design), self.tail_sign)

    def rotated_by_class(self, panels: Iterable[Array]) -> NullModel | None:
        """Return the model that rotates within each class, if their variances differ."""
        model = ClassRotations(self.design.codes, self.tail_sign)
        return model if model.is_needed(panels) else None


class _Moments(NamedTuple):
    """Residuals, their squares, where they are present if not everywhere, and columns' totals."""

    residuals: Columns
    squares: Columns
    present: Array | None
    sizes: Array
    totals: Array


class _PermutedWelch(NullModel[_Moments, Rows]):
    """Two matrix products give every class's sums."""

    def __init__(self, codes: Array, tail_sign: int) -> None:
        self.codes, self.tail_sign, self.values_per_draw = codes, tail_sign, len(codes)
        self.size = int(codes.sum())

    def prepare(self, panel: Array, storage: Storage) -> _Moments:
        residuals = rescale(panel)
        present = subtract_class_means(residuals, self.codes)
        squares = residuals**2
        totals = squares.sum(axis=0)
        totals[totals <= ROUNDING] = np.nan
        # The squares only enter a variance, for which single precision is ample and faster.
        rough = storage if storage.may_be_sparse else replace(storage, dtype=np.float32)
        return _Moments(
            storage.hold(residuals, panel, self.codes),
            rough.hold(squares, panel, self.codes),
            None if present.all() else present,
            present.sum(axis=0, dtype=float),
            totals,
        )

    def draws_of(self, assignments: Array) -> Rows:
        return Rows(assignments)

    def compute(self, prepared: _Moments, draws: Rows) -> Array:
        n = len(self.codes)
        if prepared.present is None:
            counts = np.full((1, len(prepared.sizes)), float(self.size))
            lowest = min(self.size, n - self.size) - 1
        else:
            counts, lowest = times(draws, prepared.present.astype(np.float32)), 1
        t, df = times(draws, prepared.residuals), times(draws, prepared.squares)
        _welch_from_sums(t, df, counts, prepared.sizes, prepared.totals)
        return tabulated_tail(t, df, self.tail_sign, (lowest, n - 2))


class _RotatedWelch(Projections):
    """Gives both classes unit variance, and rotates as for the pooled test.

    Rotating unequal variances into each other would move all features' p-values together.
    """

    def prepare(self, panel: Array, storage: Storage) -> UnitResiduals:
        codes = self.model.design.codes
        residuals = rescale(panel)
        present = subtract_class_means(residuals, codes)
        residuals[~present] = np.nan
        for code in (0, 1):
            part = residuals[codes == code]
            variance = np.nansum(part**2, axis=0) / (np.sum(~np.isnan(part), axis=0) - 1)
            residuals[codes == code] /= np.sqrt(np.where(variance > ROUNDING, variance, 1))
        if storage.suits_sparse(panel):  # the model takes out the shift that brings the zeros back
            residuals -= at_zeros(residuals, panel, codes)[codes]
        return super().prepare(residuals, storage)


@kernel
def _welch_from_sums(t: Array, df: Array, counts: Array, sizes: Array, totals: Array) -> None:
    """Turn one class's sums and sums of squares into t and df, in place. Residuals sum to 0.

    `counts` is the class's size, with one row for all draws unless values are missing.
    """
    for b in range(t.shape[0]):
        class_sizes = counts[min(b, len(counts) - 1)]
        for j in range(t.shape[1]):
            total, n1, n0 = t[b, j], class_sizes[j], sizes[j] - class_sizes[j]
            mean1, mean0 = total / n1, -total / n0
            v1 = abs(df[b, j] - total * mean1) / (n1 * (n1 - 1))
            v0 = abs(totals[j] - df[b, j] + total * mean0) / (n0 * (n0 - 1))
            enough = min(n0, n1) >= _FEWEST_VALUES
            t[b, j] = (mean1 - mean0) / np.sqrt(v0 + v1) if enough else np.nan
            df[b, j] = (v0 + v1) ** 2 * (n0 - 1) * (n1 - 1) / (v0**2 * (n1 - 1) + v1**2 * (n0 - 1))
