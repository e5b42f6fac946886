"""Values that are probably not on the scale that a test needs."""

from functools import partial

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import looked_for, warn
from copulatest.inputs.features import Features

_FEWEST_WITH_ZEROS = 0.005  # of the features
_LOG_GAP = 2  # standard deviations of all other values, between 0 and the lowest of them
_RAW_GAP = 1000  # no count and no logarithm starts so high
_MOST_AT_LOWEST = 0.1  # of a sample's other values; in sparse counts most of them stem from a 1
_FILL_VALUES = np.array([-999, -9999, -32768, 1e20, 9.96921e36])
# Any other value must come so often, and lie so many ranges of all the others away from them.
_FEWEST_FILLS, _FAR = 3, 10


def doubt_zeros(panel: Array) -> None:
    """Warn of zeros that lie far below all other values. Those of counts have neighbours."""
    zeros, positive = panel == 0, panel > 0
    mixed = zeros.any(axis=0) & positive.any(axis=0)
    if np.any(panel < 0) or mixed.sum() < max(_FEWEST_WITH_ZEROS * len(mixed), 2):
        return
    values = panel[positive]
    logarithms = values.max() < _RAW_GAP and values.min() > _LOG_GAP * values.std()
    if not (values.min() >= _RAW_GAP or (logarithms and np.any(values % 1))):
        return
    lowest = np.min(panel, axis=1, where=positive, initial=np.inf, keepdims=True)
    at_lowest = panel == lowest
    # The lowest of a sample's many values is a tie only if they are discrete.
    if (
        at_lowest.sum() - at_lowest.any(axis=1).sum() > _MOST_AT_LOWEST * len(values)
        or np.ptp(values) == 0
    ):
        return
    warn(
        "zeros",
        f"{zeros.mean():.1%} of the values are 0, and the lowest other is about "
        f"{values.min():.3g}, so the zeros look like missing values. If they are, they give false "
        "discoveries. Replace them by NaN: numpy.where(X == 0, numpy.nan, X).",
    )


def doubt_fill_values(features: Features, excerpt: Array) -> None:
    """Warn of one repeated value far from all others, as files write for a missing one."""
    looked_for("numbers that stand for missing values")
    for sign in (1, -1):
        top, count, second, bottom = _highest_values(features, excerpt, sign)
        varies = second > bottom  # apart from the highest value
        is_usual = np.isclose(sign * top[:, None], _FILL_VALUES, 1e-6).any(axis=1)
        filled = is_usual & ((top - second > second - bottom) | (~varies & (count > 1)))
        filled &= ~np.isnan(second)
        if not filled.any() and (highest := np.fmax.reduce(top)) != 0:
            filled = top == highest
            rest = np.fmax.reduce(np.where(filled, second, top))
            span = rest - np.fmin.reduce(np.where(bottom == highest, np.nan, bottom))
            filled &= (
                varies & (count[filled].sum() >= _FEWEST_FILLS) & (highest - rest > _FAR * span)
            )
        if filled.any():
            filled &= top == top[filled][0]
            value, name = sign * top[filled][0], features.title
            warn(
                "fill value",
                f"The value {value:g} stands {count[filled].sum():,.0f} times in {filled.sum():,} "
                "features, far from their other values, like a file's mark for a missing one. "
                "That gives false discoveries. "
                f"Replace it by NaN: numpy.where(numpy.isclose({name}, {value:g}), numpy.nan, "
                f"{name}).",
            )


def _highest_values(features: Features, excerpt: Array, sign: int) -> Array:
    """Return `_highest` of all columns, but read only those whose extreme may be a fill value."""
    if features.is_sparse:
        return _highest(sign, excerpt)
    bottom, top = sign * np.array([features.survey.low, features.survey.high])[::sign]
    found = np.array([top, np.ones(len(top)), top, bottom])
    suspects = np.isclose(sign * top[:, None], _FILL_VALUES, 1e-6).any(axis=1)
    if (highest := np.fmax.reduce(top)) != 0:
        rest = np.fmax.reduce(np.where(top == highest, np.nan, top))
        if not highest - rest <= _FAR * (rest - np.fmin.reduce(bottom)):
            suspects |= top == highest
    if suspects.any():
        read = features.map(partial(_highest, sign), np.flatnonzero(suspects))
        found[:, suspects] = np.hstack(read)
    return found


def _highest(sign: int, panel: Array) -> Array:
    """Return each column's highest value, how often that comes, the next lower, and the lowest."""
    is_top = (panel := sign * panel) == (top := np.fmax.reduce(panel))
    second = np.fmax.reduce(np.where(is_top, np.nan, panel))
    return np.array([top, is_top.sum(axis=0), second, np.fmin.reduce(panel)])
