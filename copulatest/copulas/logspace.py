"""Functions on the log scale, where strong dependence cannot overflow a double."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln

from copulatest._compile import kernel
from copulatest._validation import Array

# Below this exponent, 1 + exp(x) is 1 in double precision.
_NEGLIGIBLE = -37.0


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
    return _log_polynomial(log_coefficients, log_x.ravel()).reshape(log_x.shape)


def log_polylog(order: int, log_rate: Array) -> Array:
    """Return the log of the sum of k^(order - 1) exp(-k rate) over k >= 1.

    It equals the sum of (k - 1)! S(order, k) x^k with x = 1 / (exp(rate) - 1), whose terms are
    all positive.
    """
    log_x = -np.exp(log_rate) - log1mexp_of_log(log_rate)
    return log_polynomial(log_stirling(order) + gammaln(np.arange(1, order + 1)), log_x)


@lru_cache(maxsize=16)
def log_stirling(n: int, row_weight: float = 0.0, column_weight: float = 1.0) -> Array:
    """Return log T(n, 1..n) for T(i + 1, k) = (i row_weight + k column_weight) T(i, k) + T(i, k-1).

    The defaults give the Stirling numbers of the second kind.
    """
    logs, ratios = np.zeros(n), np.zeros(n)
    # Sixteen rows at a time: their growth fits in a double, and Ctrl-C is heard in between.
    for row in range(1, n, 16):
        stop = min(row + 16, n)
        logs[:stop] += np.log(_grow_rows(ratios, row, stop, row_weight, column_weight))
    logs.flags.writeable = False
    return logs


@kernel
def _log_polynomial(log_coefficients: Array, log_x: Array) -> Array:
    """The terms peak sharply, so only those near the largest are exponentiated."""
    result = np.empty(len(log_x))
    for i in range(len(log_x)):
        terms = log_coefficients + log_x[i] * np.arange(1, len(log_coefficients) + 1)
        top, total = terms.max(), 0.0
        for term in terms:
            if term - top > 2 * _NEGLIGIBLE:
                total += np.exp(term - top)
        result[i] = top + np.log(total) if np.isfinite(top) else top
    return result


@kernel
def _grow_rows(
    ratios: Array, start: int, stop: int, row_weight: float, column_weight: float
) -> Array:
    """Advance the ratios T(i, k - 1) / T(i, k) and return the factor by which each T(., k) grew.

    Ratios need no logarithm in the inner loop, and every operation is on positive numbers.
    """
    growth, factor = np.ones(stop), np.empty(stop)
    for i in range(start, stop):
        for k in range(i):
            factor[k] = i * row_weight + (k + 1) * column_weight + ratios[k]
            growth[k] *= factor[k]
        for k in range(i - 1):
            ratio = ratios[k + 1] * factor[k] / factor[k + 1]
            ratios[k + 1] = ratio if ratio > 1e-200 else 0.0  # subnormal numbers are slow
        ratios[i] = factor[i - 1]
    return growth
