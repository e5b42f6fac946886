"""Directions among the residuals, as columns with missing values see them."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from copulatest._utils.validation import Array
from copulatest.studies.linear_model.directions import Directions
from copulatest.studies.linear_model.least_squares import LinearModel, Residuals

_LOST_DIRECTION = 1e-10  # the squared length below which a column's gaps leave nothing of a draw


class OwnCosines(NamedTuple):
    """For each draw and column with a model of its own: the cosine, and the draw's rank."""

    cosines: Array
    rank: Array

    @classmethod
    def of_one_direction(cls, products: Array, squares: Array, least: Array | float) -> Self:
        """Divide by the lengths that are left of a direction. This overwrites their `squares`."""
        kept = squares > least
        squares[~kept] = np.nan
        return cls(products / np.sqrt(squares, out=squares), kept)


class Gaps:
    """The `columns` of a panel that lack samples, each of which projects a direction again.

    A direction loses its missing samples, the means of what remains of their groups, and its part
    in the column's own basis. It sums to 0 in every group and lies outside the shared model, so all
    three follow from its values in the gaps alone.
    """

    def __init__(self, model: LinearModel, panel: Array, found: Residuals) -> None:
        self.columns, self.df = found.gaps, found.df
        missing = np.isnan(panel[:, self.columns])
        self._missing = sparse.csr_array(missing.T, dtype=float)

        groups, (owner, sample) = model.design.groups, self._missing.nonzero()
        size = found.at_gaps.shape[1]
        rows = (size * owner[:, None] + np.arange(size, dtype=np.int32)).ravel()
        self._bases = sparse.csr_array(
            (found.at_gaps.ravel(), (rows, sample.repeat(size))),
            (size * len(self.columns), len(panel)),
        )
        self.nbytes = 2 * self._bases.data.nbytes + 6 * self._missing.data.nbytes
        cells, which, lost = np.unique(
            owner.astype(np.int64) * len(groups) + groups.codes[sample],
            return_inverse=True,
            return_counts=True,
        )
        left = groups.sizes[cells % len(groups)] - lost
        weights = 1 / np.where(left > 0, left, np.inf)
        if model.design.flips_signs:  # no means are taken out
            weights[:] = 0
        self._cell_sums = sparse.csr_array(
            (np.ones(len(sample)), (which, sample)), (len(cells), len(panel))
        )
        places = cells // len(groups), np.arange(len(cells))
        self._cell_weights = sparse.csr_array((weights, places), (len(self.columns), len(cells)))

    def cosines(self, products: Array, draws: Directions) -> OwnCosines:
        """Return the cosines from a panel's products with the directions."""
        products, gram = products[:, :, self.columns], self._gram(draws.vectors)
        if draws.rank == 1:
            return OwnCosines.of_one_direction(products[:, 0], gram[..., 0, 0], _LOST_DIRECTION)
        sizes, axes = np.linalg.eigh(gram)
        along, kept = np.einsum("bckl,bkc->bcl", axes, products), sizes > _LOST_DIRECTION
        with np.errstate(divide="ignore", invalid="ignore"):
            return OwnCosines(np.sqrt(np.sum(along**2 / sizes, -1, where=kept)), kept.sum(-1))

    def _gram(self, vectors: Array) -> Array:
        """Return the inner products that are left, of shape (draws, columns, rank, rank)."""
        (n, size, rank), width = vectors.shape, len(self.columns)

        def outer(values: Array) -> Array:
            return (values[..., None] * values[..., None, :]).reshape(len(values), -1)

        squares, flat = outer(vectors), vectors.reshape(n, -1)
        sums = (self._cell_sums @ flat).reshape(-1, size, rank)
        kept = squares.sum(axis=0) - self._missing @ squares - self._cell_weights @ outer(sums)
        inside = (self._bases @ flat).reshape(width, -1, size, rank)
        kept = kept.reshape(width, size, rank, rank).swapaxes(0, 1)
        return kept - np.einsum("cpbk,cpbl->bckl", inside, inside)
