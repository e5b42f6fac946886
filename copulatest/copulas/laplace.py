"""Whether draws of Z have a copula's generator as their Laplace transform."""

import numpy as np

from copulatest._utils.validation import Array

# A p-value is at most u with the chance E[exp(-Z psi_inv(u))], which must be u.
CHECKED_AT = np.array([0.002, 0.01, 0.05, 0.2, 0.5, 0.8, 0.95])
N_CHECKED = 2**17
_LOG_ODDS = 25  # a right sampler fails at one u with a chance below 4 exp(-25), or 6e-11


def worst_margin(log_z: Array, log_t: Array) -> tuple[float, float] | None:
    """Return the u that the draws miss most clearly and their chance there, unless they miss none.

    `log_t` is log psi_inv of `CHECKED_AT`. The tolerance is the empirical Bernstein bound of Maurer
    and Pontil (2009), which holds for any law of terms in [0, 1].
    """
    terms, n = np.exp(-np.exp(log_t[:, None] + log_z)), len(log_z)
    chances, variances = terms.mean(axis=1), terms.var(axis=1, ddof=1)
    tolerances = np.sqrt(2 * variances * _LOG_ODDS / n) + 7 * _LOG_ODDS / (3 * (n - 1))
    misses = np.nan_to_num(np.abs(chances - CHECKED_AT) / tolerances)
    worst = misses.argmax()
    return (CHECKED_AT[worst], chances[worst]) if misses[worst] > 1 else None
