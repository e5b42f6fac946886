"""A sandwich correction for time series in which the rows that carry the effect are the noisy ones.

A short period or a skewed y puts most of the tested regressor u on a few rows. Slow cosines cannot
vary within those, so the stand-ins mostly show the noise of the others. With each row's variance w
and its mean square s^2 in the stand-ins, the effect's variance is too small by the *ratio*
sum(u^2 w) / sum(s^2 w).
"""

from typing import NamedTuple

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.studies.linear_model.sandwich import FITTED_EXACTLY

_FOURTH_MOMENT = 3  # of a normal shock


class Spread(NamedTuple):
    """Each feature's `ratio` with its degrees of freedom, and the standard error of its log.

    Noisy stretches make the stand-ins' own variance less sure. Its 1 / df has a part `crossed` from
    the products of different rows, and gains a part `squared` from each row's square.
    """

    ratio: Array
    df: Array
    error: Array
    crossed: Array
    squared: Array

    @staticmethod
    def blank(m: int) -> Array:
        """Return the fields as the rows of one array, for m features that need no correction."""
        return np.ones((5, m))


def mismatch(directions: Array) -> float:
    """Return the share of u^2 that s^2 does not cover, as a mean over the features."""
    return float(np.abs(np.subtract(*_row_shares(directions))).sum(axis=0).mean() / 2)


def innovations(residuals: Array) -> Array:
    """Return the shocks of an AR(1) fit to each column, whose rows are in time order.

    They show a row's variance far better than residuals that wander slowly.
    """
    earlier, later = residuals[:-1], residuals[1:]
    rho = np.sum(later * earlier, axis=0) / np.maximum(np.sum(residuals**2, axis=0), 1e-300)
    return np.vstack([np.sqrt(1 - rho**2) * residuals[0], later - rho * earlier])


def measure_spread(design: Design, order: Array, directions: Array, residuals: Array) -> Spread:
    """Measure it. `order` lists rows in time order, in a column for each set of `directions`."""

    def in_order(values: Array) -> Array:
        is_shared = order.shape[1] == 1
        return values[order[:, 0]] if is_shared else np.take_along_axis(values, order, axis=0)

    in_effect, in_stand_ins = map(in_order, _row_shares(directions))
    in_groups = 0 if design.flips_signs else 1 / design.groups.sizes[design.groups.codes]
    left = 1 - in_effect - (np.sum(design.nuisance**2, axis=1) + in_groups)[order]
    has_residual = left > FITTED_EXACTLY
    left = np.where(has_residual, left, np.inf)

    w = innovations(in_order(residuals)) ** 2 / left
    w = w / np.maximum(w.sum(axis=0) / np.maximum(has_residual.sum(axis=0), 1), 1e-300) + 1e-12
    np.copyto(w, 1, where=~has_residual)

    # Satterthwaite: the numerator adds sum(u^4) to 1 / df. The stand-ins resolve as many stretches
    # of time as they are, and add the cross products within those, which noisy stretches enlarge.
    seen, size = in_stand_ins * w, directions.shape[2] - 1
    stretches, total = np.add.reduceat(seen, np.arange(size) * len(order) // size), seen.sum(axis=0)
    squares = np.sum(seen**2, axis=0) / total**2
    crossed = np.sum(stretches**2, axis=0) / total**2 - squares
    # The kind of memory is judged from the same few stretches, so their excess counts twice.
    crossed += np.maximum(crossed - 1 / size, 0)
    df = 1 / np.clip(np.sum(in_effect**2 / left, axis=0), 1e-9, 1)
    error = np.maximum(np.sqrt(2) * np.linalg.norm(in_effect - in_stand_ins, axis=0), 1e-9)
    squared = np.maximum(squares / _FOURTH_MOMENT - np.sum(in_stand_ins**2, axis=0), 0)
    ratio = np.einsum("ij,ij->j", in_effect, w) / total
    return Spread(*np.broadcast_arrays(ratio, df, error, crossed, squared))


def _row_shares(directions: Array) -> tuple[Array, Array]:
    """Return u^2 and s^2, with the samples along the first axis."""
    stand_ins = directions[..., 1:]
    return directions[..., 0].T ** 2, np.vecdot(stand_ins, stand_ins).T / stand_ins.shape[2]
