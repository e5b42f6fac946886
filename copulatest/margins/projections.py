"""Null rows of the linear tests: directions among the residuals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import fdtrc

from copulatest._compile import kernel
from copulatest._validation import Array
from copulatest.margins.base import NullModel, SumModel
from copulatest.margins.least_squares import ROUNDING, LinearModel, orthonormal, rank_of, residuals
from copulatest.margins.tails import tabulated_tail

_LOST_DIRECTION = 1e-10  # the squared length below which a column's gaps leave nothing of a draw


class UnitResiduals(NamedTuple):
    """Residuals of length 1. The columns `gaps` have these samples `present`, and own `bases`."""

    values: Array
    gaps: Array
    present: Array
    bases: Array

    @property
    def gap_df(self) -> Array:
        """The residual degrees of freedom of the columns with gaps."""
        return self.present.sum(axis=1) - rank_of(self.bases)


class _OwnCosines(NamedTuple):
    """For each draw and column with gaps: the cosine, the draw's rank, and the error's df."""

    cosines: Array
    rank: Array
    df: Array


class Projections(NullModel[UnitResiduals]):
    """A null row tests permuted labels as extra regressors on top of the full model.

    Their part outside the model is a direction in the space of the residuals, and the statistic
    is its cosine with each column's residuals: one matrix product for all columns. Labels close
    to the true ones then cannot make every p-value large at once, as plain permutation does.
    """

    def __init__(self, model: LinearModel, side: int) -> None:
        self.model, self.side = model, side
        # At least one degree of freedom must remain for the error.
        self.rank = min(model.regressors.shape[1], model.df - 1)

    def prepare(self, panel: Array, dtype: DTypeLike) -> UnitResiduals:
        """Return unit residuals, and the own model of each column that has missing values."""
        values = self.model.scaled(panel)
        total = np.sum(values**2, axis=0)
        found = self.residuals(panel, values)
        error = np.sum(found.values**2, axis=0)
        unit = found.values / np.sqrt(np.where(error > ROUNDING * total, error, np.nan))
        return found._replace(values=unit.astype(dtype, copy=False))

    def residuals(self, panel: Array, values: Array) -> UnitResiduals:
        """Return the same for the `scaled` values of a panel, before they get length 1."""
        gaps = np.flatnonzero(np.isnan(panel).any(axis=0))
        present = ~np.isnan(panel[:, gaps]).T
        bases = orthonormal(present[:, :, None] * self.model.basis)
        left = residuals(self.model.basis, values)
        left[:, gaps] = residuals(bases, values[:, gaps])
        return UnitResiduals(left, gaps, present, bases)

    def usable(self, assignments: Array) -> Array:
        """Skip the assignments that lie within the model, such as the true one."""
        parts = np.array_split(assignments, 1 + assignments.size // 2**18)
        return np.concatenate([rank_of(self.draws_of(part)) > 0 for part in parts])

    def draws_of(self, assignments: Array) -> Array:
        """Return orthonormal directions among the residuals, of shape (draws, samples, rank)."""
        return self._directions(self.model.design.contrasts[assignments])

    def rotations(self, size: int, rng: np.random.Generator) -> Array:
        """Return Gaussian directions, which is the same as rotating the residuals."""
        return self._directions(rng.standard_normal((size, *self.model.regressors.shape)))

    def compute(self, prepared: UnitResiduals, draws: Array) -> Array:
        """Return the p-values along each direction."""
        products, gaps = self._products(prepared, draws), prepared.gaps
        own = self._tail_with_gaps(self._with_gaps(products, draws, prepared)) if gaps.size else 0
        lengths, ranks = self._lengths(products), rank_of(draws)
        if np.all(ranks == self.rank):
            pvalues = self._tail(lengths, self.rank)
        else:
            pvalues = np.empty_like(lengths)
            for rank in np.unique(ranks).tolist():
                pvalues[ranks == rank] = self._tail(lengths[ranks == rank], rank)
        pvalues[:, gaps] = own
        return pvalues

    def cosines(self, prepared: UnitResiduals, draws: Array) -> Array:
        """Return each column's cosine with each draw; NaN where gaps lower the draw's rank."""
        products = self._products(prepared, draws)
        cosines = self._lengths(products)
        if prepared.gaps.size:
            own = self._with_gaps(products, draws, prepared)
            whole = (own.rank == rank_of(draws)[:, None]) & (own.df > 0)
            cosines[:, prepared.gaps] = np.where(whole, own.cosines, np.nan)
        return cosines

    def _products(self, prepared: UnitResiduals, draws: Array) -> Array:
        flat = draws.mT.reshape(-1, draws.shape[1]).astype(prepared.values.dtype)
        products = (flat @ prepared.values).astype(float, copy=False)
        return products.reshape(len(draws), self.rank, -1)

    def _lengths(self, products: Array) -> Array:
        return products[:, 0] if self.rank == 1 else np.sqrt(np.sum(products**2, axis=1))

    def _directions(self, regressors: Array) -> Array:
        basis = self.model.basis
        return orthonormal(regressors - basis @ (basis.T @ regressors))[:, :, : self.rank]

    def _tail(self, cosines: Array, rank: int) -> Array:
        df = self.model.df - rank
        _cosine_to_t(cosines.reshape(-1), df / rank)
        return tabulated_tail(cosines, df, self.side, (df, df), rank)

    def _with_gaps(self, products: Array, draws: Array, prepared: UnitResiduals) -> _OwnCosines:
        """Project each direction again, onto the residual space of the samples a column has."""
        products, present, bases = products[:, :, prepared.gaps], prepared.present, prepared.bases
        inside = np.einsum("bnk,cnp->bckp", draws, bases, optimize=True)
        gram = np.einsum("bnkl,cn->bckl", draws[..., None] * draws[:, :, None], 1.0 * present,
                         optimize=True) - inside @ inside.mT  # fmt: skip
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.rank == 1:
                kept = gram[..., 0, 0] > _LOST_DIRECTION
                cosines = products[:, 0] / np.sqrt(np.where(kept, gram[..., 0, 0], np.nan))
                rank = kept.astype(int)
            else:
                sizes, axes = np.linalg.eigh(gram)
                along, kept = np.einsum("bckl,bkc->bcl", axes, products), sizes > _LOST_DIRECTION
                cosines, rank = np.sqrt(np.sum(along**2 / sizes, -1, where=kept)), kept.sum(-1)
        return _OwnCosines(cosines, rank, prepared.gap_df - rank)

    def _tail_with_gaps(self, own: _OwnCosines) -> Array:
        df = np.where(own.df > 0, own.df, np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            root = own.cosines * np.sqrt(df / own.rank / np.maximum(1 - own.cosines**2, 0))
        if self.rank > 1:
            return fdtrc(own.rank, df, root**2)
        t, df = np.ascontiguousarray(root), np.ascontiguousarray(df)
        return tabulated_tail(t, df, self.side, (1, self.model.df))


class StandardisedProjections(Projections, SumModel[UnitResiduals]):
    """Gives the cosines at variance 1, which is that of a standardised permutation sum.

    Labels close to the true ones have a short projection, and normalising it would push a sum past
    the end of its range. So a draw's length is that factor, and one above 1 is left to `stretch`.
    """

    def draws_of(self, assignments: Array) -> Array:
        """Return the directions, each as long as normalising lengthens it beyond the mean."""
        model, directions = self.model, super().draws_of(assignments)
        whole = np.sum(residuals(model.design.nuisance, model.regressors) ** 2)
        lengths = np.sum(directions * model.design.contrasts[assignments], axis=1, keepdims=True)
        return directions * np.sqrt(whole * model.df / (model.df + 1)) / np.maximum(lengths, 1e-9)

    def stretch(self, draws: Array) -> Array:
        """Return the lengths of the draws, or 1."""
        return np.maximum(np.linalg.norm(draws, axis=(1, 2)), 1)

    def compute(self, prepared: UnitResiduals, draws: Array) -> Array:
        """Return the scaled cosines."""
        df = np.full(prepared.values.shape[1], self.model.df)
        df[prepared.gaps] = prepared.gap_df
        cosines = self.cosines(prepared, orthonormal(draws))
        cosines *= np.sqrt(df)
        cosines /= self.stretch(draws)[:, None]
        return cosines


@kernel
def _cosine_to_t(values: Array, scale: float) -> None:
    for i in range(len(values)):
        sine_squared = 1 - values[i] * values[i]
        values[i] *= np.sqrt(scale / (sine_squared if sine_squared > 1e-300 else 1e-300))
