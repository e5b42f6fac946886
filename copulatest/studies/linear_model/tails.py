"""Tail probabilities: exact for observed statistics, from a table for resampled ones."""

from functools import lru_cache

import numpy as np
from scipy.special import fdtrc, stdtr

from copulatest._utils.compile import helper, kernel
from copulatest._utils.validation import Array

# The sign of the statistics that count as effects under each alternative; 0 stands for both.
TAIL_SIGNS = {"two-sided": 0, "greater": 1, "less": -1}
_CELLS = 2048
_STRIP = 512  # values that stay in the processor's first cache
_MIDDLE = 3.0  # the statistic at the middle of the table


def t_tail(t: Array, df: Array | float, tail_sign: int) -> Array:
    """Return the exact p-value of a t statistic."""
    return stdtr(df, -tail_sign * t) if tail_sign else 2 * stdtr(df, -np.abs(t))


def share_beyond(pooled: Array, t: Array, signs: Array | int) -> Array:
    """Return the share of sorted statistics from t on, t included; upwards for the sign 1."""
    above, below = len(pooled) - pooled.searchsorted(t), pooled.searchsorted(t, "right")
    return (1 + np.where(np.greater(signs, 0), above, below)) / (1 + len(pooled))


def tabulated_tail(
    t: Array, df: Array | float, tail_sign: int, df_range: tuple[float, float], rank: int = 1
) -> Array:
    """Overwrite t statistics, or roots of F statistics with `rank` > 1, with their p-values.

    The table is linear in t / (t + 3) and in 1 / df. Its relative error is below 1e-3 for
    p-values above 1e-6, and it spares an incomplete beta function for each value.
    """
    table, first, per_row = _table(*df_range, rank)
    flat = t.reshape(-1)
    if len(table) == 1:
        _look_up(flat, table[0], tail_sign, np.empty(_STRIP))
    elif np.shape(df) == (len(t), 1):
        heights = np.clip((1 / np.ravel(df) - first) * per_row, 0, len(table) - 1)
        lower = np.fmin(heights, len(table) - 2).astype(int)
        _look_up_by_row(t, table, lower, heights - lower, tail_sign, np.empty(_STRIP))
    else:
        each_df = np.asarray(df) if np.shape(df) == t.shape else np.full(t.shape, df)
        _look_up_between(flat, each_df.reshape(-1), table, first, per_row, tail_sign)
    return t


@lru_cache(maxsize=16)
def _table(low: float, high: float, rank: int) -> tuple[Array, float, float]:
    span = 1 / low - 1 / high
    n_rows = int(np.clip(span / 0.0007, 24, 512)) if span else 1
    with np.errstate(divide="ignore"):
        df = 1 / np.linspace(1 / high, 1 / low, n_rows)[:, None]
    t = _MIDDLE * np.arange(_CELLS) / (_CELLS - np.arange(_CELLS))
    tails = t_tail(t, df, 0) if rank == 1 else fdtrc(rank, df, t**2)
    return np.pad(tails, ((0, 0), (0, 2))), 1 / high, (n_rows - 1) / span if span else 0.0


@helper
def _position(t: float) -> float:
    return _CELLS - _CELLS * _MIDDLE / (abs(t) + _MIDDLE)


@helper
def _place(position: float) -> tuple[int, float]:
    cell = int(position) if position >= 0 else 0  # NaN stays NaN through the fraction
    return cell, position - cell


@helper
def _one_or_both(two_sided: float, t: float, tail_sign: int) -> float:
    if tail_sign == 0:
        return two_sided
    return two_sided / 2 if tail_sign * t > 0 else 1 - two_sided / 2


@helper
def _read_between(table: Array, row: int, weight: float, position: float) -> float:
    """Read the table at this position, and this `weight` of the way from one row to the next."""
    cell, share = _place(position)
    below, above = np.uint64(row), np.uint64(row + 1)
    left, right = np.uint64(cell), np.uint64(cell + 1)
    near = table[below, left] + share * (table[below, right] - table[below, left])
    far = table[above, left] + share * (table[above, right] - table[above, left])
    return near + weight * (far - near)


@kernel
def _look_up(t: Array, table: Array, tail_sign: int, positions: Array) -> None:
    """The divisions have a loop of their own, in which they run as vector instructions."""
    for start in range(0, len(t), _STRIP):
        part = t[start : start + _STRIP]
        for i in range(len(part)):
            positions[i] = _position(part[i])
        for i in range(len(part)):
            cell, share = _place(positions[i])
            near, far = table[np.uint64(cell)], table[np.uint64(cell + 1)]
            part[i] = _one_or_both(near + share * (far - near), part[i], tail_sign)


@kernel
def _look_up_by_row(
    t: Array, table: Array, lower: Array, weights: Array, tail_sign: int, positions: Array
) -> None:
    """Each row of `t` reads between the table's row `lower` and the next."""
    for row in range(len(t)):
        below, weight = lower[row], weights[row]
        for start in range(0, t.shape[1], _STRIP):
            width = _STRIP if start + _STRIP < t.shape[1] else t.shape[1] - start
            for i in range(width):
                positions[i] = _position(t[row, np.uint64(start + i)])
            for i in range(width):
                j, tail = np.uint64(start + i), _read_between(table, below, weight, positions[i])
                t[row, j] = _one_or_both(tail, t[row, j], tail_sign)


@kernel
def _look_up_between(
    t: Array, df: Array, table: Array, first: float, per_row: float, tail_sign: int
) -> None:
    for i in range(len(t)):
        height = (1 / df[i] - first) * per_row
        row = int(min(height, len(table) - 2)) if height >= 0 else 0
        weight = min(max(height - row, 0.0), 1.0)
        t[i] = _one_or_both(_read_between(table, row, weight, _position(t[i])), t[i], tail_sign)
