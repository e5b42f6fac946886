"""The linear step-up test of Benjamini and Hochberg."""

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.validation import Array, check_fraction, check_unit_values, doubt_one_column

# Permutation p-values land exactly on the line, and 0.7 * 0.05 is a little below 0.035 in floating
# point. So a critical value is raised by the most that rounding can have cost it.
BEYOND_ROUNDING = 1 + 4 * np.finfo(float).eps


def lsu(p: ArrayLike, q: float = 0.05, *, axis: int | None = -1) -> Array:
    """Run the linear step-up test.

    Parameters
    ----------
    p : array-like
        P-values, one family or one in each row. NaN is never rejected and does not count in m.
    q : float, default=0.05
        The level.
    axis : int or None, default=-1
        The axis along which a family lies. None makes the whole array one family, as for a map.

    Returns
    -------
    ndarray of bool
        True where rejected, in the shape of `p`.

    See Also
    --------
    AdaptiveLSU : The same test at a level adapted to the dependence.

    References
    ----------
    .. [1] Benjamini and Hochberg (1995). Controlling the false discovery rate. Journal of the Royal
       Statistical Society B 57, 289-300.

    Examples
    --------
    >>> from copulatest import lsu
    >>> lsu([0.01, float("nan"), 0.04, 0.5], q=0.1)
    array([ True, False,  True, False])
    """
    values, q = check_unit_values(p, "p"), check_fraction(q, "q")
    if axis is None or values.ndim == 0:
        return step_up(values.ravel(), q).reshape(values.shape)
    families = np.moveaxis(values, axis, -1)
    if axis == -1:
        doubt_one_column(families, "For one family, pass axis=None.")
    return np.moveaxis(step_up(families, q), -1, axis)


def step_up(p: Array, level: float | Array) -> Array:
    """Return the rejections for checked p-values, at levels that broadcast with their rows."""
    ordered = np.sort(p, axis=-1)
    below = ordered <= _rank_fractions(p) * np.expand_dims(level, -1)
    return p <= np.where(below, ordered, -1.0).max(axis=-1, initial=-1.0, keepdims=True)


def step_up_pvalues(p: Array) -> Array:
    """Return the lowest level at which each hypothesis is rejected."""
    order = np.argsort(p, axis=-1)
    ratios = np.take_along_axis(p, order, axis=-1) / _rank_fractions(p)
    adjusted = np.empty_like(p)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(ratios[..., ::-1], -1)[..., ::-1], -1)
    return adjusted


def _rank_fractions(p: Array) -> Array:
    m = np.count_nonzero(~np.isnan(p), axis=-1, keepdims=True)
    return np.arange(1, p.shape[-1] + 1) / np.maximum(m, 1) * BEYOND_ROUNDING
