"""The Frank family."""

import numpy as np
from scipy.special import exp1, spence

from copulatest._utils.validation import Array
from copulatest.copulas.logspace import (
    cloglog_of_log,
    floor_of_log,
    log1mexp,
    log1mexp_of_log,
    log_polylog,
)
from copulatest.copulas.parametric import ParametricCopula
from copulatest.copulas.samplers import LogarithmicSampler

_SUMMED_ATOMS = 2**13


class FrankCopula(ParametricCopula):
    """psi(t) = -log(1 - (1 - exp(-eta)) exp(-t)) / eta. Neither tail is dependent.

    Parameters
    ----------
    eta : float
        At least 0, which is independence.
    sampler : ZSampler, optional
        None means `LogarithmicSampler`.

    See Also
    --------
    LogarithmicSampler : Draws its Z.
    ParametricCopula : What the families share.

    References
    ----------
    .. [1] Nelsen (2006). An Introduction to Copulas, 2nd edition, chapter 4. Springer.

    Examples
    --------
    >>> from copulatest import FrankCopula
    >>> round(FrankCopula(4.0).tau(), 4)
    0.3881
    """

    sampler = LogarithmicSampler()
    integer_z = True

    @property
    def _log_rate(self) -> Array:
        """The log of r, where P(Z = k) = exp(-r k) / (k eta)."""
        return cloglog_of_log(-self._eta)

    def _psi_of_log(self, log_t: Array) -> Array:
        return np.minimum(-log1mexp_of_log(np.logaddexp(self._log_rate, log_t)) / self._eta, 1)

    def _log_psi_inv(self, u: Array) -> Array:
        # psi_inv is -log(1 - gap): from the gap where it is small, else from 1 - gap.
        eta = self._eta
        log_gap = np.minimum(-eta * u + log1mexp(eta * (1 - u)) - log1mexp(eta), 0)
        direct = np.log(np.maximum(log1mexp(eta) - log1mexp(eta * u), 0))
        return np.where(log_gap < -1, cloglog_of_log(log_gap), direct)

    def _row_sums(self, U: Array) -> tuple[Array, Array]:
        # |psi'(t)| = (exp(eta u) - 1) / eta
        eta, m = self._eta, U.shape[1]
        gaps = -eta * U
        np.expm1(gaps, out=gaps)
        gaps *= 1 / np.expm1(-eta)  # each is exp(-t)
        total = -np.log(gaps, out=gaps).sum(axis=1)
        slopes = eta * U.sum(axis=1) - total + m * np.log(-np.expm1(-eta) / eta)
        return self._log_total(U, total), slopes

    def _log_derivative(self, log_t: Array, order: int) -> Array:
        return log_polylog(order, np.logaddexp(self._log_rate, log_t)) - np.log(self._eta)

    def _log_z_cdf(self, log_z: Array) -> Array:
        atoms = np.arange(1, _SUMMED_ATOMS + 1)
        head = np.r_[0, np.cumsum(np.exp(-np.exp(self._log_rate) * atoms) / atoms)]
        k = floor_of_log(log_z)
        # Further out, the tail sum equals the integral from k + 1/2.
        log_x = self._log_rate + np.where(log_z < 36, np.log(k + 0.5), log_z)
        tail = np.where(log_x < -36, -np.euler_gamma - log_x, exp1(np.exp(log_x)))
        summed = head[np.minimum(k, _SUMMED_ATOMS).astype(int)]
        return np.where(k <= _SUMMED_ATOMS, summed, self._eta - tail) / self._eta

    def _tau(self) -> float:
        eta = self._eta
        if eta < 0.1:  # Debye's formula cancels here
            return eta / 9 - eta**3 / 900 + eta**5 / 52920
        integral = np.pi**2 / 6 + eta * log1mexp(eta) - spence(-np.expm1(-eta))
        return 1 - 4 / eta * (1 - integral / eta)
