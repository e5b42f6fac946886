"""Ways to draw log Z."""

from abc import abstractmethod
from typing import Any, cast

import numpy as np
from scipy.stats import qmc

from copulatest._utils.validation import Array
from copulatest.copulas.base import ArchimedeanCopula, ZSampler
from copulatest.copulas.logspace import cloglog_of_log
from copulatest.copulas.quadrature import partition, support


class ConstantSampler(ZSampler):
    """Z = 1, for independence."""

    def sample_log(self, copula: ArchimedeanCopula, n: int, rng: np.random.Generator) -> Array:
        """Return `n` zeros."""
        return np.zeros(n)


class _FamilySampler(ZSampler):
    """A sampler of one family, whose formula need not hold at independence."""

    def sample_log(self, copula: ArchimedeanCopula, n: int, rng: np.random.Generator) -> Array:
        """Return `n` draws of log Z."""
        if copula.is_independence:
            return np.zeros(n)
        return self._draw(float(cast(Any, copula).eta), n, rng)

    @abstractmethod
    def _draw(self, eta: float, n: int, rng: np.random.Generator) -> Array: ...


class GammaSampler(_FamilySampler):
    """Clayton's Z: gamma with shape 1 / eta and scale eta.

    See Also
    --------
    ClaytonCopula : Its family.

    References
    ----------
    .. [1] Marshall and Olkin (1988). Families of multivariate distributions. Journal of the
       American Statistical Association 83, 834-841.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, GammaSampler
    >>> print(ClaytonCopula(2, GammaSampler()).sample_z(10**5, random_state=0).mean().round(1))
    1.0
    """

    family = "ClaytonCopula"

    def _draw(self, eta: float, n: int, rng: np.random.Generator) -> Array:
        return np.log(eta) + _log_gamma(1 / eta, n, rng)


class KanterSampler(_FamilySampler):
    """Gumbel's Z: positive stable with index 1 / eta, by Kanter's representation.

    See Also
    --------
    GumbelCopula : Its family.

    References
    ----------
    .. [1] Kanter (1975). Stable densities under change of scale and total variation inequalities.
       Annals of Probability 3, 697-707.

    Examples
    --------
    >>> from copulatest import GumbelCopula, KanterSampler
    >>> GumbelCopula(2, KanterSampler()).sample_z(5, random_state=0).shape
    (5,)
    """

    family = "GumbelCopula"

    def _draw(self, eta: float, n: int, rng: np.random.Generator) -> Array:
        log_a = log_kanter(1 - rng.random(n), eta)
        return (eta - 1) * (log_a - np.log(rng.standard_exponential(n)))


class LogarithmicSampler(_FamilySampler):
    """Frank's Z: logarithmic, drawn as a geometric variable with success chance exp(-eta U).

    See Also
    --------
    FrankCopula : Its family.

    References
    ----------
    .. [1] Hofert (2011). Efficiently sampling nested Archimedean copulas. Computational Statistics
       and Data Analysis 55, 57-70.

    Examples
    --------
    >>> from copulatest import FrankCopula, LogarithmicSampler
    >>> print(FrankCopula(2, LogarithmicSampler()).sample_z(100, random_state=0).min())
    1.0
    """

    family = "FrankCopula"

    def _draw(self, eta: float, n: int, rng: np.random.Generator) -> Array:
        return _log_geometric(-eta * rng.random(n), rng)


class SibuyaSampler(_FamilySampler):
    """Joe's Z: Sibuya, drawn as a geometric variable whose success chance is beta distributed.

    See Also
    --------
    JoeCopula : Its family.

    References
    ----------
    .. [1] Hofert (2011). Efficiently sampling nested Archimedean copulas. Computational Statistics
       and Data Analysis 55, 57-70.

    Examples
    --------
    >>> from copulatest import JoeCopula, SibuyaSampler
    >>> print(JoeCopula(2, SibuyaSampler()).sample_z(100, random_state=0).min())
    1.0
    """

    family = "JoeCopula"

    def _draw(self, eta: float, n: int, rng: np.random.Generator) -> Array:
        log_odds = _log_gamma(1 / eta, n, rng) - _log_gamma(1 - 1 / eta, n, rng)
        return _log_geometric(-np.logaddexp(0, -log_odds), rng)


class GeometricSampler(_FamilySampler):
    """Ali-Mikhail-Haq's Z: geometric with success chance 1 - eta.

    See Also
    --------
    AMHCopula : Its family.

    References
    ----------
    .. [1] Hofert (2011). Efficiently sampling nested Archimedean copulas. Computational Statistics
       and Data Analysis 55, 57-70.

    Examples
    --------
    >>> from copulatest import AMHCopula, GeometricSampler
    >>> print(AMHCopula(0.5, GeometricSampler()).sample_z(10**5, random_state=0).mean().round(1))
    2.0
    """

    family = "AMHCopula"

    def _draw(self, eta: float, n: int, rng: np.random.Generator) -> Array:
        return _log_geometric(np.full(n, np.log1p(-eta)), rng)


class QMCSampler(ZSampler):
    """Quasi-Monte Carlo draws for any family: scrambled Sobol points through the quantiles of Z.

    Averages converge faster than with independent draws, so a standard error that assumes
    independence overstates their error.

    See Also
    --------
    simulate_bound : An average over Z that gains from it.

    References
    ----------
    .. [1] Owen (1998). Scrambling Sobol' and Niederreiter-Xing points. Journal of Complexity 14,
       466-489.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, QMCSampler
    >>> print(ClaytonCopula(1, QMCSampler()).sample_z(4096, random_state=0).mean().round(2))
    1.0
    """

    def sample_log(self, copula: ArchimedeanCopula, n: int, rng: np.random.Generator) -> Array:
        """Return `n` evenly spread values of log Z, in random order."""
        if copula.is_independence or n == 0:
            return np.zeros(n)
        if not copula.has_z_cdf:
            raise ValueError(
                f"QMCSampler needs the cdf of Z, which {type(copula).__name__} does not give."
            )
        points = qmc.Sobol(1, rng=rng).random_base2((n - 1).bit_length())[:n, 0]
        start = np.linspace(*support(copula.log_z_cdf), 257)
        edges, values = partition(copula.log_z_cdf, start, tolerance=1e-8)
        log_z = np.interp(rng.permutation(points), values, edges)
        if copula.integer_z:
            small = log_z < 36
            log_z[small] = np.log(np.maximum(np.rint(np.exp(log_z[small])), 1))
        return log_z


def log_kanter(fraction: Array, eta: float) -> Array:
    """Return the log of Kanter's increasing function a(v) at v = pi * fraction."""
    v = np.pi * fraction
    log_sine = np.log(np.sin(v))
    power = (np.log(np.sin(v / eta)) - log_sine) / (eta - 1)
    return np.log(np.sin(v * (eta - 1) / eta)) - log_sine + power


def _log_gamma(shape: float, n: int, rng: np.random.Generator) -> Array:
    # Gamma(a) is Gamma(a + 1) U^(1 / a), whose log cannot underflow however small a is.
    return np.log(rng.standard_gamma(shape + 1, n)) - rng.standard_exponential(n) / shape


def _log_geometric(log_success: Array, rng: np.random.Generator) -> Array:
    """Return the log of the number of trials up to the first success."""
    log_wait = np.log(rng.standard_exponential(len(log_success))) - cloglog_of_log(log_success)
    return np.where(log_wait < 36, np.log1p(np.floor(np.exp(np.minimum(log_wait, 36)))), log_wait)
