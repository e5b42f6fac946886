"""Scattered gaps, which are bridged so that all features can share one set of stand-ins.

The effect always comes from the values that are present. Only its noise is judged with bridges.
"""

import numpy as np

from copulatest._utils.validation import Array

_MOST_LOST = 0.05  # of the rows, and of the weight that the effect and its stand-ins give them
_HIGHEST_RHO = 1 - 1e-9  # at which a bridge is a straight line


def kept_shares(present: Array, directions: Array) -> Array:
    """Return the share of the effect's weight that each column has; NaN if it lacks too much."""
    squares = directions**2
    weights = [squares[:, 0], squares[:, 1:].mean(axis=1), np.full(len(present), 1 / len(present))]
    lost = np.array(weights) @ ~present
    return np.where(lost.max(axis=0) <= _MOST_LOST, 1 - lost[0], np.nan)


def bridged(residuals: Array, present: Array) -> Array:
    """Fill the gaps of residuals in time order with what AR(1) noise would have there on average.

    That is 0 for white noise and a line for a random walk, whose gaps would else look like shocks.
    Between the values x and z, at the distances a and b, it is
    (rho^a (1 - rho^2b) x + rho^b (1 - rho^2a) z) / (1 - rho^(2a + 2b)).
    """
    values, n = np.where(present, residuals, 0).T.copy(), len(residuals)
    # Only pairs of neighbours that are both present tell of rho.
    changes = np.diff(values) * (present[1:] & present[:-1]).T
    jumps = np.einsum("ij,ij->i", changes, changes)
    rho = 1 - jumps / np.maximum(2 * np.einsum("ij,ij->i", values, values), 1e-300)
    columns, rows = np.nonzero(~present.T)
    is_first = np.r_[True, (np.diff(rows) != 1) | (np.diff(columns) != 0)]
    gap = np.cumsum(is_first) - 1
    before, after = rows[is_first][gap] - 1, rows[np.roll(is_first, -1)][gap] + 1
    rho = np.clip(rho, 0, _HIGHEST_RHO)[columns]
    back, on = rho ** (rows - before) * (before >= 0), rho ** (after - rows) * (after < n)
    x, z = values[columns, before], values[columns, after % n]
    values[columns, rows] = (back * (1 - on**2) * x + on * (1 - back**2) * z) / (
        1 - (back * on) ** 2
    )
    return values.T
