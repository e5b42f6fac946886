"""Cubic interpolation through a few dozen points.

The values are those of scipy's `CubicSpline` and `PchipInterpolator`. A search for the level builds
a thousand such curves, and those classes would spend a quarter of its time on their checks.
"""

import numpy as np
from scipy.interpolate import splev, splrep

from copulatest._utils.validation import Array


def cubic_spline(x: Array, y: Array, at: Array) -> Array:
    """Return the not-a-knot spline through the points, of which `x` increases."""
    return splev(at, splrep(x, y, k=min(len(x) - 1, 3), s=0))


def monotone_cubic(x: Array, y: Array, at: Array) -> Array:
    """Return the curve of Fritsch and Butland (1984) through three or more points.

    It is monotone between any two of them. `at` lies within the range of `x`.
    """
    widths = x[1:] - x[:-1]
    secants = (y[1:] - y[:-1]) / widths
    before, after = secants[:-1], secants[1:]
    first, second = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    slopes, product = np.zeros(len(x)), before * after
    # A weighted harmonic mean of the secants on both sides, or 0 at a turning point.
    np.divide(
        (first + second) * product, first * after + second * before, slopes[1:-1], where=product > 0
    )
    slopes[0] = _end_slope(*widths[:2], *secants[:2])
    slopes[-1] = _end_slope(*widths[:-3:-1], *secants[:-3:-1])

    i = x[1:-1].searchsorted(at, side="right")
    offset, secant = at - x[i], secants[i]
    share, left, right = offset / widths[i], slopes[i] - secant, slopes[i + 1] - secant
    return y[i] + offset * (secant + (1 - share) * (left - share * (left + right)))


def _end_slope(width: float, next_width: float, secant: float, next_secant: float) -> float:
    """Return the slope of the parabola through the last three points, kept from overshooting."""
    slope = secant + width * (secant - next_secant) / (width + next_width)
    if slope * secant <= 0:
        return 0.0
    return 3 * secant if abs(slope) > 3 * abs(secant) else slope
