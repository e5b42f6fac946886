"""The Clayton family."""

import numpy as np
from scipy.special import gammainc, gammaln

from copulatest._utils.validation import Array
from copulatest.copulas.base import inner_parts
from copulatest.copulas.logspace import log1mexp
from copulatest.copulas.parametric import ParametricCopula
from copulatest.copulas.samplers import GammaSampler


class ClaytonCopula(ParametricCopula):
    """psi(t) = (1 + eta t)^(-1 / eta). Small values come together.

    Parameters
    ----------
    eta : float
        At least 0, which is independence.
    sampler : ZSampler, optional
        None means `GammaSampler`.

    See Also
    --------
    GammaSampler : Draws its Z.
    ParametricCopula : What the families share.

    References
    ----------
    .. [1] Nelsen (2006). An Introduction to Copulas, 2nd edition, chapter 4. Springer.

    Examples
    --------
    >>> from copulatest import ClaytonCopula
    >>> ClaytonCopula(2.0).tau()
    0.5
    """

    sampler = GammaSampler()

    def _psi_of_log(self, log_t: Array) -> Array:
        return np.exp(-np.logaddexp(0, np.log(self._eta) + log_t) / self._eta)

    def _log_psi_inv(self, u: Array) -> Array:
        power = -self._eta * np.log(u)
        return power + log1mexp(power) - np.log(self._eta)

    def _logpdf(self, U: Array) -> Array:
        return np.concatenate([self._logpdf_inside(part) for part in inner_parts(U)])

    def _logpdf_inside(self, U: Array) -> Array:
        eta, m = self._eta, U.shape[1]
        powers = np.log(U)
        log_product = powers.sum(axis=1)
        powers *= -eta
        top = powers.max(axis=1)
        # log(1 + sum(u^-eta - 1)): expm1 keeps a small eta accurate, the shift a large one finite.
        if top.max() < 0.01:
            log_sum = np.log1p(np.expm1(powers, out=powers).sum(axis=1))
        else:
            powers -= top[:, None]
            log_sum = top + np.log(np.exp(powers, out=powers).sum(axis=1) - (m - 1) * np.exp(-top))
        constant = np.log1p(eta * np.arange(m)).sum()
        return constant - (1 + eta) * log_product - (m + 1 / eta) * log_sum

    def _log_derivative(self, log_t: Array, order: int) -> Array:
        log_base = np.logaddexp(0, np.log(self._eta) + log_t)
        return np.log1p(self._eta * np.arange(order)).sum() - (order + 1 / self._eta) * log_base

    def _log_z_cdf(self, log_z: Array) -> Array:
        return self._gamma_cdf(log_z - np.log(self._eta))

    def _gamma_cdf(self, log_x: Array) -> Array:
        shape = 1 / self._eta
        # Where x underflows, the first term of the series is the whole of it.
        first_term = np.exp(shape * np.minimum(log_x, 0) - gammaln(shape + 1))
        return np.where(log_x < -40, first_term, gammainc(shape, np.exp(log_x)))

    def closed_form_gamma_min(self, m: int, q: float) -> float:
        """Return the lower bound's factor, which does not depend on q in this family."""
        power = self._eta * np.log(m)
        log_upper = np.log(np.log(m)) - log1mexp(power)
        return float(1 - self._gamma_cdf(log_upper) + self._gamma_cdf(log_upper - power))

    def _tau(self) -> float:
        return self._eta / (2 + self._eta)

    @classmethod
    def _eta_of_tau(cls, tau: float) -> float:
        return 2 * tau / (1 - tau)
