"""Null rows of the linear tests: directions among the residuals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import fdtrc

from copulatest._compile import kernel
from copulatest._validation import Array
from copulatest.margins.base import NullModel
from copulatest.margins.least_squares import ROUNDING, LinearModel, orthonormal, rank_of, residuals
from copulatest.margins.tails import tabulated_tail

_LOST_DIRECTION = 1e-10  # the squared length below which a column's gaps leave nothing of a draw


class UnitResiduals(NamedTuple):
    """Residuals of length 1. The columns `gaps` have these samples `present`, and own `bases`."""

    values: Array
    gaps: Array
    present: Array
    bases: Array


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
        gaps = np.flatnonzero(np.isnan(panel).any(axis=0))
        present = ~np.isnan(panel[:, gaps]).T
        bases = orthonormal(present[:, :, None] * self.model.basis)
        unit = residuals(self.model.basis, values)
        unit[:, gaps] = residuals(bases, values[:, gaps])
        error = np.sum(unit**2, axis=0)
        unit /= np.sqrt(np.where(error > ROUNDING * total, error, np.nan))
        return UnitResiduals(unit.astype(dtype, copy=False), gaps, present, bases)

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
        unit, gaps = prepared.values, prepared.gaps
        flat = draws.mT.reshape(-1, draws.shape[1]).astype(unit.dtype)
        cosines = (flat @ unit).astype(float, copy=False).reshape(len(draws), self.rank, -1)
        own = self._with_gaps(cosines[:, :, gaps], draws, prepared) if gaps.size else 0
        lengths = cosines[:, 0] if self.rank == 1 else np.sqrt(np.sum(cosines**2, axis=1))
        ranks = rank_of(draws)
        if np.all(ranks == self.rank):
            pvalues = self._tail(lengths, self.rank)
        else:
            pvalues = np.empty_like(lengths)
            for rank in np.unique(ranks).tolist():
                pvalues[ranks == rank] = self._tail(lengths[ranks == rank], rank)
        pvalues[:, gaps] = own
        return pvalues

    def _directions(self, regressors: Array) -> Array:
        basis = self.model.basis
        return orthonormal(regressors - basis @ (basis.T @ regressors))[:, :, : self.rank]

    def _tail(self, cosines: Array, rank: int) -> Array:
        df = self.model.df - rank
        _cosine_to_t(cosines.reshape(-1), df / rank)
        return tabulated_tail(cosines, df, self.side, (df, df), rank)

    def _with_gaps(self, products: Array, draws: Array, prepared: UnitResiduals) -> Array:
        """Project each direction again, onto the residual space of the samples a column has."""
        present, bases = prepared.present, prepared.bases
        inside = np.einsum("bnk,cnp->bckp", draws, bases, optimize=True)
        gram = np.einsum("bnkl,cn->bckl", draws[..., None] * draws[:, :, None], 1.0 * present,
                         optimize=True) - inside @ inside.mT  # fmt: skip
        residual_df = present.sum(axis=1) - rank_of(bases)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.rank == 1:
                squares, df = gram[..., 0, 0], np.where(residual_df > 1, residual_df - 1, np.nan)
                lengths = np.sqrt(np.where(squares > _LOST_DIRECTION, squares, np.nan))
                cosines = products[:, 0] / lengths
                t = cosines * np.sqrt(df / np.maximum(1 - cosines**2, 0))
                return tabulated_tail(np.ascontiguousarray(t), df, self.side, (1, self.model.df))
            sizes, axes = np.linalg.eigh(gram)
            along = np.einsum("bckl,bkc->bcl", axes, products)
            share = np.sum(along**2 / sizes, axis=-1, where=sizes > _LOST_DIRECTION)
            rank = np.sum(sizes > _LOST_DIRECTION, axis=-1)
            df = residual_df - rank
            return fdtrc(rank, df, share / rank / (np.maximum(1 - share, 0) / df))


@kernel
def _cosine_to_t(values: Array, scale: float) -> None:
    for i in range(len(values)):
        sine_squared = 1 - values[i] * values[i]
        values[i] *= np.sqrt(scale / (sine_squared if sine_squared > 1e-300 else 1e-300))
