"""The Gumbel family."""

from functools import cached_property

import numpy as np
from scipy.special import expit, roots_sh_legendre

from copulatest._utils.validation import Array
from copulatest.copulas.logspace import log_polynomial, log_stirling
from copulatest.copulas.parametric import ParametricCopula
from copulatest.copulas.samplers import KanterSampler, log_kanter

# Values of s between which exp(-exp(s)) is smooth enough for a short Gauss rule.
_PANELS = np.array([-30, -22, -16, -11, -7, -4, -2, -0.5, 0.7, 1.7, 2.7, 3.7])


class GumbelCopula(ParametricCopula):
    """psi(t) = exp(-t^(1 / eta)). Large values come together more than small ones.

    Parameters
    ----------
    eta : float
        At least 1, which is independence.
    sampler : ZSampler, optional
        None means `KanterSampler`.

    See Also
    --------
    KanterSampler : Draws its Z.
    ParametricCopula : What the families share.

    References
    ----------
    .. [1] Nelsen (2006). An Introduction to Copulas, 2nd edition, chapter 4. Springer.

    Examples
    --------
    >>> from copulatest import GumbelCopula
    >>> GumbelCopula(4.0).tau()
    0.75
    """

    sampler = KanterSampler()
    eta_range = (1.0, np.inf)

    def _psi_of_log(self, log_t: Array) -> Array:
        return np.exp(-np.exp(log_t / self._eta))

    def _log_psi_inv(self, u: Array) -> Array:
        return self._eta * np.log(-np.log(u))

    def _row_sums(self, U: Array) -> tuple[Array, Array]:
        # |psi'(t)| = u (-log u)^(1 - eta) / eta
        eta, logs = self._eta, np.log(U)
        log_product = logs.sum(axis=1)
        np.log(np.negative(logs, out=logs), out=logs)
        slopes = log_product + (1 - eta) * logs.sum(axis=1) - U.shape[1] * np.log(eta)
        top = logs.max(axis=1)
        logs -= top[:, None]
        logs *= eta
        return eta * top + np.log(np.exp(logs, out=logs).sum(axis=1)), slopes

    def _log_derivative(self, log_t: Array, order: int) -> Array:
        index = 1 / self._eta
        series = log_polynomial(log_stirling(order, 1.0, -index), np.log(index) + index * log_t)
        return series - np.exp(index * log_t) - order * log_t

    def _log_z_cdf(self, log_z: Array) -> Array:
        # Zolotarev's integral of exp(-a(v) z^(-1 / (eta - 1))). The integrand falls from 1 to 0
        # in a range of v that depends on z, so each z gets its own panels.
        nodes, weights = roots_sh_legendre(8)
        shift = log_z[:, None] / (self._eta - 1)
        edges = np.interp(shift + _PANELS, *self._kanter_table)
        # For a large eta, a(v) is nearly flat until it soars within 1 / eta of the end. No short
        # rule follows that, so further edges close in on the end.
        closing = 1 - 0.25 ** np.arange(1, np.log(self._eta / 2) / np.log(4))
        edges = np.sort(np.hstack([edges, np.clip(closing, edges[:, :1], edges[:, -1:])]))
        total = edges[:, 0].copy()
        for left, right in zip(edges.T, edges.T[1:], strict=False):
            log_a = log_kanter(left[:, None] + np.outer(right - left, nodes), self._eta)
            total += (right - left) * (np.exp(-np.exp(log_a - shift)) @ weights)
        return total

    @cached_property
    def _kanter_table(self) -> tuple[Array, Array]:
        fractions = expit(np.linspace(-36, 36, 2**13))
        return np.maximum.accumulate(log_kanter(fractions, self._eta)), fractions

    def _tau(self) -> float:
        return 1 - 1 / self._eta

    @classmethod
    def _eta_of_tau(cls, tau: float) -> float:
        return 1 / (1 - tau)
