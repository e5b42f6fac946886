"""Draws of the linear tests: for each null row, orthonormal directions among the residuals."""

from functools import cached_property

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.groups import indicators
from copulatest.studies.linear_model.least_squares import LinearModel, orthonormal, rank_of, remove
from copulatest.studies.linear_model.products import Columns, Rows, times

_MANY_CLASSES = 8  # indicators, from which on the classes' sums are cheaper than their directions
_WITHIN_MODEL = 1e-10  # the share of a regressor's squared length below which nothing is left of it


class Directions:
    """The part of some regressors that lies outside the model, as at most `rank` directions each.

    The regressors have the shape (samples, draws, directions).
    """

    def __init__(self, model: LinearModel, regressors: Array, rank: int) -> None:
        outside = _outside(model, regressors)
        self.outside_squares = np.einsum("nbk,nbk->b", outside, outside)
        self._vectors = np.ascontiguousarray(orthonormal(outside)[..., :rank])
        self.rank, self.ranks = rank, rank_of(self._vectors)
        self._rows = Rows(self._vectors.reshape(len(regressors), -1).T)

    @property
    def vectors(self) -> Array:
        """The directions, padded with zeros, of shape (samples, draws, rank)."""
        return self._vectors

    def times(self, columns: Columns) -> Array:
        """Return the products with columns of residuals, of shape (draws, rank, columns)."""
        return times(self._rows, columns).reshape(len(self.ranks), self.rank, -1)


class ClassDirections(Directions):
    """The same for assignments to many classes, from the classes' sums and their Gram matrix.

    That costs one pass over the residuals for a draw, where the directions would cost one each.
    """

    def __init__(self, model: LinearModel, assignments: Array) -> None:
        self.model, self.assignments = model, assignments
        self.rank = model.regressors.shape[1]
        self._indicators = [indicators(codes, self.rank + 1)[1:] for codes in assignments]
        inside = np.array([each @ model.basis for each in self._indicators])
        # Samples move within their groups, so absorbing the groups leaves the same Gram matrix.
        absorbed = model.absorb(model.regressors)
        sizes, axes = np.linalg.eigh(absorbed.T @ absorbed - inside @ inside.mT)
        kept = sizes > _WITHIN_MODEL * len(absorbed)
        self.ranks = kept.sum(axis=1)
        self._whitening = axes / np.sqrt(np.where(kept, sizes, np.inf))[:, None]

    @cached_property
    def vectors(self) -> Array:
        """The directions themselves, which only columns with gaps need."""
        outside = _outside(self.model, self.model.design.tested[self.assignments.T])
        return np.ascontiguousarray((outside.swapaxes(0, 1) @ self._whitening).swapaxes(0, 1))

    def times(self, columns: Columns) -> Array:
        """Return the products with columns of residuals, of shape (draws, rank, columns)."""
        return self._whitening.mT @ np.array([each @ columns for each in self._indicators])


def has_many_classes(model: LinearModel) -> bool:
    """Return whether the classes' sums can stand in for the directions, and are cheaper."""
    return model.regressors.shape[1] >= _MANY_CLASSES and model.design.tests_indicators


def lies_outside(model: LinearModel, assignments: Array) -> Array:
    """Return which assignments add anything to the model. The true one does not."""
    tested, whole = model.design.tested, model.tested_squares
    if has_many_classes(model):
        sums = [indicators(row, len(tested))[1:] @ model.basis for row in assignments]
        inside = np.stack(sums, axis=1)
    else:
        inside = tested.T.take(assignments, axis=1) @ model.basis
    return whole - np.einsum("kbp,kbp->b", inside, inside) > _WITHIN_MODEL * whole


def _outside(model: LinearModel, regressors: Array) -> Array:
    flat = regressors.reshape(len(regressors), -1)
    return remove(model.basis, model.absorb(flat)).reshape(regressors.shape)
