"""The linear model in which every column gives each sample a precision of its own.

Values are whitened: a group's weighted mean is taken out, and each is multiplied by the root of its
precision. Weighted least squares is then ordinary least squares on each column's own basis. A
precision of 0 leaves a sample out.
"""

from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import DTypeLike

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.studies.linear_model.directions import Directions
from copulatest.studies.linear_model.gaps import OwnCosines
from copulatest.studies.linear_model.least_squares import (
    ROUNDING,
    Squares,
    orthonormal,
    rank_of,
    remove,
)

# The share of a direction's weighted squares below which the column's model leaves nothing of it.
_LOST_DIRECTION = {"float64": 1e-10, "float32": 1e-4}
_FEW_REGRESSORS = 8


class WeightedModel:
    """The model of a design for `precisions` of shape (samples, columns)."""

    def __init__(self, design: Design, precisions: Array) -> None:
        self.design, self.highest = design, precisions.max(axis=0, initial=1e-300)
        self.weights = precisions / self.highest
        self.roots = np.sqrt(self.weights)
        self.group_weights = design.groups.sums(self.weights)
        # Each sample's share in the weighted mean of its group.
        self.shares = self.weights / np.maximum(self.group_weights, 1e-300)[design.groups.codes]
        self.nuisance = _gram_schmidt(self._whiten_regressors(design.nuisance))

    @cached_property
    def regressors(self) -> Array:
        """What the nuisance leaves of the tested regressors: (samples, columns, regressors)."""
        tested = self._whiten_regressors(self.design.tested[self.design.codes])
        return np.stack([remove(self.nuisance, each) for each in np.moveaxis(tested, -1, 0)], -1)

    @cached_property
    def tested(self) -> Array:
        """An orthonormal basis of those."""
        return _gram_schmidt(self.regressors)

    @property
    def df(self) -> Array:
        """The degrees of freedom of each column's error."""
        free = np.count_nonzero(self.weights, axis=0) - np.count_nonzero(self.group_weights, axis=0)
        return free - rank_of(self.nuisance) - rank_of(self.tested)

    @property
    def leverages(self) -> Array:
        """Each value's leverage in the full model."""
        return self.shares + np.sum(self.nuisance**2, axis=-1) + np.sum(self.tested**2, axis=-1)

    def residuals(self, values: Array, *, full: bool = True) -> Array:
        """Return the whitened residuals of the full model, or of that without the tested part."""
        groups = self.design.groups
        centred = values - groups.sums(self.shares * values)[groups.codes]
        reduced = remove(self.nuisance, self.roots * centred)
        return remove(self.tested, reduced) if full else reduced

    def unwhiten(self, residuals: Array) -> Array:
        """Return whitened residuals on the scale of the values, with 0 for a sample left out."""
        return residuals / np.where(self.roots > 0, self.roots, np.inf)

    def coefficients(self, values: Array) -> tuple[Array, Array]:
        """Return the tested coefficients, and their variances if the precisions are right."""
        regressors = np.moveaxis(self.regressors, 0, -2)
        inverse = np.linalg.pinv(regressors.mT @ regressors, hermitian=True)
        products = np.einsum("nck,nc->ck", self.regressors, self.residuals(values, full=False))
        variances = np.einsum("ckk->ck", inverse) / self.highest[:, None]
        return np.einsum("ckl,cl->ck", inverse, products), variances

    def squares(self, values: Array, least_variances: Array) -> Squares:
        """Split each column's weighted variation into the tested part and the error.

        `least_variances` is what each value is known to vary by, whatever the residuals show.
        """
        reduced, first = self.residuals(values, full=False), self.regressors[..., 0]
        error = np.sum(remove(self.tested, reduced) ** 2, axis=0)
        effect = np.sum(np.einsum("nck,nc->ck", self.tested, reduced) ** 2, axis=1)
        rank, df = rank_of(self.tested), self.df
        influence = np.sum(self.tested**2, axis=-1) / np.maximum(rank, 1)
        varies = effect + error > ROUNDING * np.sum(self.weights * values**2, axis=0)
        of_effect = np.sum(influence * self.weights, axis=0)
        of_error = np.sum((1 - self.leverages) * self.weights, axis=0) / np.maximum(df, 1)
        return Squares(
            effect=np.where(varies & (rank > 0) & (df > 0), effect, np.nan),
            error=error,
            rank=1.0 * rank,
            df=1.0 * df,
            sign=np.sign(np.sum(first * reduced, axis=0)),
            precision=np.sum(first**2, axis=0) * self.highest,
            mean=np.sum(self.weights * values, axis=0) / np.maximum(self.weights.sum(axis=0), 1),
            scale=np.sqrt(self.highest),
            least_variance=np.sum(influence * self.weights * least_variances, axis=0),
            concentration=of_effect / np.maximum(of_error, ROUNDING),
            sandwich=np.zeros(len(error)),
            sandwich_df=1.0 * df,
        )

    def _whiten_regressors(self, regressors: Array) -> Array:
        groups, shared = self.design.groups, regressors[:, None]
        if not regressors.size:
            return np.empty((*self.weights.shape, 0))
        means = groups.sums(self.shares[..., None] * shared)[groups.codes]
        return self.roots[..., None] * (shared - means)


def _gram_schmidt(regressors: Array) -> Array:
    """Return each column's orthonormal basis. For few regressors this is far faster than an SVD."""
    if regressors.shape[-1] > _FEW_REGRESSORS:
        return orthonormal(regressors)
    basis = np.moveaxis(regressors, -1, 0).copy()
    for k, vector in enumerate(basis):
        for earlier in [*basis[:k], *basis[:k]]:  # the second round takes out the first's rounding
            vector -= earlier * np.einsum("nc,nc->c", earlier, vector)
        vector[:] = orthonormal(vector[..., None])[..., 0]
    return np.moveaxis(basis, 0, -1)


class WeightedDirections:
    """Directions among the residuals, as columns with their own precisions w see them.

    A direction v becomes sqrt(w) v, and loses its part in the column's own model. Its squared
    length is then sum(w v^2), minus the squares of its products with the groups and with the basis.
    Each term is a matrix product for all draws and columns.
    """

    columns = slice(None)

    def __init__(self, model: WeightedModel, dtype: DTypeLike) -> None:
        self.df, groups = model.df, model.design.groups
        self._lost = _LOST_DIRECTION[np.dtype(dtype).name]
        bases = model.roots[..., None] * np.concatenate([model.nuisance, model.tested], axis=-1)
        self._bases = np.ascontiguousarray(np.moveaxis(bases, -1, 0), dtype)
        # Within a pair, what the mean leaves is w1 w2 / (w1 + w2) times the squared difference.
        pairs = [rows for rows in groups.members if len(rows) == 2]
        self._first, self._second = np.reshape(np.array(pairs, dtype=int), (-1, 2)).T
        larger = [rows for rows in groups.members if len(rows) > 2]
        self._others = np.concatenate([np.empty(0, int), *larger])
        of_pairs = model.weights[self._first] * model.shares[self._second]
        self._weights = np.vstack([of_pairs, model.weights[self._others]]).astype(dtype)
        means = np.sqrt(model.weights * model.shares).astype(dtype)
        self._groups = [(rows, means[rows]) for rows in larger]
        self.nbytes = self._bases.nbytes + 2 * self._weights.nbytes

    def cosines(self, products: Array, draws: Directions) -> OwnCosines:
        """Return the cosines from the products of the directions with sqrt(w) times the residuals.

        With several directions in a draw, Gaussian elimination takes each out of the later ones.
        """
        vectors = np.ascontiguousarray(draws.vectors.T, self._bases.dtype)  # (rank, draws, samples)
        terms = np.concatenate(
            [vectors[..., self._first] - vectors[..., self._second], vectors[..., self._others]], -1
        )
        gram = (terms[:, None] * terms) @ self._weights
        least = [self._lost * gram[k, k] for k in range(draws.rank)]
        inside = (vectors @ basis for basis in self._bases)
        for part in chain(inside, (vectors[..., rows] @ means for rows, means in self._groups)):
            gram -= part[:, None] * part
        if draws.rank == 1:
            return OwnCosines.of_one_direction(products[:, 0], gram[0, 0], least[0])

        products = products.swapaxes(0, 1)
        squares, rank = 0.0, np.zeros(products.shape[1:], np.int32)
        for k in range(draws.rank):
            kept = gram[k, k] > least[k]
            root = np.sqrt(np.where(kept, gram[k, k], np.inf))
            cosines = products[k] / root
            rank += kept
            squares, along = squares + cosines**2, gram[k] / root
            gram, products = gram - along[:, None] * along, products - along * cosines
        return OwnCosines(np.sqrt(squares), rank)
