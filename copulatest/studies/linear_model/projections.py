"""Null rows of the linear tests: the residuals' cosines with directions outside the model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.studies.linear_model.blocks import BlockDraws
from copulatest.studies.linear_model.directions import (
    BlockDirections,
    ClassDirections,
    Directions,
    has_many_classes,
    lies_outside,
)
from copulatest.studies.linear_model.gaps import Gaps, OwnCosines
from copulatest.studies.linear_model.least_squares import ROUNDING, LinearModel
from copulatest.studies.linear_model.null_model import NullModel, SumModel
from copulatest.studies.linear_model.products import Columns, Storage, at_zeros
from copulatest.studies.linear_model.tails import tabulated_tail
from copulatest.studies.linear_model.weighted import WeightedDirections, WeightedModel

# A column this much longer than its residuals would lose digits in a product that cancels the rest.
_MOST_CANCELLED = 100


class UnitResiduals(NamedTuple):
    """Residuals scaled to length 1. `gaps` serves the columns that have a model of their own."""

    values: Columns
    gaps: Gaps | WeightedDirections | None


class Projections(NullModel[UnitResiduals, Directions]):
    """A null row tests permuted labels as extra regressors on top of the full model.

    Their part outside the model is a direction in the space of the residuals, and the statistic
    is its cosine with each column's residuals: one matrix product for all columns. Labels close
    to the true ones then cannot make every p-value large at once, as plain permutation does.
    """

    def __init__(self, model: LinearModel, tail_sign: int, least_df: int = 1) -> None:
        self.model, self.tail_sign, self.values_per_draw = model, tail_sign, model.regressors.size
        # So many degrees of freedom must remain for the error.
        self.rank = min(model.regressors.shape[1], max(model.df - least_df, 1))
        self._many_classes = self.rank == model.regressors.shape[1] and has_many_classes(model)
        self.takes_blocks = self.rank == model.regressors.shape[1]

    def prepare(self, panel: Array, storage: Storage) -> UnitResiduals:
        """Return unit residuals, and the own model of each column that has missing values."""
        values = self.model.scaled(panel)
        found = self.model.residuals(panel, values)
        total, error = (np.einsum("ij,ij->j", each, each) for each in (values, found.values))
        lengths = np.sqrt(np.where(error > ROUNDING * total, error, np.nan))
        unit = found.values / lengths
        gaps = Gaps(self.model, panel, found) if found.gaps.size else None
        if self._many_classes or not storage.suits_sparse(panel):
            return UnitResiduals(unit.astype(storage.dtype, copy=False), gaps)
        # A direction outside the model has the same product with a column as with its residuals.
        plain = (values - at_zeros(values, panel, np.zeros(len(panel), int))) / lengths
        safe = np.einsum("ij,ij->j", plain, plain) < _MOST_CANCELLED**2
        safe[found.gaps] = False
        return UnitResiduals(storage.hold_sparse(np.where(safe, plain, unit)), gaps)

    def usable(self, assignments: Array) -> Array:
        """Skip the assignments that lie within the model, such as the true one."""
        parts = np.array_split(assignments, min(1 + assignments.size // 2**18, len(assignments)))
        return np.concatenate([lies_outside(self.model, part) for part in parts])

    def draws_of(self, assignments: Array) -> Directions:
        """Return the directions of permuted labels."""
        if self._many_classes:
            return ClassDirections(self.model, assignments)
        regressors = self.model.design.tested.take(assignments.T, axis=0)
        return Directions(self.model, regressors, self.rank)

    def draws_in(self, blocks: BlockDraws) -> Directions:
        """Return the directions of regressors that are constant within blocks."""
        return BlockDirections(self.model, blocks)

    def rotations(self, size: int, rng: np.random.Generator) -> Directions:
        """Return Gaussian directions, which is the same as rotating the residuals."""
        regressors = rng.standard_normal((size, *self.model.regressors.shape))
        return Directions(self.model, regressors.swapaxes(0, 1), self.rank)

    def compute(self, prepared: UnitResiduals, draws: Directions) -> Array:
        """Return the p-values along each direction."""
        products, gaps = draws.times(prepared.values), prepared.gaps
        own = self._tail_with_gaps(gaps.cosines(products, draws), gaps.df) if gaps else None
        lengths = self._lengths(products)
        if np.all(draws.ranks == self.rank):
            pvalues = self._tail(lengths, self.rank)
        else:
            pvalues = np.empty_like(lengths)
            for rank in np.unique(draws.ranks).tolist():
                pvalues[draws.ranks == rank] = self._tail(lengths[draws.ranks == rank], rank)
        if gaps:
            pvalues[:, gaps.columns] = own
        return pvalues

    def cosines(self, prepared: UnitResiduals, draws: Directions) -> Array:
        """Return each column's cosine with each draw; NaN where gaps lower the draw's rank."""
        products, gaps = draws.times(prepared.values), prepared.gaps
        if not gaps:
            return self._lengths(products)
        own, rank = gaps.cosines(products, draws)
        if self.rank == 1:  # a lost direction has given NaN already
            own[:, gaps.df <= 1] = np.nan
        else:
            own[(rank != draws.ranks[:, None]) | (rank >= gaps.df)] = np.nan
        if own.shape[1] == products.shape[-1]:  # every column has its own model, as counts do
            return own
        cosines = self._lengths(products)
        cosines[:, gaps.columns] = own
        return cosines

    def _lengths(self, products: Array) -> Array:
        if self.rank == 1:
            return products[:, 0]
        return np.sqrt(np.einsum("bkc,bkc->bc", products, products))

    def _tail(self, cosines: Array, rank: int) -> Array:
        df = self.model.df - rank
        return tail_of_cosines(cosines, df, self.tail_sign, rank)

    def _tail_with_gaps(self, own: OwnCosines, model_df: Array) -> Array:
        df = np.where(model_df > own.rank, model_df - own.rank, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            root = own.cosines * np.sqrt(df / own.rank / np.maximum(1 - own.cosines**2, 0))
        if self.rank > 1:
            return fdtrc(own.rank, df, root**2)
        t, df = np.ascontiguousarray(root), np.ascontiguousarray(df)
        return tabulated_tail(t, df, self.tail_sign, (1, self.model.df))


class WeightedProjections(Projections):
    """The same where `fit` gives a panel's columns their own precisions, and values to test."""

    def __init__(
        self,
        model: LinearModel,
        tail_sign: int,
        least_df: int,
        fit: Callable[[Array], tuple[WeightedModel, Array]],
    ) -> None:
        super().__init__(model, tail_sign, least_df)
        self.fit = fit
        self._many_classes = self.takes_blocks = False  # both need columns outside the model

    def prepare(self, panel: Array, storage: Storage) -> UnitResiduals:
        """Return each column's weighted residuals, ready for one product with all directions.

        With the precisions w, a column needs the product of sqrt(w) v with its whitened residuals.
        The direction v is shared by all columns, so the factor sqrt(w) goes on the residuals.
        """
        weighted, values = self.fit(panel)
        residuals = weighted.residuals(values)
        error, total = np.sum(residuals**2, axis=0), np.sum(weighted.weights * values**2, axis=0)
        residuals *= weighted.roots / np.sqrt(np.where(error > ROUNDING * total, error, np.nan))
        return UnitResiduals(
            residuals.astype(storage.dtype), WeightedDirections(weighted, storage.dtype)
        )


class StandardisedProjections(Projections, SumModel[UnitResiduals, Directions]):
    """Scales the cosines to variance 1, so that they can be read as permutation sums.

    Little of an assignment that resembles the true one lies outside the model. Scaling that part up
    to length 1 could give a sum that no assignment can reach. So the sum keeps its size here, and
    the missing factor, `stretch`, is applied once the sum has become a normal deviate.
    """

    def stretch(self, draws: Directions) -> Array:
        """Return how much normalising lengthens each draw beyond the mean, or 1."""
        mean_square = self.model.tested_squares * self.model.df / (self.model.df + 1)
        return np.maximum(np.sqrt(mean_square / draws.outside_squares), 1)

    def compute(self, prepared: UnitResiduals, draws: Directions) -> Array:
        """Return the scaled cosines."""
        cosines = self.cosines(prepared, draws)
        cosines *= np.sqrt(self.model.df) / self.stretch(draws)[:, None]
        if prepared.gaps:
            cosines[:, prepared.gaps.columns] *= np.sqrt(prepared.gaps.df / self.model.df)
        return cosines


def tail_of_cosines(cosines: Array, df: int, tail_sign: int, rank: int = 1) -> Array:
    """Overwrite cosines with their p-values, where `df` degrees of freedom are left."""
    _cosine_to_t(cosines.reshape(-1), df / rank)
    return tabulated_tail(cosines, df, tail_sign, (df, df), rank)


@kernel
def _cosine_to_t(values: Array, scale: float) -> None:
    for i in range(len(values)):
        sine_squared = 1 - values[i] * values[i]
        values[i] *= np.sqrt(scale / (sine_squared if sine_squared > 1e-300 else 1e-300))
