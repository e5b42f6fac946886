"""The linear model of every column, each on the samples that it has.

Samples lie along the first axis. A basis has the shape (samples, size) if all columns share it, and
(samples, columns, size) if each has its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design

ROUNDING = 1e-24  # a sum of squares this much smaller than the data's is zero
_BASIS_VALUES = 2**20  # of the columns' own bases at one time, 8 MB
_NO_DIRECTION = 1e-9  # the length below which a regressor lies within the others


@dataclass(frozen=True)
class Squares:
    """Each column's sums of squares after `rescale`, with their degrees of freedom.

    `effect` is NaN where a column cannot be tested. The first tested coefficient has this
    `sign`, and the variance `1 / precision` for an error variance of 1. A column had this `mean`,
    and was divided by `scale`. Its error variance is known to be at least `least_variance`.
    The samples that carry its effect weigh `concentration` times as much as those of its error.
    Where unequal spread is feared, the effect also has a `sandwich` variance on `sandwich_df`.
    """

    effect: Array
    error: Array
    rank: Array
    df: Array
    sign: Array
    precision: Array
    mean: Array
    scale: Array
    least_variance: Array
    concentration: Array
    sandwich: Array
    sandwich_df: Array

    @property
    def f(self) -> Array:
        """The F statistic."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.effect / self.rank / (self.error / self.df)


class Residuals(NamedTuple):
    """What the full model leaves of scaled columns.

    The columns with `gaps` have their own `df` and basis. Of that only `at_gaps` is kept: the row
    that it would have in each missing sample, for one such column after another.
    """

    values: Array
    gaps: Array
    at_gaps: Array
    df: Array


class LinearModel:
    """Least squares on the groups, the covariates and the tested regressors of a design.

    The groups, or the intercept, are absorbed. `basis` spans what the other regressors add.
    """

    def __init__(self, design: Design) -> None:
        self.design, self.regressors = design, design.tested[design.codes]
        self.basis = orthonormal(self.absorb(np.hstack([design.nuisance, self.regressors])))
        self.df = len(self.basis) - int(self._n_absorbed(None)) - self.basis.shape[1]
        self.tested_squares = np.sum(self.absorb(self.regressors) ** 2)  # in every assignment

    @cached_property
    def tested_gram(self) -> Array:
        """The inner products of the tested regressors, with the groups absorbed."""
        absorbed = self.absorb(self.regressors)
        return absorbed.T @ absorbed

    def absorb(self, values: Array, present: Array | None = None) -> Array:
        """Take out the groups' means, if the design has any; leave 0 where not `present`."""
        if not self.design.flips_signs:
            return self.design.groups.centre(values, present)
        return values if present is None else values * present

    def scaled(self, panel: Array) -> Array:
        """Return the columns within [-1, 1], and 0 where missing. Only an intercept can shift."""
        values = rescale(panel, shift=not self.design.flips_signs)
        values[np.isnan(values)] = 0
        return values

    def squares(self, panel: Array) -> Squares:
        """Split each column's variation into the tested part and the error."""
        present, results = ~np.isnan(panel), np.empty((len(fields(Squares)), panel.shape[1]))
        complete = present.all(axis=0)
        if complete.all():
            return Squares(*self._split(panel, None))
        results[:, complete] = self._split(panel[:, complete], None)
        for part in self._few_at_a_time(np.flatnonzero(~complete)):
            results[:, part] = self._split(panel[:, part], present[:, part])
        return Squares(*results)

    def residuals(self, panel: Array, values: Array) -> Residuals:
        """Return the residuals of a panel's `scaled` values."""
        gaps = np.flatnonzero(np.isnan(panel).any(axis=0))
        left, df = remove(self.basis, self.absorb(values)), [np.empty(0, int)]
        at_gaps = [np.empty((0, self.basis.shape[1]))]
        for part in self._few_at_a_time(gaps):
            present = ~np.isnan(panel[:, part])
            own = self._own(self.basis, present)
            bases = orthonormal(own)
            left[:, part] = remove(bases, self.absorb(values[:, part], present))
            df.append(present.sum(axis=0) - self._n_absorbed(present) - rank_of(bases))
            at_gaps.append(self._continue(own, bases, present))
        return Residuals(left, gaps, np.vstack(at_gaps), np.concatenate(df))

    def _continue(self, own: Array, bases: Array, present: Array) -> Array:
        """Return the rows that `bases` would have in the missing samples, column by column."""
        centred = np.repeat(self.basis[:, None], present.shape[1], axis=1)
        if not self.design.flips_signs:
            groups, weights = self.design.groups, 1.0 * present[:, :, None]
            means = groups.sums(centred * weights) / np.maximum(groups.sums(weights), 1)
            centred -= means[groups.codes]
        # Each basis vector is a principal axis of `own`, so these rows have its singular values.
        axes = np.moveaxis(bases, 0, -1) @ np.moveaxis(own, 0, -2)
        squares = np.sum(axes**2, axis=-1, keepdims=True)
        to_basis = (axes / np.where(squares > 0, squares, np.inf)).mT
        return (np.moveaxis(centred, 0, -2) @ to_basis)[~present.T]

    def _few_at_a_time(self, columns: Array) -> list[Array]:
        """Split columns with gaps, each of which needs a basis as large as the whole model's."""
        width = max(1, _BASIS_VALUES // self.basis.size)
        return [columns[start : start + width] for start in range(0, len(columns), width)]

    def _split(self, panel: Array, present: Array | None) -> Array:
        """Return the fields of `Squares`, for one shared model or one for each column."""
        values = self.scaled(panel)
        nuisance = orthonormal(self._own(self.design.nuisance, present))
        outside = self._own(self.regressors, present)
        outside = outside - np.einsum(
            "n...p,...pk->n...k", nuisance, np.einsum("n...p,n...k->...pk", nuisance, outside)
        )
        tested, reduced = orthonormal(outside), remove(nuisance, self.absorb(values, present))
        total = _column_squares(values)
        effect = _column_squares(_coordinates(tested, reduced))
        error = _column_squares(remove(tested, reduced))
        error[error <= ROUNDING * total] = 0
        size = len(panel) if present is None else present.sum(axis=0)
        rank = rank_of(tested)
        df = size - self._n_absorbed(present) - rank_of(nuisance) - rank
        lowest, highest = np.fmin.reduce(panel), np.fmax.reduce(panel)
        largest = np.fmax(-lowest, highest)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Storing a column rounds it by this much, on the scale of `values`.
            noise = len(panel) * (1e-15 * largest / (highest - lowest)) ** 2
            varies = effect + error > np.maximum(ROUNDING * total, noise)
        effect[~(varies & (rank > 0) & (df > 0))] = np.nan
        sign = np.sign(_coordinates(outside[..., :1], reduced)[0])
        precision = np.sum(outside[..., 0] ** 2, axis=0)
        mean = (panel.sum(axis=0) if present is None else np.nansum(panel, axis=0)) / np.maximum(
            size, 1
        )
        scale = largest if self.design.flips_signs else highest - lowest
        return np.array(
            np.broadcast_arrays(effect, error, rank, df, sign, precision, mean, scale, 0, 1, 0, df)
        )

    def _own(self, regressors: Array, present: Array | None) -> Array:
        """Return regressors with the groups absorbed: shared, or on each column's own samples."""
        if present is None:
            return self.absorb(regressors)
        return self.absorb(regressors[:, None], present[:, :, None])

    def _n_absorbed(self, present: Array | None) -> Array | int:
        if self.design.flips_signs:
            return 0
        groups = self.design.groups
        return len(groups) if present is None else np.sum(groups.sums(1.0 * present) > 0, axis=0)


def joined(parts: Sequence[Squares]) -> Squares:
    """Return the squares of several panels as those of one."""
    names = [field.name for field in fields(Squares)]
    return Squares(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def rescale(panel: Array, *, shift: bool = True) -> Array:
    """Move each column into [-1, 1], so that neither an offset nor a scale costs digits."""
    low, high = np.fmin.reduce(panel), np.fmax.reduce(panel)
    size = high - low if shift else np.fmax(-low, high)
    values = np.subtract(panel, low if shift else 0, dtype=np.result_type(panel, 1.0))
    values /= np.where(size > 0, size, 1)
    return values


def orthonormal(matrices: Array) -> Array:
    """Return orthonormal bases of the same spaces, padded with zero columns."""
    if matrices.shape[-1] <= 1:  # keeps the direction's sign
        sizes = np.sqrt(_column_squares(matrices))
        return matrices / np.where(sizes > _NO_DIRECTION, sizes, np.inf)
    vectors, sizes, _ = np.linalg.svd(np.moveaxis(matrices, 0, -2), full_matrices=False)
    return np.moveaxis(vectors, -2, 0) * (sizes > _NO_DIRECTION)


def rank_of(bases: Array) -> Array:
    """Return the number of columns that are not padding."""
    return np.rint(_column_squares(bases).sum(axis=-1)).astype(int)


def remove(basis: Array, values: Array) -> Array:
    """Return what one shared basis, or each column's own, leaves of the columns."""
    weights = _coordinates(basis, values)
    if basis.ndim > 2:
        return values - np.einsum("ncp,pc->nc", basis, weights)
    # For a basis of one column, numpy.dot is three times as fast as the operator @.
    fitted = np.dot(basis, weights) if values.ndim < 3 else basis @ weights
    return np.subtract(values, fitted, out=fitted)


def _coordinates(basis: Array, values: Array) -> Array:
    return basis.T @ values if basis.ndim == 2 else np.einsum("ncp,nc->pc", basis, values)


def _column_squares(values: Array) -> Array:
    return np.einsum("n...,n...->...", values, values)


def unit_residuals(design: Design, panel: Array) -> tuple[Array, Array]:
    """Return the residuals at length 1 of the columns that have any, and which are present."""
    model = LinearModel(design)
    values = model.scaled(panel)
    residuals = model.residuals(panel, values).values
    squares = np.sum(residuals**2, axis=0)
    kept = squares > ROUNDING * np.sum(values**2, axis=0)
    return residuals[:, kept] / np.sqrt(squares[kept]), ~np.isnan(panel[:, kept])
