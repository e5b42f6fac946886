"""The Joe family."""

import numpy as np
from scipy.special import digamma, gammaln, poch, polygamma

from copulatest._utils.validation import Array
from copulatest.copulas.logspace import (
    cloglog_of_log,
    floor_of_log,
    log1mexp_of_log,
    log_polynomial,
    log_stirling,
)
from copulatest.copulas.parametric import ParametricCopula
from copulatest.copulas.samplers import SibuyaSampler


class JoeCopula(ParametricCopula):
    """psi(t) = 1 - (1 - exp(-t))^(1 / eta). Large values come together, small ones hardly.

    Parameters
    ----------
    eta : float
        At least 1, which is independence.
    sampler : ZSampler, optional
        None means `SibuyaSampler`.

    See Also
    --------
    SibuyaSampler : Draws its Z.
    ParametricCopula : What the families share.

    References
    ----------
    .. [1] Nelsen (2006). An Introduction to Copulas, 2nd edition, chapter 4. Springer.

    Examples
    --------
    >>> from copulatest import JoeCopula
    >>> round(JoeCopula(2.0).tau(), 4)
    0.3551
    """

    sampler = SibuyaSampler()
    eta_range = (1.0, np.inf)
    integer_z = True

    def _psi_of_log(self, log_t: Array) -> Array:
        return -np.expm1(log1mexp_of_log(log_t) / self._eta)

    def _log_psi_inv(self, u: Array) -> Array:
        return cloglog_of_log(self._eta * np.log1p(-u))

    def _row_sums(self, U: Array) -> tuple[Array, Array]:
        # |psi'(t)| = (1 - u)^(1 - eta) exp(-t) / eta
        eta, gaps = self._eta, -U
        log_sums = np.log1p(gaps, out=gaps).sum(axis=1)
        gaps *= eta
        np.expm1(gaps, out=gaps)
        total = -np.log(np.negative(gaps, out=gaps), out=gaps).sum(axis=1)
        slopes = (1 - eta) * log_sums - total - U.shape[1] * np.log(eta)
        return self._log_total(U, total), slopes

    def _log_derivative(self, log_t: Array, order: int) -> Array:
        index, log_gap = 1 / self._eta, log1mexp_of_log(log_t)
        rising = gammaln(np.arange(1, order + 1) - index) - gammaln(1 - index)
        series = log_polynomial(log_stirling(order) + rising, -np.exp(log_t) - log_gap)
        return np.log(index) + index * log_gap + series

    def _log_z_cdf(self, log_z: Array) -> Array:
        index, k = 1 / self._eta, floor_of_log(log_z)
        log_ratio = np.where(log_z < 36, np.log(poch(k + 1, -index)), -index * log_z)
        return np.where(k < 1, 0, -np.expm1(log_ratio - gammaln(1 - index)))

    def _tau(self) -> float:
        gap = 2 / self._eta - 1
        if abs(gap) < 1e-5:  # the difference quotient is 0 / 0 at eta = 2
            return 1 - (1 + gap) * polygamma(1, 2 + gap / 2)
        return 1 - (1 + gap) * (digamma(2 + gap) - digamma(2)) / gap
