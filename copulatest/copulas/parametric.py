"""What the one-parameter families share."""

from numbers import Real
from typing import ClassVar, Self

import numpy as np
from scipy.optimize import brentq

from copulatest.copulas.base import ArchimedeanCopula, LogScaleCopula, ZSampler
from copulatest.copulas.independence import IndependenceCopula


class ParametricCopula(LogScaleCopula):
    """A family with one parameter, which is the independence copula at its lower end.

    Parameters
    ----------
    eta : float
        The strength of dependence, with ``eta_range[0] <= eta < eta_range[1]``.
    sampler : ZSampler, optional
        How Z is drawn. None means the family's own.

    See Also
    --------
    KendallRealizedCopula, MLCopula : Estimate eta.

    Examples
    --------
    >>> from copulatest import GumbelCopula
    >>> GumbelCopula.from_tau(0.5)
    GumbelCopula(eta=2.0)
    """

    eta_range: ClassVar[tuple[float, float]] = (0.0, np.inf)
    tau_limit: ClassVar[float] = 1.0

    def __init__(self, eta: float, sampler: ZSampler | None = None) -> None:
        self.eta = eta
        self.sampler = sampler

    def __setattr__(self, name: str, value: object) -> None:
        # A copula has no fit in which to check eta, so every assignment does.
        low, high = self.eta_range
        if name == "eta" and not (isinstance(value, Real) and low <= float(value) < high):
            raise ValueError(
                f"{type(self).__name__} needs {low:g} <= eta < {high:g}, got eta={value!r}."
            )
        super().__setattr__(name, value)

    @classmethod
    def from_tau(cls, tau: float) -> Self:
        """Return the member of the family with this Kendall's tau."""
        if not 0 <= tau < cls.tau_limit:
            raise ValueError(f"{cls.__name__} needs 0 <= tau < {cls.tau_limit:.4g}, got {tau=}.")
        return cls(float(cls._eta_of_tau(tau)) if tau > 1e-12 else cls.eta_range[0])

    @property
    def is_independence(self) -> bool:
        """Whether eta is at the lower end of its range, up to rounding."""
        return bool(self.eta - self.eta_range[0] < 1e-12)

    @property
    def _eta(self) -> float:
        """The parameter in double precision, whatever type it came in."""
        return float(self.eta)

    @property
    def _formulas(self) -> ArchimedeanCopula:
        return IndependenceCopula() if self.is_independence else self

    @classmethod
    def _eta_of_tau(cls, tau: float) -> float:
        low, high = cls.eta_range
        high = min(np.nextafter(high, 0), 10 / (1 - tau))
        return brentq(lambda eta: cls(eta).tau() - tau, low, high, xtol=1e-14)
