"""The linear step-up test of Benjamini and Hochberg."""

import numpy as np
from numpy.typing import ArrayLike

from copulatest._validation import Array, check_fraction, check_unit_values


def lsu(p: ArrayLike, q: float = 0.05) -> Array:
    """Run the linear step-up test along the last axis.

    Parameters
    ----------
    p : array-like
        P-values, one family or one in each row. NaN is never rejected and does not count in m.
    q : float, default=0.05
        The level.

    Returns
    -------
    ndarray of bool
        True where rejected.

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
    values = check_unit_values(p, "p")
    return step_up(np.atleast_1d(values), check_fraction(q, "q")).reshape(values.shape)


def step_up(p: Array, level: float | Array) -> Array:
    """Return the rejections for checked p-values, at one level or at one for each row."""
    ordered = np.sort(p, axis=-1)
    below = ordered <= _rank_fractions(p) * np.expand_dims(level, -1)
    return p <= np.max(ordered, axis=-1, where=below, initial=-1.0, keepdims=True)


def step_up_pvalues(p: Array) -> Array:
    """Return the lowest level at which each hypothesis is rejected."""
    order = np.argsort(p, axis=-1)
    ratios = np.take_along_axis(p, order, axis=-1) / _rank_fractions(p)
    adjusted = np.empty_like(p)
    np.put_along_axis(adjusted, order, np.fmin.accumulate(ratios[..., ::-1], -1)[..., ::-1], -1)
    return adjusted


def _rank_fractions(p: Array) -> Array:
    m = np.count_nonzero(~np.isnan(p), axis=-1, keepdims=True)
    return np.arange(1, p.shape[-1] + 1) / np.maximum(m, 1)
