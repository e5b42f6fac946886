"""The independence copula."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.copulas.base import LogScaleCopula
from copulatest.copulas.samplers import ConstantSampler


class IndependenceCopula(LogScaleCopula):
    """Independent coordinates: psi(t) = exp(-t) and Z = 1.

    See Also
    --------
    ParametricCopula : Every family starts from this copula.

    Examples
    --------
    >>> from copulatest import IndependenceCopula
    >>> print(IndependenceCopula().cdf([0.5, 0.2]).round(6))
    0.1
    """

    sampler = ConstantSampler()

    @property
    def is_independence(self) -> bool:
        """Always True."""
        return True

    def _psi_of_log(self, log_t: Array) -> Array:
        return np.exp(-np.exp(log_t))

    def _log_psi_inv(self, u: Array) -> Array:
        return np.log(-np.log(u))

    def _log_z_cdf(self, log_z: Array) -> Array:
        return np.heaviside(log_z, 1.0)
