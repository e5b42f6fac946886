"""Functions on the log scale, where strong dependence cannot overflow a double."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array

# Below this exponent, 1 + exp(x) is 1 in double precision.
_NEGLIGIBLE = -37.0
_TOO_FAR_BELOW = _NEGLIGIBLE - 8  # so that thousands of such terms are still negligible
_STRETCH = 16


def log1mexp(x: ArrayLike) -> Array:
    """Return log(1 - exp(-x)) for x >= 0."""
    x = np.asarray(x, dtype=float)
    # The first form loses at most a digit down to 0.1, which leaves few values for the second.
    with np.errstate(divide="ignore"):
        result, small = np.asarray(np.log1p(-np.exp(-x))), x < 0.1
        result[small] = np.log(-np.expm1(-x[small]))
    return result


def cloglog_of_log(log_p: ArrayLike) -> Array:
    """Return log(-log(1 - p)) from log p."""
    log_p = np.asarray(log_p)
    with np.errstate(divide="ignore"):
        return np.where(log_p < _NEGLIGIBLE, log_p, np.log(-log1mexp(-log_p)))


def log1mexp_of_log(log_x: Array) -> Array:
    """Return log(1 - exp(-x)) from log x: the inverse of `cloglog_of_log`."""
    return np.where(log_x < _NEGLIGIBLE, log_x, log1mexp(np.exp(log_x)))


def floor_of_log(log_z: Array) -> Array:
    """Return floor(z) from log z, so that log(3) gives 3 whichever way it was rounded."""
    return np.floor(np.exp(np.minimum(log_z, 700)) * (1 + 1e-14))


def log_polynomial(log_coefficients: Array, log_x: Array) -> Array:
    """Return log(c_1 x + c_2 x^2 + ...) for positive coefficients."""
    if len(log_coefficients) == 1:
        return log_coefficients[0] + log_x
    result = np.empty(log_x.size)
    _log_polynomial(log_coefficients, log_x.ravel(), result)
    return result.reshape(log_x.shape)


def log_polylog(order: int, log_rate: Array) -> Array:
    """Return the log of the sum of k^(order - 1) exp(-k rate) over k >= 1.

    It equals the sum of (k - 1)! S(order, k) x^k with x = 1 / (exp(rate) - 1), whose terms are
    all positive.
    """
    log_x = -np.exp(log_rate) - log1mexp_of_log(log_rate)
    return log_polynomial(_polylog_coefficients(order), log_x)


@lru_cache(maxsize=4)
def _polylog_coefficients(order: int) -> Array:
    return log_stirling(order) + gammaln(np.arange(1, order + 1))


@lru_cache(maxsize=16)
def log_stirling(n: int, row_weight: float = 0.0, column_weight: float = 1.0) -> Array:
    """Return log T(n, 1..n) for T(i + 1, k) = (i row_weight + k column_weight) T(i, k) + T(i, k-1).

    The defaults give the Stirling numbers of the second kind.
    """
    logs, ratios, growth = np.zeros(n), np.ones(n), np.empty((2, n + 1))
    ratios[0] = 0
    # Sixteen rows at a time: their growth fits in a double, and Ctrl-C is heard in between.
    for row in range(1, n, 16):
        stop = min(row + 16, n)
        growth[:, : stop + 1] = 0
        growth[0, 1 : row + 1] = 1
        _grow_rows(growth, ratios, row, stop, row_weight, column_weight)
        grown = growth[(stop - row) % 2, : stop + 1]
        logs[row:stop] = logs[row - 1]
        logs[:stop] += np.log(grown[1:])
        ratios[:stop] *= grown[:-1] / grown[1:]
        ratios[:stop] *= ratios[:stop] > 1e-200  # subnormal numbers are slow
    logs.flags.writeable = False
    return logs


@kernel
def _log_polynomial(log_coefficients: Array, log_x: Array, result: Array) -> None:
    """The terms rise to one sharp peak, so a coarse scan finds the stretches that count."""
    last = len(log_coefficients) - 1
    for i in range(len(log_x)):
        x = log_x[i]
        top, total = log_coefficients[last] + x * (last + 1), 0.0
        for k in range(0, last, _STRETCH):
            term = log_coefficients[k] + x * (k + 1)
            top = top if term < top else term
        for start in range(0, last + 1, _STRETCH):
            stop = start + _STRETCH if start + _STRETCH <= last else last + 1
            end = stop if stop <= last else last
            left, right = (
                log_coefficients[start] + x * (start + 1),
                log_coefficients[end] + x * (end + 1),
            )
            if left > top + _TOO_FAR_BELOW or right > top + _TOO_FAR_BELOW:
                for k in range(start, stop):
                    term = log_coefficients[k] + x * (k + 1)
                    if term > top:  # the peak may lie far above the scan
                        top, total = term, total * math.exp(top - term)
                    total += math.exp(term - top)
        result[i] = top + math.log(total) if total > 0 else top


@kernel
def _grow_rows(
    growth: Array, ratios: Array, start: int, stop: int, row_weight: float, column_weight: float
) -> None:
    """Advance T(i, k) / T(start, k) from one row of `growth` to the other, with k counting from 1.

    `ratios` holds T(start, k - 1) / T(start, k); a new k is measured against the last old one.
    That needs no logarithm and no division, and every operation is on positive numbers.
    """
    for i in range(start, stop):
        old, new = growth[(i - start) & 1], growth[(i - start + 1) & 1]
        for k in range(i + 1):
            new[k + 1] = (i * row_weight + np.int32(k + 1) * column_weight) * old[k + 1] + ratios[
                k
            ] * old[k]
