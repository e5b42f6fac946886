"""Stand-ins: projections of the data that have no effect, but about the effect's noise.

An effect is u'x, where u is the tested regressor after the rest of the model is projected out, at
length 1. Its variance is the spectrum of u_t x_t at frequency 0. The r-th stand-in shows that
spectrum at a low frequency: it is u_t cos(pi r (t + 1/2) / n) for t = 0 .. n - 1 in time order,
made orthonormal to the model and to the earlier stand-ins.

*Directions* have the shape (features, samples, 1 + stand-ins), with u first. They are 0 in the
samples that a feature lacks. If the first axis has the length 1, all features share them.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.studies.linear_model.least_squares import orthonormal

# Fewer cannot tell the kinds of memory apart. Further ones lie too far from frequency 0.
FEWEST_STAND_INS, MOST_STAND_INS = 8, 40
_NOTHING_NEW = 1e-6  # the length below which a direction lies within the earlier ones
_ROUNDING = 1e-10
_AT_ONCE = 2**19  # values of directions, which stay near the processor's cache
# A gap of so many steps parts two campaigns. More of them are about as many as the cosines count.
LONG_GAP, _MOST_LONG_GAPS = 10, MOST_STAND_INS // 2


def typical_directions(design: Design, steps: Array, regressors: Array) -> Array:
    """Return the directions of those `regressors` that have the most; refuse too short a record."""
    found = [each for _, each in directions_of(design, steps, regressors)]
    if not found:
        raise ValueError(
            f"With time, the test needs {FEWEST_STAND_INS} steps beyond the parameters of y, "
            f"covariates and groups, to learn how much memory the noise has. These {len(steps)} "
            "rows leave fewer in the comparison. Use a longer record, or adjust for less."
        )
    most = max(each.shape[2] for each in found)
    return np.concatenate([each for each in found if each.shape[2] == most])


def directions_of(design: Design, steps: Array, regressors: Array) -> Iterator[tuple[Array, Array]]:
    """Yield some columns of `regressors` at a time, with their directions.

    A regressor is NaN where its feature has no value. Those that come together have equally many
    values and stand-ins, and one with too few does not come at all.
    """
    present = ~np.isnan(regressors)
    sizes, width = present.sum(axis=0), max(_AT_ONCE // (len(steps) * MOST_STAND_INS), 1)
    for size in np.unique(sizes[sizes > FEWEST_STAND_INS]):
        alike = np.flatnonzero(sizes == size)
        for columns in np.split(alike, range(width, len(alike), width)):
            own = present[:, columns]
            model = _Nuisance.of(design, None if own.all() else own)
            u = model.remove(np.nan_to_num(regressors[:, columns]).T[..., None])
            u = orthonormal(u.swapaxes(0, 1)).swapaxes(0, 1)
            waves = model.remove(u * _cosines(steps, u[..., 0], own.T))
            for some, found in _made_orthonormal(waves, model, np.arange(len(columns))):
                if np.ptp(steps) >= size + LONG_GAP - 2:  # so that a gap may be long
                    found[:] = [
                        _for_campaigns(x, steps, own[:, j])
                        for x, j in zip(found, some, strict=True)
                    ]
                yield columns[some], found


class _Nuisance(NamedTuple):
    """The groups and covariates of a design, on the samples that each feature has `present`."""

    design: Design
    present: Array | None
    basis: Array

    @classmethod
    def of(cls, design: Design, present: Array | None) -> Self:
        model = cls(design, present, design.nuisance[None])
        basis = orthonormal(model._absorb(model.basis).swapaxes(0, 1))
        return model._replace(basis=basis.swapaxes(0, 1))

    def take(self, features: Array) -> Self:
        if self.present is None:
            return self
        return self._replace(present=self.present[:, features], basis=self.basis[features])

    def remove(self, values: Array) -> Array:
        values = self._absorb(values)
        return values - self.basis @ (self.basis.mT @ values) if self.basis.size else values

    def _absorb(self, values: Array) -> Array:
        weights = None if self.present is None else self.present[..., None]
        if self.design.flips_signs:
            return values if weights is None else values * weights.swapaxes(0, 1)
        return self.design.groups.centre(values.swapaxes(0, 1), weights).swapaxes(0, 1)


def _cosines(steps: Array, u: Array, present: Array) -> Array:
    """Return the slowest cosines over the samples that count for each row of u, in time order."""
    # Where u is 0, as in a group that has one class, a wave would leave only rounding errors.
    counted = np.abs(u) > _ROUNDING
    is_no_stretch = counted.sum(axis=1) >= present.sum(axis=1) - 1  # as the middle of a trend
    counted[is_no_stretch] = present[is_no_stretch]
    counted = counted[:1] if np.all(counted == counted[0]) else counted
    order, sizes = np.argsort(steps), counted.sum(axis=1, keepdims=True)
    ranks = np.cumsum(counted[:, order], axis=1)[:, np.argsort(order)] - 1
    angles = np.pi * (ranks + 0.5) / np.maximum(sizes, 1)
    return np.cos(angles[..., None] * np.arange(min(MOST_STAND_INS + 1, sizes.max())))


def _made_orthonormal(
    waves: Array, model: _Nuisance, features: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield features with their directions, without any wave that lies within the earlier ones."""
    if (size := waves.shape[2]) <= FEWEST_STAND_INS or not len(features):
        return
    bases, triangles = np.linalg.qr(waves)
    lengths = np.diagonal(triangles, axis1=1, axis2=2)
    is_new = np.abs(lengths) > _NOTHING_NEW
    n_good = np.where(is_new.all(axis=1), size, is_new.argmin(axis=1))
    for good in np.unique(n_good):
        own = n_good == good
        if is_new[own, good:].any():  # later waves can take the place of this one
            again = np.delete(waves[own], good, axis=2)
            yield from _made_orthonormal(again, model.take(own), features[own])
        elif good > FEWEST_STAND_INS:
            # Nearly collinear waves magnify rounding errors, so repeat until nothing changes.
            basis = bases[own, :, :good] * np.sign(lengths[own, None, :good])
            found = (rest := model.take(own)).remove(basis)
            if (done := np.abs(found - basis).max(axis=(1, 2)) < _ROUNDING).any():
                yield features[own][done], found[done]
            yield from _made_orthonormal(found[~done], rest.take(~done), features[own][~done])


def _for_campaigns(directions: Array, steps: Array, present: Array) -> Array:
    """Where long gaps call for it, rotate the stand-ins to be uncorrelated in a random walk.

    Cosines nearly do that in an even record. But a jump between two campaigns shows in all of them,
    so a few jumps would count as many independent values. After the rotation each counts once.
    """
    order = np.flatnonzero(present)[np.argsort(steps[present])]
    gaps, stand_ins = np.diff(steps[order]), directions[:, 1:]
    if not (is_long := gaps >= LONG_GAP).any() or is_long.sum() > _MOST_LONG_GAPS:
        return directions
    # What the walk's change over each gap adds to each stand-in.
    loadings = np.sqrt(gaps)[:, None] * np.cumsum(stand_ins[order], axis=0)[:-1]
    if np.sum(loadings[is_long] ** 2) < np.sum(loadings[~is_long] ** 2):
        return directions
    slowest_first = np.linalg.svd(loadings, full_matrices=False).Vh
    signs = np.where(
        slowest_first.sum(axis=1) < 0, -1, 1
    )  # which features with other gaps must share
    return np.column_stack([directions[:, 0], stand_ins @ slowest_first.T * signs])


def patterns(present: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each pattern of missing values in a mask, with the columns that have it."""
    if present.size and present.all():
        return iter([(present[:, 0], np.arange(present.shape[1]))])
    alike: dict[bytes, list[int]] = {}
    for column, key in enumerate(np.packbits(present.T, axis=1)):
        alike.setdefault(key.tobytes(), []).append(column)
    return ((present[:, columns[0]], np.array(columns)) for columns in alike.values())
