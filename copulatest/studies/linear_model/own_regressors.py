"""Least squares of each column on a regressor of its own, and null rows from permuting those.

A panel has the values in its upper half and the regressors below, with the same gaps.
"""

from typing import NamedTuple

import numpy as np

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.studies.linear_model.least_squares import ROUNDING, LinearModel, Squares
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.linear_model.projections import tail_of_cosines
from copulatest.studies.linear_model.tails import tabulated_tail

_STRIP = 128  # columns, whose values stay in the processor's cache for all permutations
_NOTHING_LEFT = 1e-20  # of a column's squares, once the covariates and groups are taken out


class OwnFit(NamedTuple):
    """Each column's regressor `u` at length 1 and its `residuals`, both 0 unless `present`."""

    u: Array
    residuals: Array
    present: Array
    squares: Squares


def fit_own(model: LinearModel, panel: Array) -> OwnFit:
    """Take the `model` of the covariates and groups out of both halves, and regress the rest."""
    (x, x_varies, x_scale), (y, y_varies, y_scale) = (
        _reduced(model, each) for each in np.split(panel, 2)
    )
    present, precision = ~np.isnan(panel[: len(x)]), np.einsum("ij,ij->j", y, y)
    u = y / np.sqrt(np.where(y_varies, precision, np.inf))
    z = np.einsum("ij,ij->j", u, x)
    residuals = x - u * z
    error = np.einsum("ij,ij->j", residuals, residuals)
    error[error <= ROUNDING * z**2] = 0
    df = np.where(present.all(axis=0), model.df, 0.0)
    if (gaps := ~present.all(axis=0)).any():
        df[gaps] = model.residuals(panel[: len(x), gaps], x[:, gaps]).df - 1
    effect = np.where(x_varies & y_varies & (df > 0), z**2, np.nan)
    scale = x_scale / np.where(y_varies, y_scale, np.nan)
    fields = np.broadcast_arrays(effect, error, 1, df, np.sign(z), precision, 0, scale, 0, 1, 0, df)
    return OwnFit(u, residuals, present, Squares(*np.array(fields)))


def _reduced(model: LinearModel, half: Array) -> tuple[Array, Array, Array]:
    """Return what the model leaves of the scaled columns, where that is anything, and the scale."""
    values = model.scaled(half)
    left = model.residuals(half, values).values
    varies = np.einsum("ij,ij->j", left, left) > _NOTHING_LEFT * np.einsum(
        "ij,ij->j", values, values
    )
    return left, varies, np.fmax.reduce(half) - np.fmin.reduce(half)


class _Prepared(NamedTuple):
    residuals: Array
    u: Array
    gaps: Array  # the columns that have any
    present: Array  # in those


class PermutedRegressors(NullModel[_Prepared, Array]):
    """A null row correlates the residuals with the regressors, whose rows are permuted alike."""

    def __init__(self, model: LinearModel, tail_sign: int) -> None:
        self.model, self.tail_sign, self.values_per_draw = model, tail_sign, len(model.basis)

    def prepare(self, panel: Array, storage: Storage) -> _Prepared:
        """Return both at length 1."""
        u, residuals, present, squares = fit_own(self.model, panel)
        residuals /= np.sqrt(np.where(squares.error > 0, squares.error, np.nan))
        gaps = np.flatnonzero(~present.all(axis=0))
        held = (
            np.ascontiguousarray(each, storage.dtype) for each in (residuals, u, present[:, gaps])
        )
        residuals, u, present = held
        return _Prepared(residuals, u, gaps, present)

    def usable(self, assignments: Array) -> Array:
        """Skip the true order, along which the residuals have nothing left."""
        return np.any(assignments != self.model.design.codes, axis=1)

    def draws_of(self, assignments: Array) -> Array:
        """Return the permutations."""
        return assignments.astype(np.intp)

    def compute(self, prepared: _Prepared, draws: Array) -> Array:
        """Return the p-values. A permutation leaves the covariates' dimensions free again."""
        (residuals, u, gaps, present), lost = prepared, len(self.model.design.groups) + 1
        cosines = _products(residuals, u, draws)
        of_gaps = cosines[:, gaps]
        pvalues = tail_of_cosines(cosines, len(u) - lost, self.tail_sign)
        if gaps.size:  # only the rows count in which a value meets a regressor
            lengths = _products(residuals[:, gaps] ** 2, present, draws) * _products(
                present, u[:, gaps] ** 2, draws
            )
            df = _products(present, present, draws) - (
                self.model.design.groups.sums(present) > 0
            ).sum(axis=0)
            df[df < 1] = np.nan
            with np.errstate(divide="ignore", invalid="ignore"):
                t = of_gaps * np.sqrt(df / np.maximum(lengths - of_gaps**2, 0))
            pvalues[:, gaps] = tabulated_tail(
                np.ascontiguousarray(t), df, self.tail_sign, (1, len(u))
            )
        return pvalues


def _products(first: Array, second: Array, permutations: Array) -> Array:
    """Return sum_i first[i, j] second[permutations[b, i], j] for each b and j."""
    sums = np.zeros((len(permutations), first.shape[1]))
    _add_products(np.ascontiguousarray(first), np.ascontiguousarray(second), permutations, sums)
    return sums


@kernel
def _add_products(first: Array, second: Array, permutations: Array, sums: Array) -> None:
    for start in range(0, first.shape[1], _STRIP):
        stop = start + _STRIP
        for b in range(len(permutations)):
            total = sums[b, start:stop]
            for i in range(len(first)):
                own, other = first[i, start:stop], second[permutations[b, i], start:stop]
                for j in range(len(total)):
                    total[j] += own[j] * other[j]
