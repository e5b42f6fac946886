"""Counts at one common depth: rarefaction without its randomness.

Thinning a count k to the depth of the shallowest sample keeps each read with a chance p. The
harmonic number 1 + 1/2 + ... of what is left grows like a logarithm, and is defined at 0. Its mean
over all thinnings has the same expectation in every sample, whatever the law of the abundance is.
"""

from functools import cache

import numpy as np
from scipy.special import digamma, exp1

from copulatest._utils.validation import Array

_SURELY_SEEN = 30  # reads at the common depth, beyond which (1 - p)^k is below rounding
_LONGEST_TABLE = 2**16
_LOG_MEANS = -24.0, 4.0  # Ein(m) is m below these, and log m + gamma above, to ten digits
_STEPS_PER_UNIT = 512


def thinned_harmonics(counts: Array, chances: Array) -> Array:
    """Return the sum over j = 1..k of (1 - (1 - p)^j) / j, for each count k and its sample's p.

    Counts with fractions are interpolated.
    """
    values = np.empty(counts.shape)
    for row, own, p in zip(values, counts, chances, strict=True):
        j = np.arange(1, int(min(own.max(initial=0), _SURELY_SEEN / p, _LONGEST_TABLE)) + 2)
        with np.errstate(divide="ignore"):
            rate = -np.log1p(-p)
        table = np.r_[0, np.cumsum(-np.expm1(-rate * j) / j)]
        whole = np.minimum(own, j[-1] - 1).astype(np.intp)
        row[:] = table[whole] + (own - whole) * (table[whole + 1] - table[whole])
        beyond = np.flatnonzero(own > j[-1])
        # The whole series of (1 - p)^j / j is -log p, and an integral gives what k leaves of it.
        row[beyond] = digamma(own[beyond] + 1) + np.euler_gamma + np.log(p)
        if j[-1] * p < _SURELY_SEEN:
            row[beyond] += exp1(rate * (own[beyond] + 0.5))
    return values


def expected_harmonic(log_means: Array) -> Array:
    """Return Ein(m) = E1(m) + log m + gamma, the mean harmonic number of a Poisson count."""
    low, high = _LOG_MEANS
    table, places = _table(), (np.clip(log_means, low, high) - low) * _STEPS_PER_UNIT
    cells = places.astype(np.intp)
    inside = table[cells] + (places - cells) * (table[cells + 1] - table[cells])
    return inside + np.maximum(log_means - high, 0)


def log_mean_of(harmonics: Array) -> Array:
    """Return the log m whose expected harmonic number is the given one."""
    table, high = _table(), _LOG_MEANS[1]
    grid = _LOG_MEANS[0] + np.arange(len(table)) / _STEPS_PER_UNIT
    return np.where(
        harmonics > table[-2], high + harmonics - table[-2], np.interp(harmonics, table, grid)
    )


@cache
def _table() -> Array:
    low, high = _LOG_MEANS
    logs = low + np.arange(int((high - low) * _STEPS_PER_UNIT) + 2) / _STEPS_PER_UNIT
    m = np.exp(logs)
    # For a small m the three terms cancel, and the series is exact.
    return np.where(m < 1e-3, m - m**2 / 4 + m**3 / 18, exp1(m) + logs + np.euler_gamma)
