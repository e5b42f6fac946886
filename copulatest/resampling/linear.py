"""The tests of a linear model: t, F, correlation and one-sample, with covariates and blocks."""

from typing import Any

import numpy as np
from scipy.special import fdtrc

from copulatest._compile import kernel
from copulatest._validation import Array
from copulatest.resampling.design import Design
from copulatest.resampling.marginal import MarginalTest, rescale
from copulatest.resampling.tails import t_tail, tabulated_tail

_ROUNDING = 1e-24  # a sum of squares this much smaller than the data's is zero


class LinearTest(MarginalTest):
    """A null row tests permuted labels as extra regressors on top of the full model.

    Their part outside the model is a direction in the space of the residuals, and the statistic
    is its cosine with each column's residuals: one matrix product for all columns. Labels close
    to the true ones then cannot make every p-value large at once, as plain permutation does.
    """

    def __init__(self, design: Design, alternative: str) -> None:
        super().__init__(design, alternative)
        if design.test == "f" and self.side:
            raise ValueError(f"test='f' has no direction, so it cannot take {alternative=}.")
        self.regressors = design.contrasts[design.codes]
        self.basis = _orthonormal(np.hstack([design.nuisance, self.regressors]))
        self.df = len(self.basis) - self.basis.shape[1]
        # At least one degree of freedom must remain for the error.
        self.rank = min(self.regressors.shape[1], self.df - 1)
        self.can_resample = self.rank > 0

    def observe(self, panel: Array) -> tuple[Array, Array]:
        """Return t, F or the (partial) correlation, and its exact p-value."""
        statistic, pvalues = np.empty((2, panel.shape[1]))
        for columns, present in _by_completeness(panel):
            part = panel[:, columns]
            values = np.nan_to_num(rescale(part, shift=self.design.test != "one-sample"))
            nuisance, regressors = self.design.nuisance, self.regressors
            if present is not None:
                nuisance, regressors = _orthonormal(present * nuisance), present * regressors
            outside = regressors - nuisance @ (nuisance.mT @ regressors)
            tested = _orthonormal(outside)
            reduced = _residuals(nuisance, values)
            total = np.sum(values**2, axis=0)
            effect = np.sum(_coordinates(tested, reduced) ** 2, axis=0)
            error = np.sum(_residuals(tested, reduced) ** 2, axis=0)
            error[error <= _ROUNDING * total] = 0
            rank = _rank(tested)
            df = np.sum(~np.isnan(part), axis=0) - _rank(nuisance) - rank
            with np.errstate(divide="ignore", invalid="ignore"):
                # Storing a column rounds it by this much, on the scale of `values`.
                span = np.fmax.reduce(part) - np.fmin.reduce(part)
                noise = len(part) * (1e-15 * np.fmax.reduce(np.abs(part)) / span) ** 2
                varies = effect + error > np.maximum(_ROUNDING * total, noise)
                f = np.where(varies & (rank > 0) & (df > 0), effect / rank / (error / df), np.nan)
                sign = np.sign(_coordinates(outside, reduced)[0])
                t, correlation = sign * np.sqrt(f), sign / np.sqrt(1 + df / f)
            statistic[columns] = {"f": f, "correlation": correlation}.get(self.design.test, t)
            is_f = self.design.test == "f"
            pvalues[columns] = fdtrc(rank, df, f) if is_f else t_tail(t, df, self.side)
        return statistic, pvalues

    def prepare(self, panel: Array, dtype: Any) -> tuple[Array, ...]:
        """Return unit residuals, and the own model of each column that has missing values."""
        values = np.nan_to_num(rescale(panel, shift=self.design.test != "one-sample"))
        total = np.sum(values**2, axis=0)
        gaps = np.flatnonzero(np.isnan(panel).any(axis=0))
        present = ~np.isnan(panel[:, gaps]).T
        bases = _orthonormal(present[:, :, None] * self.basis)
        residuals = _residuals(self.basis, values)
        residuals[:, gaps] = _residuals(bases, values[:, gaps])
        error = np.sum(residuals**2, axis=0)
        residuals /= np.sqrt(np.where(error > _ROUNDING * total, error, np.nan))
        return residuals.astype(dtype, copy=False), gaps, present, bases

    def usable(self, assignments: Array) -> Array:
        """Skip the assignments that lie within the model, such as the true one."""
        parts = np.array_split(assignments, 1 + assignments.size // 2**18)
        return np.concatenate([_rank(self.permutation_draws(part)) > 0 for part in parts])

    def permutation_draws(self, assignments: Array) -> Array:
        """Return orthonormal directions among the residuals, of shape (draws, samples, rank)."""
        return self._directions(self.design.contrasts[assignments])

    def gaussian_draws(self, size: int, rng: np.random.Generator) -> Array:
        """Return Gaussian directions, which is the same as rotating the residuals."""
        return self._directions(rng.standard_normal((size, *self.regressors.shape)))

    def gaussian_null(self, prepared: tuple[Array, ...], draws: Array) -> Array:
        """Return the p-values along Gaussian directions."""
        return self.null(prepared, draws)

    def null(self, prepared: tuple[Array, ...], draws: Array) -> Array:
        """Return the p-values along each direction."""
        residuals, gaps, present, bases = prepared
        flat = draws.mT.reshape(-1, draws.shape[1]).astype(residuals.dtype)
        cosines = (flat @ residuals).astype(float, copy=False).reshape(len(draws), self.rank, -1)
        own = self._null_with_gaps(cosines[:, :, gaps], draws, present, bases) if gaps.size else 0
        lengths = cosines[:, 0] if self.rank == 1 else np.sqrt(np.sum(cosines**2, axis=1))
        ranks = _rank(draws)
        if np.all(ranks == self.rank):
            pvalues = self._tail(lengths, self.rank)
        else:
            pvalues = np.empty_like(lengths)
            for rank in np.unique(ranks).tolist():
                pvalues[ranks == rank] = self._tail(lengths[ranks == rank], rank)
        pvalues[:, gaps] = own
        return pvalues

    def _directions(self, regressors: Array) -> Array:
        outside = regressors - self.basis @ (self.basis.T @ regressors)
        return _orthonormal(outside)[:, :, : self.rank]

    def _tail(self, cosines: Array, rank: int) -> Array:
        df = self.df - rank
        _cosine_to_t(cosines.reshape(-1), df / rank)
        return tabulated_tail(cosines, df, self.side, (df, df), rank)

    def _null_with_gaps(self, products: Array, draws: Array, present: Array, bases: Array) -> Array:
        """Project each direction again, onto the residual space of the samples a column has."""
        inside = np.einsum("bnk,cnp->bckp", draws, bases, optimize=True)
        gram = np.einsum("bnkl,cn->bckl", draws[..., None] * draws[:, :, None], 1.0 * present,
                         optimize=True) - inside @ inside.mT  # fmt: skip
        residual_df = present.sum(axis=1) - _rank(bases)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.rank == 1:
                squares, df = gram[..., 0, 0], np.where(residual_df > 1, residual_df - 1, np.nan)
                cosines = products[:, 0] / np.sqrt(np.where(squares > 1e-10, squares, np.nan))
                t = cosines * np.sqrt(df / np.maximum(1 - cosines**2, 0))
                return tabulated_tail(np.ascontiguousarray(t), df, self.side, (1, self.df))
            sizes, axes = np.linalg.eigh(gram)
            along = np.einsum("bckl,bkc->bcl", axes, products)
            share = np.sum(along**2 / sizes, axis=-1, where=sizes > 1e-10)
            rank = np.sum(sizes > 1e-10, axis=-1)
            df = residual_df - rank
            return fdtrc(rank, df, share / rank / (np.maximum(1 - share, 0) / df))


def _by_completeness(panel: Array) -> list[tuple[Any, Array | None]]:
    """Return the complete columns, which share a model, and the others with their masks."""
    present = ~np.isnan(panel)
    complete = present.all(axis=0)
    if complete.all():
        return [(slice(None), None)]
    return [(complete, None), (~complete, present.T[~complete, :, None])]


def _orthonormal(matrices: Array) -> Array:
    """Return orthonormal bases of the column spaces, padded with zero columns."""
    if matrices.shape[-1] <= 1:  # keeps the direction's sign
        sizes = np.linalg.norm(matrices, axis=-2, keepdims=True)
        return matrices / np.where(sizes > 1e-9, sizes, np.inf)
    vectors, sizes, _ = np.linalg.svd(matrices, full_matrices=False)
    return vectors * (sizes > 1e-9)[..., None, :]


def _rank(bases: Array) -> Array:
    return np.rint(np.sum(bases**2, axis=(-2, -1))).astype(int)


def _coordinates(basis: Array, values: Array) -> Array:
    """Return each column's products with one shared basis, or with its own."""
    return basis.T @ values if basis.ndim == 2 else np.einsum("cnp,nc->pc", basis, values)


def _residuals(basis: Array, values: Array) -> Array:
    weights = _coordinates(basis, values)
    return values - (
        basis @ weights if basis.ndim == 2 else np.einsum("cnp,pc->nc", basis, weights)
    )


@kernel
def _cosine_to_t(values: Array, scale: float) -> None:
    for i in range(len(values)):
        sine_squared = 1 - values[i] * values[i]
        values[i] *= np.sqrt(scale / (sine_squared if sine_squared > 1e-300 else 1e-300))
