"""Smyth's empirical Bayes variances, with a trend on the features' means, as in R's limma."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import orth
from scipy.special import digamma, fdtrc, zeta
from scipy.stats import chi2

from copulatest._utils.validation import Array

FLOOR = 1e-5  # of the median variance: the log of a variance near 0 would dominate the fit
# A variance this far below the trend is in other units, unless so few values make that likely.
_OTHER_UNITS, _BY_CHANCE = 1e-3, 1e-6
_IMPOSSIBLE_IN_A_STUDY = 0.01  # the chance that any of its features has so high a variance
NEARLY_NORMAL = 1e9  # degrees of freedom that stand in for infinity, where F has no formula
_MOST_ROUNDS = 10
_FEATURES_FOR_EACH_KNOT = 3, 6, 30  # the trend gains a degree of freedom at each
_LAST_STEP = 1e-7  # relative; Newton's method squares its error, so the next would change nothing
_NEWTON_STEPS = 8  # from Smyth's start, the inverse of trigamma is then exact to rounding


def trend_basis(means: Array | None, m: int) -> Array:
    """Return an orthonormal basis of natural cubic splines in the means, or of a constant."""
    if means is not None:
        size = min(1 + sum(m >= each for each in _FEATURES_FOR_EACH_KNOT), len(np.unique(means)))
        if size > 1:
            unit = (means - means.min()) / np.ptp(means)
            knots = np.unique(np.quantile(unit, np.linspace(0, 1, size)))
            return orth(CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(unit))
    return np.full((m, 1), max(m, 1) ** -0.5)


def in_common_units(log_totals: Array, df: Array, means: Array | None) -> Array:
    """Return False for features whose total variance is orders of magnitude below the trend.

    The prior would drown them. No label enters a total variance, so leaving them out biases no
    test, and a feature that the model merely fits exactly stays in.
    """
    distinct, which = np.unique(df, return_inverse=True)
    lowest = np.log(np.minimum(chi2.ppf(_BY_CHANCE, distinct) / distinct, _OTHER_UNITS))[which]
    shared = log_totals - np.median(log_totals) > np.minimum(lowest, np.log(FLOOR))
    for _ in range(_MOST_ROUNDS):  # those that are left in still pull the trend down
        basis = trend_basis(None if means is None else means[shared], shared.sum())
        above = log_totals[shared] - basis @ (log_totals[shared] @ basis) > lowest[shared]
        if above.all():
            break
        shared[np.flatnonzero(shared)] = above
    return shared


def fit_prior(variances: Array, df: Array, basis: Array, floor: float) -> tuple[Array, Array]:
    """Return the prior's variance for each feature, and its df d0, for each row of variances.

    `df` has one value d for each column, or one for all. With e = log s^2 - digamma(d / 2) +
    log(d / 2), the trend is its least squares fit, and trigamma(d0 / 2) is what the residual
    variance has beyond the mean of trigamma(d / 2).
    """
    m, rank = basis.shape
    if m <= rank:
        return variances.copy(), np.zeros((len(variances), 1))
    distinct, which, counts = np.unique(df / 2, return_inverse=True, return_counts=True)
    # Null rows are many, so two arrays serve all steps.
    e = np.maximum(variances, floor)
    plain_mean = e.mean(axis=1, keepdims=True) if rank == 1 else None
    np.log(e, out=e)
    e -= (digamma(distinct) - np.log(distinct))[which]
    trend = e @ basis
    squares = np.einsum("ij,ij->i", e, e) - np.sum(trend**2, axis=1)
    excess = squares / (m - rank) - zeta(2, distinct) @ counts / len(df)
    finite = excess[:, None] > 0
    half = _trigamma_inverse(np.where(finite, excess[:, None], 1))
    trend += np.where(finite, digamma(half) - np.log(half), 0) * basis.sum(axis=0)
    prior = np.exp(np.matmul(trend, basis.T, out=e), out=e)
    if plain_mean is not None:  # one variance for all, of which that is the better estimate
        prior = np.where(finite, prior[:, :1], plain_mean)
    return prior, np.where(finite, 2 * half, np.inf)


def too_high_for_the_prior(variances: Array, df: Array, basis: Array, floor: float) -> Array:
    """Return which variances lie so far above the prior that it makes them all but impossible."""
    prior, prior_df = fit_prior(variances[None], df, basis, floor)
    with np.errstate(divide="ignore", invalid="ignore"):
        chances = fdtrc(df, min(prior_df.item(), NEARLY_NORMAL), variances / prior[0])
    return chances < min(_BY_CHANCE, _IMPOSSIBLE_IN_A_STUDY / max(len(variances), 1))


def _trigamma_inverse(x: Array) -> Array:
    """Solve trigamma(y) = x by Newton's method on 1 / trigamma, which is nearly straight."""
    y = np.where(x > 1, x**-0.5, 0.5 + 1 / x)
    for _ in range(_NEWTON_STEPS):
        trigamma, slope = zeta(2, y), -2 * zeta(3, y)  # as polygamma gives them, but far sooner
        y += (step := trigamma * (1 - trigamma / x) / slope)
        if np.all(np.abs(step) < _LAST_STEP * y):
            break
    return y
