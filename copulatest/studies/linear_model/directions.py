"""Draws of the linear tests: for each null row, orthonormal directions among the residuals."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpstrf

from copulatest._utils.validation import Array
from copulatest.studies.linear_model.blocks import BlockDraws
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
        self._indicators = _stacked_indicators(assignments, self.rank + 1)
        inside = self._class_sums(model.basis)
        # Samples move within their groups, so absorbing the groups leaves the same Gram matrix.
        grams = (model.tested_gram - each @ each.T for each in inside)
        self._whitenings = [Whitening(each, len(model.basis)) for each in grams]
        self.ranks = np.array([each.rank for each in self._whitenings])

    @cached_property
    def vectors(self) -> Array:
        """The directions themselves, which only columns with gaps need."""
        regressors = self.model.design.tested[self.assignments.T]
        return _whitened_vectors(self.model, regressors, self._whitenings)

    def times(self, columns: Columns) -> Array:
        """Return the products with columns of residuals, of shape (draws, rank, columns)."""
        return _whitened(self._whitenings, self._class_sums(columns))

    def _class_sums(self, columns: Columns) -> Array:
        """Return them for each draw, without the first class."""
        return (self._indicators @ columns).reshape(len(self.assignments), self.rank + 1, -1)[:, 1:]


class BlockDirections(Directions):
    """The same for regressors that are constant within blocks, from the blocks' sums.

    That costs one pass over the residuals for all draws together.
    """

    def __init__(self, model: LinearModel, draws: BlockDraws) -> None:
        self.model, self.draws, self.rank = model, draws, draws.values.shape[-1]
        self._members = _stacked_indicators(draws.members[None], len(draws.sizes))
        self._values = values = np.ascontiguousarray(draws.values.transpose(1, 2, 0))
        self._inside = values @ (self._members @ model.basis)
        grams = values * draws.sizes @ values.mT - self._inside @ self._inside.mT
        self.outside_squares = np.trace(grams, axis1=1, axis2=2)
        self._whitenings = [Whitening(each, len(model.basis)) for each in grams]
        self.ranks = np.array([each.rank for each in self._whitenings])

    @cached_property
    def vectors(self) -> Array:
        """The directions themselves, which only columns with gaps need."""
        regressors = self.draws.values[self.draws.members]
        return _whitened_vectors(self.model, regressors, self._whitenings)

    def times(self, columns: Columns) -> Array:
        """Return the products with columns of residuals, of shape (draws, rank, columns)."""
        if isinstance(columns, np.ndarray):
            return _whitened(self._whitenings, self._values @ (self._members @ columns))
        # Sparse columns stand in for their residuals, and still have their part within the model.
        sums = (columns.rest @ self._members.T).T.toarray()
        inside = self._inside @ (columns.rest @ self.model.basis).T
        return _whitened(self._whitenings, self._values @ sums - inside)


class Whitening:
    """Turns products with some regressors into those with orthonormal directions in their span.

    It solves with the Cholesky factor of their `gram` matrix. Pivoting passes over the regressors
    that add nothing to the others, in `n` samples.
    """

    def __init__(self, gram: Array, n: int) -> None:
        factor, pivots, self.rank, _ = dpstrf(gram, tol=_WITHIN_MODEL * n, lower=True)
        self._factor, self._kept = factor[: self.rank, : self.rank], pivots[: self.rank] - 1

    def __call__(self, products: Array) -> Array:
        """Return a row for each direction, padded with zeros."""
        whitened = np.zeros(products.shape)
        whitened[: self.rank] = dtrsm(1.0, self._factor, products[self._kept], lower=True)
        return whitened


def _whitened(whitenings: list[Whitening], products: Array) -> Array:
    return np.array([whiten(each) for whiten, each in zip(whitenings, products, strict=True)])


def _whitened_vectors(model: LinearModel, regressors: Array, whitenings: list[Whitening]) -> Array:
    whitened = _whitened(whitenings, _outside(model, regressors).transpose(1, 2, 0))
    return np.ascontiguousarray(whitened.transpose(2, 0, 1))


def _stacked_indicators(codes: Array, size: int) -> sparse.csc_array:
    """Return the matrix that sums the samples of each of `size` codes, for row after row of them.

    Each sample has one entry for each row, so the matrix is written down without sorting.
    """
    n_rows, n = codes.shape
    places = (codes.T + size * np.arange(n_rows, dtype=np.int32)).ravel()
    starts = np.arange(0, n * n_rows + 1, n_rows, dtype=np.int32)
    return sparse.csc_array((np.ones(len(places), np.float32), places, starts), (size * n_rows, n))


def has_many_classes(model: LinearModel) -> bool:
    """Return whether the classes' sums can stand in for the directions, and are cheaper."""
    return model.regressors.shape[1] >= _MANY_CLASSES and model.design.tests_indicators


def lies_outside(model: LinearModel, assignments: Array) -> Array:
    """Return which assignments add anything to the model. The true one does not."""
    tested, whole = model.design.tested, model.tested_squares
    if has_many_classes(model):
        # A mixture with generic weights lies within the model only if all its parts do.
        tested = tested @ np.random.default_rng(0).normal(size=(tested.shape[1], 1))
        whole = np.sum(model.absorb(tested[model.design.codes]) ** 2)
    inside = tested.T.take(assignments, axis=1) @ model.basis
    return whole - np.einsum("kbp,kbp->b", inside, inside) > _WITHIN_MODEL * whole


def _outside(model: LinearModel, regressors: Array) -> Array:
    flat = regressors.reshape(len(regressors), -1)
    return remove(model.basis, model.absorb(flat)).reshape(regressors.shape)
