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
            return columns
    return None


def patterns(present: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each pattern of missing values in a mask, with the columns that have it."""
    if present.size and present.all():
        return iter([(present[:, 0], np.arange(present.shape[1]))])
    alike: dict[bytes, list[int]] = {}
    for column, key in enumerate(np.packbits(present.T, axis=1)):
        alike.setdefault(key.tobytes(), []).append(column)
    return ((present[:, columns[0]], np.array(columns)) for columns in alike.values())
