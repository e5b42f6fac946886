"""The Ali-Mikhail-Haq family."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.copulas.logspace import floor_of_log, log_polylog
from copulatest.copulas.parametric import ParametricCopula
from copulatest.copulas.samplers import GeometricSampler


class AMHCopula(ParametricCopula):
    """psi(t) = (1 - eta) / (exp(t) - eta). Weak dependence only: tau stays below 1/3.

    Parameters
    ----------
    eta : float
        At least 0, which is independence, and below 1.
    sampler : ZSampler, optional
        None means `GeometricSampler`.

    See Also
    --------
    GeometricSampler : Draws its Z.
    ParametricCopula : What the families share.

    References
    ----------
    .. [1] Nelsen (2006). An Introduction to Copulas, 2nd edition, chapter 4. Springer.

    Examples
    --------
    >>> from copulatest import AMHCopula
    >>> round(AMHCopula(0.9).tau(), 4)
    0.2782
    """

    sampler = GeometricSampler()
    eta_range = (0.0, 1.0)
    tau_limit = 1 / 3
    integer_z = True

    def _psi_of_log(self, log_t: Array) -> Array:
        return 1 / (1 + np.expm1(np.exp(log_t)) / (1 - self._eta))

    def _log_psi_inv(self, u: Array) -> Array:
        return np.log(np.log1p((1 - self._eta) * (1 - u) / u))

    def _row_sums(self, U: Array) -> tuple[Array, Array]:
        # |psi'(t)| = u^2 exp(t) / (1 - eta)
        odds = 1 - U
        odds /= U
        odds *= 1 - self._eta
        total = np.log1p(odds, out=odds).sum(axis=1)
        return np.log(total), 2 * np.log(U).sum(axis=1) + total - U.shape[1] * np.log1p(-self._eta)

    def _log_derivative(self, log_t: Array, order: int) -> Array:
        log_rate = np.logaddexp(np.log(-np.log(self._eta)), log_t)
        return np.log1p(-self._eta) - np.log(self._eta) + log_polylog(order + 1, log_rate)

    def _log_z_cdf(self, log_z: Array) -> Array:
        return -np.expm1(floor_of_log(log_z) * np.log(self._eta))

    def _tau(self) -> float:
        eta = self._eta
        if eta < 0.1:  # the closed form cancels here
            return 4 / 3 * sum(eta**j / (j * (j + 1) * (j + 2)) for j in range(1, 16))
        return 1 - 2 * (eta + (1 - eta) ** 2 * np.log1p(-eta)) / (3 * eta**2)
