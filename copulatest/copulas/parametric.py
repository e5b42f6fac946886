"""What the one-parameter families share."""

from functools import lru_cache
from numbers import Real
from typing import ClassVar, Self, cast

import numpy as np
from scipy.optimize import brentq

from copulatest.copulas.base import ArchimedeanCopula, LogScaleCopula, ZSampler
from copulatest.copulas.independence import IndependenceCopula
from copulatest.copulas.reach import Reach, find_reach


class _FoundLimit:
    """The `tau_limit` of a family that declares none."""

    def __get__(self, instance: object, family: "type[ParametricCopula]") -> float:
        return float(_reach_of(family).taus[-1]) if family._has_plain_formulas() else 1.0


class ParametricCopula(LogScaleCopula):
    """A family with one parameter, which is the independence copula at its lower end.

    A subclass with `psi`, `psi_inv` and a `sampler` can stand wherever a family's name does.
    Dependence must grow with eta over its `eta_range`, which is (0, inf) unless it says otherwise.
    Its `tau_limit` is found numerically. With `log_psi_derivative`, `MLCopula` can fit it too.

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
    tau_limit: ClassVar[float] = cast(float, _FoundLimit())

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

    @classmethod
    def highest_tau(cls) -> float:
        """Return the tau at which an estimate stops, just short of the limit or of an overflow."""
        reached = _reach_of(cls).taus[-1] if cls._has_plain_formulas() else 1.0
        return float(min(cls.tau_limit, reached)) - 1e-6

    @classmethod
    def has_generator(cls) -> bool:
        """Return whether psi and its inverse are both defined, plainly or on the log scale."""
        pairs = ("psi", "_psi_of_log"), ("psi_inv", "_log_psi_inv")
        return all(
            any(getattr(cls, name) is not getattr(LogScaleCopula, name) for name in pair)
            for pair in pairs
        )

    @classmethod
    def _has_plain_formulas(cls) -> bool:
        """Return whether tau is computed from the generator, as for a user's family."""
        return cls.has_generator() and not cls._has_own_tau()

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
        if cls._has_plain_formulas():
            etas, taus = _reach_of(cls)
            if (place := np.searchsorted(taus, tau)) == len(taus):
                raise ValueError(
                    f"{cls.__name__} overflows above tau = {taus[-1]:.4g}, got {tau=}."
                )
            low, high = etas[place - 1 : place + 1]
        return brentq(lambda eta: cls(eta).tau() - tau, low, high, xtol=1e-14)


@lru_cache(maxsize=32)
def _reach_of(family: type[ParametricCopula]) -> Reach:
    return find_reach(family, family.eta_range)
