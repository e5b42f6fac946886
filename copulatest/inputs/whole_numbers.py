"""Whether whole numbers that repeat stand for classes, or are measurements."""

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import fdtrc

from copulatest._utils.validation import Array

_FEW_VALUES = 10
_MOST_STRAYS = 2  # values of one sample that may be slips; more mark a small sample of measurements
# Codes count up from 0 or 1, but a fold may lack a few of them.
_HIGHEST_FIRST_CODE, _LEAST_FILLED = 2, 0.75
_BY_CHANCE = 1e-3  # that the frequencies of unordered classes follow a curve so well
_RARE = 3  # samples, to which the tail of a count thins out however large the study is


def are_classes(levels: Array, sizes: Array) -> bool:
    """Judge sorted `levels` with so many samples each, by what their folds have in common."""
    is_numeric = levels.dtype.kind in "iuf"
    counts_up = is_numeric and 0 <= levels[0] <= _HIGHEST_FIRST_CODE
    if len(levels) <= _FEW_VALUES:
        return bool(counts_up or np.sum(sizes == 1) <= _MOST_STRAYS)
    if not counts_up or len(levels) < _LEAST_FILLED * (float(levels[-1]) - float(levels[0]) + 1):
        return False
    return not _follow_a_curve(np.bincount((levels - levels[0]).astype(int), sizes))


def _follow_a_curve(frequencies: Array) -> bool:
    """Return whether the frequencies form a bell, as scores do, or thin out, as counts do."""
    places, logs = np.arange(len(frequencies)), np.log1p(frequencies)
    curve = Polynomial.fit(places, logs, 2)(places)
    is_bell = max(curve[0], curve[-1]) < curve.max() - np.log(2)
    if not (is_bell or frequencies.min() <= _RARE < frequencies.max()):
        return False
    df = len(logs) - 3
    error = max(np.sum((logs - curve) ** 2) / df, 1e-300)
    return bool(fdtrc(2, df, np.sum((curve - curve.mean()) ** 2) / 2 / error) < _BY_CHANCE)
