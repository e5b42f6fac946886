"""The variance of an effect when the samples differ in spread: HC2, with its degrees of freedom.

With the unit direction u of the effect, the leverages h and the residuals e, the variance is
sum(a e^2), where a = u^2 / (1 - h). All of these are whitened if the model has precisions.
"""

from collections.abc import Iterable, Iterator
from typing import TypeAlias

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.studies.linear_model.least_squares import ROUNDING
from copulatest.studies.linear_model.weighted import WeightedModel

# A model with the values of its columns. A model of one column serves any number of them.
Fitted: TypeAlias = tuple[WeightedModel, Array]

FITTED_EXACTLY = 1e-9  # what a leverage must leave of 1, and an influence must exceed
_BASIS_VALUES = 2**19  # of the columns' own bases at one time
_FEWEST_ALIKE = 8  # neighbours along a numeric y, whose spreads are averaged


def models_of(design: Design, present: Array) -> Iterator[tuple[Array, WeightedModel]]:
    """Yield columns with their model: one for the complete ones, and some at a time with gaps."""
    complete = present.all(axis=0)
    if complete.any():
        yield np.flatnonzero(complete), WeightedModel(design, np.ones((len(present), 1)))
    gaps = np.flatnonzero(~complete)
    width = max(1, _BASIS_VALUES // (len(present) * (design.nuisance.shape[1] + 1)))
    for start in range(0, len(gaps), width):
        columns = gaps[start : start + width]
        yield columns, WeightedModel(design, 1.0 * present[:, columns])


def relative_squares(model: WeightedModel, values: Array) -> Array:
    """Return e^2 / (1 - h) over the column's pooled variance; NaN where a value shows no spread."""
    squares, left = model.residuals(values) ** 2, 1 - model.leverages
    error = squares.sum(axis=0)
    varies = error > ROUNDING * np.sum(model.weights * values**2, axis=0)
    shows = (left > FITTED_EXACTLY) & (model.weights > 0) & varies
    return squares * model.df / np.where(shows, left * error, np.nan)


def sample_spreads(fits: Iterable[Fitted]) -> Array:
    """Return each sample's relative variance, as a mean over the features."""
    squares = np.hstack([relative_squares(*each) for each in fits])
    known = np.sum(~np.isnan(squares), axis=1)
    return np.where(known > 0, np.nansum(squares, axis=1) / np.maximum(known, 1), 1)


def class_scales(design: Design, spreads: Array) -> Array:
    """Return the root of each sample's spread, averaged over its class or its neighbours in y."""
    codes = design.codes
    if design.continuous:
        below = np.cumsum(sizes := np.bincount(codes)) - sizes
        codes = np.minimum(below, max(len(codes) - _FEWEST_ALIKE, 0))[codes] // _FEWEST_ALIKE
    means = np.bincount(codes, spreads)[codes] / np.bincount(codes)[codes]
    return np.sqrt(np.where(means > FITTED_EXACTLY, means, 1))


def sandwich(model: WeightedModel, values: Array, spreads: Array) -> tuple[Array, Array]:
    """Return the variance along u and its degrees of freedom; NaN if a value fixes the effect."""
    influence, left = model.tested[..., 0] ** 2, 1 - model.leverages
    a = influence / np.where(left > FITTED_EXACTLY, left, np.inf)
    unknown = np.any((left <= FITTED_EXACTLY) & (influence > FITTED_EXACTLY), axis=0)
    variance = np.sum(a * model.residuals(values) ** 2, axis=0)
    variance[variance <= ROUNDING * np.sum(model.weights * values**2, axis=0)] = 0
    df = _degrees_of_freedom(model, a, np.maximum(spreads, FITTED_EXACTLY)[:, None])
    return np.where(unknown, np.nan, variance), np.broadcast_to(df, variance.shape)


def _degrees_of_freedom(model: WeightedModel, a: Array, s: Array) -> Array:
    """Return tr(AN)^2 / tr(ANAN), where N = MSM is the covariance of the residuals.

    A and S are diagonal. M = P - ZZ' takes out the groups' means by P, and then the basis Z. So
    N = PSP + VTV', with V = [Z, PSZ] and T = [[Z'SZ, -I], [-I, 0]], and nothing is n by n.
    """
    groups, shares = model.design.groups, model.shares
    roots = np.sqrt(shares)[..., None]

    def centred(vectors: Array) -> Array:
        return vectors - roots * groups.sums(roots * vectors)[groups.codes]

    def gram(left: Array, right: Array) -> Array:
        return np.moveaxis(left, 0, -1) @ np.moveaxis(right, 0, -2)

    # Within a group, PSP has the entries s_i [i = j] + sqrt(share_i share_j) (b_i + b_j).
    b, shared = groups.sums(shares * s)[groups.codes] / 2 - s, a * shares
    first = np.sum(a * s + 2 * shared * b, axis=0)
    second = np.sum(a * s * (a * s + 4 * shared * b), axis=0) + 2 * np.sum(
        groups.sums(shared) * groups.sums(shared * b**2) + groups.sums(shared * b) ** 2, axis=0
    )

    Z = np.concatenate([model.nuisance, model.tested], axis=-1)
    SZ = s[..., None] * Z
    V, inner = np.concatenate([Z, centred(SZ)], axis=-1), gram(Z, SZ)
    identity = np.broadcast_to(np.eye(Z.shape[-1]), inner.shape)
    T = np.block([[inner, -identity], [-identity, 0 * identity]])
    AV = a[..., None] * V
    low_rank, PAV = T @ gram(V, AV), centred(AV)
    first += np.einsum("ckk->c", low_rank)
    second += 2 * np.einsum("ckl,clk->c", T, gram(PAV, s[..., None] * PAV))
    second += np.einsum("ckl,clk->c", low_rank, low_rank)
    return np.maximum(first**2 / np.maximum(second, 1e-300), 1)
