"""A persistent predictor whose shocks move with the features' noise (Stambaugh 1999).

A high return lowers the next dividend yield. If the yield also has a long memory, the slope of
returns on it is biased upwards, although the noise has no memory at all.
"""

import numpy as np
from scipy.special import ndtri

from copulatest._utils.validation import Array
from copulatest._utils.warnings import looked_for, warn
from copulatest.inputs.design import Design
from copulatest.inputs.times import is_trend
from copulatest.studies.linear_model.least_squares import orthonormal, remove, unit_residuals

_BY_CHANCE = 1e-3  # that any feature's correlation with the shocks stands out
_HARMFUL = 0.25  # a bias in standard errors, which turns a one-sided 5 % into 8 %
_AT_UNIT_ROOT = 1.5  # the size of the mean of Dickey and Fuller's t, which limits that bias


def doubt_persistent_predictor(design: Design, order: Array, panel: Array, tail_sign: int) -> None:
    """Warn if the noise foretells the next shock of y. `order` lists the rows in time order."""
    if not design.continuous:
        return
    y, n = design.tested[design.codes[order], 0], len(order) - 1
    if is_trend(y):  # a trend has no shocks
        return
    looked_for("a predictor that follows the noise")
    shocks = remove(orthonormal(np.c_[np.ones(n), y[:-1]]), y[1:, None])[:, 0]
    residuals = unit_residuals(design, panel)[0][order[:-1]]
    if not residuals.size or (length := np.linalg.norm(shocks)) < 1e-9:
        return
    shocks /= length
    correlations = np.clip(shocks @ residuals, -1 + 1e-12, 1 - 1e-12)
    # Bartlett's effective sample size, for two series that each have some memory left.
    memory = np.maximum((shocks[1:] @ shocks[:-1]) * np.sum(residuals[1:] * residuals[:-1], 0), 0)
    z = np.arctanh(np.abs(correlations)) * np.sqrt((n - 3) * (1 - memory) / (1 + memory))
    # An estimated autocorrelation is too low by (1 + 3 rho) / n, and the slope inherits that.
    rho = float(np.corrcoef(y[:-1], y[1:])[0, 1]) if np.ptp(y[:-1]) else 0.0
    biases = -correlations * min((1 + 3 * rho) / np.sqrt(n * max(1 - rho**2, 1e-12)), _AT_UNIT_ROOT)
    harm = tail_sign * biases if tail_sign else np.abs(biases)
    stands_out = z > -ndtri(_BY_CHANCE / 2 / len(z))
    if rho <= 0 or not (biased := stands_out & (harm > _HARMFUL)).any():
        return
    remedy = "Confirm the discoveries with a test made for predictive regressions."
    if len(signs := set(np.sign(biases[stands_out]))) == 1:
        remedy = (
            "Add that change to the covariates, and pass "
            f"alternative={'greater' if signs == {1} else 'less'!r}."
        )
    warn(
        "persistent predictor",
        "The next change of y goes with the noise, as a dividend yield's does. That biases slopes "
        f"by up to {harm[biased].max():.1f} standard errors. {remedy}",
    )
