"""Stand-ins: projections of the data that have no effect, but about the effect's noise.

An effect is u'x, where u is the tested regressor after the rest of the model is projected out, at
length 1. Its variance is the spectrum of u_t x_t at frequency 0. The r-th stand-in shows that
spectrum at a low frequency: it is u_t cos(pi r (t + 1/2) / n) for t = 0 .. n - 1 in time order,
made orthonormal to the model and to the earlier stand-ins.
"""

from collections.abc import Iterator

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.studies.linear_model.least_squares import orthonormal, remove

# Fewer cannot tell the kinds of memory apart. Further ones lie too far from frequency 0.
FEWEST_STAND_INS, MOST_STAND_INS = 8, 40
_NOTHING_NEW = 1e-6  # the length below which a direction lies within the earlier ones
_ROUNDING = 1e-10
# A gap of so many steps parts two campaigns. More of them are about as many as the cosines count.
_LONG_GAP, _MOST_LONG_GAPS = 10, MOST_STAND_INS // 2


def whole_directions(design: Design, steps: Array) -> Array:
    """Return the `directions` of a feature without gaps, and refuse too short a record."""
    if (whole := directions(design, steps, np.ones(len(steps), dtype=bool))) is None:
        raise ValueError(
            f"With time, the test needs {FEWEST_STAND_INS} steps beyond the parameters of y, "
            f"covariates and groups, to learn how much memory the noise has. These {len(steps)} "
            "rows leave fewer in the comparison. Use a longer record, or adjust for less."
        )
    return whole


def directions(design: Design, steps: Array, present: Array) -> Array | None:
    """Return u and its stand-ins as columns, for the samples that are `present`; None if too few.

    They are 0 in the other samples.
    """
    weights = present[:, None]

    def absorbed(values: Array) -> Array:
        return values * weights if design.flips_signs else design.groups.centre(values, weights)

    if (n := int(present.sum())) <= FEWEST_STAND_INS:
        return None
    nuisance = orthonormal(absorbed(design.nuisance))
    u = orthonormal(remove(nuisance, absorbed(design.tested[design.codes])))
    # Where u is 0, as in a group that has one class, a wave would leave only rounding errors.
    counted = np.abs(u[:, 0]) > _ROUNDING
    if counted.sum() >= n - 1:  # the middle of a trend is no such stretch
        counted = present
    if counted.sum() <= FEWEST_STAND_INS:  # as in a feature that lacks a whole period
        return None
    ranks, n = np.zeros(len(steps)), int(counted.sum())
    ranks[np.flatnonzero(counted)[np.argsort(steps[counted])]] = np.arange(n)
    waves = np.cos(np.outer(np.pi * (ranks + 0.5) / n, np.arange(min(MOST_STAND_INS + 1, n))))
    columns = remove(nuisance, absorbed(u * waves))
    while columns.shape[1] > FEWEST_STAND_INS:
        basis, triangle = np.linalg.qr(columns)
        if not (new := np.abs(lengths := np.diag(triangle)) > _NOTHING_NEW).all():
            columns = np.delete(columns, new.argmin(), axis=1)
            continue
        # Nearly collinear columns magnify rounding errors, so repeat until nothing changes.
        basis *= np.sign(lengths)
        if np.abs((columns := remove(nuisance, absorbed(basis))) - basis).max() < _ROUNDING:
            return _for_campaigns(columns, steps, present)
    return None


def _for_campaigns(directions: Array, steps: Array, present: Array) -> Array:
    """Where long gaps call for it, rotate the stand-ins to be uncorrelated in a random walk.

    Cosines nearly do that in an even record. But a jump between two campaigns shows in all of them,
    so a few jumps would count as many independent values. After the rotation each counts once.
    """
    order = np.flatnonzero(present)[np.argsort(steps[present])]
    gaps, stand_ins = np.diff(steps[order]), directions[:, 1:]
    if not (is_long := gaps >= _LONG_GAP).any() or is_long.sum() > _MOST_LONG_GAPS:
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
