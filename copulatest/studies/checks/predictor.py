"""A persistent predictor whose shocks move with the features' noise (Stambaugh 1999).

A high return lowers the next dividend yield. If the yield also has a long memory, the slope of
returns on it is biased upwards, although the noise has no memory at all.
"""

import numpy as np
from scipy.special import ndtri

from copulatest._utils.validation import Array
from copulatest._utils.warnings import looked_for, warn
from copulatest.inputs.times import is_trend

_BY_CHANCE = 1e-3  # that any feature's correlation with the shocks stands out
_HARMFUL = 0.25  # a bias in standard errors, which turns a one-sided 5 % into 8 %
_AT_UNIT_ROOT = 1.5  # the size of the mean of Dickey and Fuller's t, which limits that bias


def doubt_persistent_predictor(y: Array, residuals: Array, tail_sign: int) -> None:
    """Warn if the noise foretells the next shock of y.

    The rows are in time order, and the `residuals` have length 1. y has one column for all
    features, or one for each, with NaN in its gaps.
    """
    has_shocks = np.array([not is_trend(each[~np.isnan(each)]) for each in y.T])
    if not has_shocks.any():
        return
    looked_for("a predictor that follows the noise")
    pairs = ~np.isnan(y[:-1] + y[1:]) & has_shocks
    n, residuals = np.maximum(pairs.sum(axis=0), 3), residuals[:-1]
    earlier, later = (_standardised(each, pairs) for each in (y[:-1], y[1:]))
    rho = np.sum(earlier * later, axis=0)
    shocks = _standardised(later - rho * earlier, pairs)
    correlations = np.clip(np.sum(shocks * residuals, axis=0), -1 + 1e-12, 1 - 1e-12)
    # Bartlett's effective sample size, for two series that each have some memory left.
    memory = np.maximum(_lag_one(shocks) * _lag_one(residuals), 0)
    z = np.arctanh(np.abs(correlations)) * np.sqrt((n - 3) * (1 - memory) / (1 + memory))
    # An estimated autocorrelation is too low by (1 + 3 rho) / n, and the slope inherits that.
    in_errors = (1 + 3 * rho) / np.sqrt(n * np.maximum(1 - rho**2, 1e-12))
    biases = -correlations * np.minimum(in_errors, _AT_UNIT_ROOT)
    harm = tail_sign * biases if tail_sign else np.abs(biases)
    stands_out = z > -ndtri(_BY_CHANCE / 2 / max(len(z), 1))
    if not (biased := stands_out & (harm > _HARMFUL) & (rho > 0)).any():
        return
    remedy = "Confirm the discoveries with a test made for predictive regressions."
    if y.shape[1] == 1 and len(signs := set(np.sign(biases[stands_out]))) == 1:
        remedy = (
            "Add that change to the covariates, and pass "
            f"alternative={'greater' if signs == {1} else 'less'!r}."
        )
    warn(
        "persistent predictor",
        "The next change of y goes with the noise, as a dividend yield's does. That biases slopes "
        f"by up to {harm[biased].max():.1f} standard errors. {remedy}",
    )


def _standardised(values: Array, present: Array) -> Array:
    """Return the columns centred and at length 1, with 0 where they are absent or do not vary."""
    values = np.where(present, values, 0)
    values -= present * values.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    lengths = np.linalg.norm(values, axis=0)
    return values / np.where(lengths > 1e-9, lengths, np.inf)


def _lag_one(columns: Array) -> Array:
    return np.sum(columns[1:] * columns[:-1], axis=0)
