"""Quantiles of the j-th smallest of some null p-values under a copula.

Given Z, the j-th smallest of j + b - 1 p-values is psi(W / Z), where exp(-W) has the beta law with
the shapes j and b. So it is at most c with the chance E[P(log Z <= log W - log psi_inv(c))].
"""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.optimize.elementwise import find_root
from scipy.special import betaincinv, digamma, polygamma

from copulatest._utils.validation import Array
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.logspace import log1mexp
from copulatest.copulas.quadrature import partition, support

# Cells of log W in standard deviations: 0.02 wide at the centre, and out to 16, since one tail is
# exponential. A quantile is then right to about 1e-4.
_EDGES = np.sinh(np.linspace(-3.5, 3.5, 385))
_STEP = 0.03  # relative, in j or b, between the quantiles that are solved for and not interpolated
_EVERY_UP_TO = 20_000  # under independence, where a quantile is cheap


def order_quantiles(copula: ArchimedeanCopula, j: Array, b: Array, chance: float) -> Array:
    """Return the quantiles along a path on which j does not fall and b falls by one a step."""
    if copula.is_independence and (len(j) <= _EVERY_UP_TO or j[-1] == 1):
        return betaincinv(j, b, chance)
    # Only the offset from log E[W] is interpolated, which is small and smooth.
    centre, solved = np.log(digamma(j + b) - digamma(j)), _places_to_solve(j, b)
    if copula.is_independence:
        log_t = np.log(-np.log(betaincinv(j[solved], b[solved], chance)))
    else:
        log_t = _solve(copula, j[solved], b[solved], centre[solved], chance)
    return copula.psi_of_log(centre + np.interp(np.arange(len(j)), solved, log_t - centre[solved]))


def _places_to_solve(j: Array, b: Array) -> Array:
    """Return both ends of the path, and both sides of each step on a logarithmic grid of j or b."""
    steps = np.flatnonzero(np.diff(np.log(j) // _STEP) + np.diff(-np.log(b) // _STEP))
    return np.unique(np.r_[0, steps, steps + 1, len(j) - 1])


def _solve(copula: ArchimedeanCopula, j: Array, b: Array, centre: Array, chance: float) -> Array:
    """Return log psi_inv of each quantile."""
    spread = np.sqrt(polygamma(1, j) - polygamma(1, j + b)) / np.exp(centre)
    edges = centre[:, None] + np.outer(spread, _EDGES)
    log_w, widths = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges)
    log_density = log_w - j[:, None] * np.exp(log_w) + (b[:, None] - 1) * log1mexp(np.exp(log_w))
    masses = np.exp(log_density - log_density.max(axis=1, keepdims=True)) * widths
    densities = masses / masses.sum(axis=1, keepdims=True) / widths

    # The cdf of log Z is integrated over each cell, since an atom of Z makes it jump within one.
    low, high = support(copula.log_z_cdf)
    start = np.linspace(low, high, 257)
    log_z, cdf = partition(copula.log_z_cdf, start, tolerance=min(1e-7, 1e-5 * chance))
    line = make_interp_spline(
        np.r_[low - 1, log_z, high + 1, high + 2], np.r_[0, 0, cdf[1:], 1, 1], k=1
    )
    integral = line.antiderivative()

    def excess(log_t: Array, rows: Array) -> Array:
        cells = np.diff(integral(edges[rows] - log_t[:, None]))
        return np.einsum("ij,ij->i", cells, densities[rows]) - chance

    # Z lies outside these quantiles too rarely to bring the root out of this bracket.
    below, above = log_z[np.argmax(cdf > chance / 2) - 1], log_z[np.argmax(cdf > (1 + chance) / 2)]
    bracket = edges[:, 0] - above, edges[:, -1] - below
    return find_root(excess, bracket, args=(np.arange(len(j)),), tolerances={"xatol": 1e-7}).x
