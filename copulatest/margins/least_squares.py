"""The linear model of every column, each on the samples that it has."""

from dataclasses import dataclass

import numpy as np

from copulatest._validation import Array
from copulatest.inputs.design import Design
from copulatest.margins.base import rescale

ROUNDING = 1e-24  # a sum of squares this much smaller than the data's is zero
_NO_DIRECTION = 1e-9  # the length below which a regressor lies within the others


@dataclass(frozen=True)
class Squares:
    """Each column's sums of squares after `rescale`, with their degrees of freedom.

    `effect` is NaN where a column cannot be tested, and `sign` is that of the first contrast.
    A column had this `mean`, and was divided by `scale`.
    """

    effect: Array
    error: Array
    rank: Array
    df: Array
    sign: Array
    mean: Array
    scale: Array

    @property
    def f(self) -> Array:
        """The F statistic."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.effect / self.rank / (self.error / self.df)


class LinearModel:
    """Least squares on the contrasts and the nuisance regressors of a design."""

    def __init__(self, design: Design) -> None:
        self.design, self.regressors = design, design.contrasts[design.codes]
        self.basis = orthonormal(np.hstack([design.nuisance, self.regressors]))
        self.df = len(self.basis) - self.basis.shape[1]

    def scaled(self, panel: Array) -> Array:
        """Return the columns within [-1, 1], and 0 where missing. Only an intercept can shift."""
        return np.nan_to_num(rescale(panel, shift=not self.design.flips_signs))

    def squares(self, panel: Array) -> Squares:
        """Split each column's variation into the contrasts' part and the error."""
        present, results = ~np.isnan(panel), np.empty((7, panel.shape[1]))
        complete = present.all(axis=0)
        if complete.all():
            return Squares(*self._split(panel, self.design.nuisance, self.regressors))
        results[:, complete] = self._split(
            panel[:, complete], self.design.nuisance, self.regressors
        )
        masks = present.T[~complete, :, None]
        results[:, ~complete] = self._split(
            panel[:, ~complete], orthonormal(masks * self.design.nuisance), masks * self.regressors
        )
        return Squares(*results)

    def _split(self, panel: Array, nuisance: Array, regressors: Array) -> Array:
        """Return the fields of `Squares`, for one shared model or one for each column."""
        values = self.scaled(panel)
        outside = regressors - nuisance @ (nuisance.mT @ regressors)
        tested, reduced = orthonormal(outside), residuals(nuisance, values)
        total = np.sum(values**2, axis=0)
        effect = np.sum(_coordinates(tested, reduced) ** 2, axis=0)
        error = np.sum(residuals(tested, reduced) ** 2, axis=0)
        error[error <= ROUNDING * total] = 0
        rank = np.broadcast_to(rank_of(tested), effect.shape)
        size, largest = np.sum(~np.isnan(panel), axis=0), np.fmax.reduce(np.abs(panel))
        df = size - rank_of(nuisance) - rank
        with np.errstate(divide="ignore", invalid="ignore"):
            # Storing a column rounds it by this much, on the scale of `values`.
            span = np.fmax.reduce(panel) - np.fmin.reduce(panel)
            noise = len(panel) * (1e-15 * largest / span) ** 2
            varies = effect + error > np.maximum(ROUNDING * total, noise)
        effect[~(varies & (rank > 0) & (df > 0))] = np.nan
        sign = np.sign(_coordinates(outside, reduced)[0])
        mean = np.nansum(panel, axis=0) / np.maximum(size, 1)
        return np.array(
            [effect, error, rank, df, sign, mean, largest if self.design.flips_signs else span]
        )


def orthonormal(matrices: Array) -> Array:
    """Return orthonormal bases of the column spaces, padded with zero columns."""
    if matrices.shape[-1] <= 1:  # keeps the direction's sign
        sizes = np.linalg.norm(matrices, axis=-2, keepdims=True)
        return matrices / np.where(sizes > _NO_DIRECTION, sizes, np.inf)
    vectors, sizes, _ = np.linalg.svd(matrices, full_matrices=False)
    return vectors * (sizes > _NO_DIRECTION)[..., None, :]


def rank_of(bases: Array) -> Array:
    """Return the number of columns that are not padding."""
    return np.rint(np.sum(bases**2, axis=(-2, -1))).astype(int)


def residuals(basis: Array, values: Array) -> Array:
    """Return what one shared basis, or each column's own, leaves of the columns."""
    weights = _coordinates(basis, values)
    return values - (
        basis @ weights if basis.ndim == 2 else np.einsum("cnp,pc->nc", basis, weights)
    )


def _coordinates(basis: Array, values: Array) -> Array:
    return basis.T @ values if basis.ndim == 2 else np.einsum("cnp,nc->pc", basis, values)
