"""The copula of any positive distribution."""

from functools import cached_property
from typing import cast

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import roots_sh_legendre

from copulatest._utils.validation import Array
from copulatest.copulas.base import ArchimedeanCopula, LogScaleCopula, ZSampler
from copulatest.copulas.distributions import LOG_RANGE, Distribution, checked_cdf, has_density
from copulatest.copulas.quadrature import Cdf, Quadrature, midpoint_quadrature, partition, support


class DistributionSampler(ZSampler):
    """Draws from the distribution of a `FrailtyCopula`."""

    family = "FrailtyCopula"

    def sample_log(self, copula: ArchimedeanCopula, n: int, rng: np.random.Generator) -> Array:
        """Return `n` draws of log Z."""
        law = cast(FrailtyCopula, copula).distribution
        draws = law.rvs(size=n, random_state=rng) if hasattr(law, "rvs") else law.sample(n, rng=rng)
        return np.log(draws)


class FrailtyCopula(LogScaleCopula):
    """The Archimedean copula whose Z has a given distribution.

    The generator is tabulated by quadrature, to about seven digits for values above 1e-12.

    Parameters
    ----------
    distribution : scipy.stats distribution
        Continuous or discrete, with its parameters set, and with all of its mass above zero.
    sampler : ZSampler, optional
        None means the distribution's own random variates.

    See Also
    --------
    ArchimedeanCopula : The base class, for a generator of your own.

    References
    ----------
    .. [1] Marshall and Olkin (1988). Families of multivariate distributions. Journal of the
       American Statistical Association 83, 834-841.

    Examples
    --------
    >>> from scipy import stats
    >>> from copulatest import FrailtyCopula
    >>> round(FrailtyCopula(stats.gamma(0.5, scale=2)).tau(), 4)  # Clayton with eta = 2
    0.5
    """

    sampler: ZSampler | None = DistributionSampler()

    def __init__(self, distribution: Distribution, sampler: ZSampler | None = None) -> None:
        self.distribution = distribution
        self.sampler = sampler

    def __setattr__(self, name: str, value: object) -> None:
        if name == "distribution":
            checked_cdf(value)
        super().__setattr__(name, value)

    def _log_z_cdf(self, log_z: Array) -> Array:
        # The factor keeps an atom at z when exp(log z) rounds to just below it.
        return self._cdf(np.exp(np.minimum(log_z, LOG_RANGE)) * (1 + 1e-15))

    def _psi_of_log(self, log_t: Array) -> Array:
        return np.exp(-np.exp(_extended(self._splines[0], log_t)))

    def _log_psi_inv(self, u: Array) -> Array:
        forward, backward = self._splines
        target = np.log(-np.log(u))
        log_t = _extended(backward, target)
        # One Newton step makes the two splines inverses of each other to rounding.
        inner = np.clip(target, backward.t[0], backward.t[-1])
        guess = backward(inner)
        return log_t - (forward(guess) - inner) / forward(guess, 1)

    @cached_property
    def _splines(self) -> tuple[BSpline, BSpline]:
        """log(-log psi) against log t, which is nearly straight, and its inverse."""
        nodes = self._laplace_quadrature()
        log_t = np.arange(-nodes.log_z[-1] - 30, 6 - nodes.log_z[0], 0.1)
        heights = []
        for value in log_t:
            exponents = -np.exp(np.minimum(nodes.log_z + value, LOG_RANGE))
            gap = np.expm1(exponents) @ nodes.weights
            log_psi = np.log1p(gap) if gap > -0.5 else np.log(np.exp(exponents) @ nodes.weights)
            heights.append(np.log(-log_psi))
            if log_psi < -70:
                break
        log_t = log_t[: len(heights)]
        return make_interp_spline(log_t, heights, k=5), make_interp_spline(heights, log_t, k=5)

    def _laplace_quadrature(self) -> Quadrature:
        """Return a quadrature with few nodes that is accurate for exp(-t Z) at every t."""
        low = max(support(self.log_z_cdf, tail=1e-40)[0], -LOG_RANGE)
        high = min(support(self.log_z_cdf)[1], LOG_RANGE / 2)
        if not has_density(self.distribution):
            return midpoint_quadrature(self.log_z_cdf, low, high, tolerance=1e-11)
        edges, values = partition(self.log_z_cdf, np.arange(low, high + 0.25, 0.25), 1e-5)
        nodes, gauss = roots_sh_legendre(4)
        log_z = edges[:-1, None] + np.outer(np.diff(edges), nodes)
        density = np.nan_to_num(self.distribution.pdf(np.exp(log_z)) * np.exp(log_z))
        shares = gauss * np.maximum(density, 1e-300)
        weights = shares / shares.sum(axis=1, keepdims=True) * np.diff(values)[:, None]
        weights[0, 0] += values[0]
        return Quadrature(log_z[weights > 0], weights[weights > 0] / weights.sum())

    @cached_property
    def _cdf(self) -> Cdf:
        return checked_cdf(self.distribution)


def _extended(spline: BSpline, x: Array) -> Array:
    """Evaluate a spline, continued as a straight line beyond its ends."""
    inner = np.clip(x, spline.t[0], spline.t[-1])
    return spline(inner) + (x - inner) * spline(inner, 1)
