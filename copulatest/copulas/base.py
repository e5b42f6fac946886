"""The base class: all that follows from a generator and a way to draw Z."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, logsumexp
from sklearn.base import BaseEstimator

from copulatest._utils.memory import check_memory
from copulatest._utils.validation import (
    Array,
    Seed,
    as_floats,
    check_count,
    check_rng,
    check_unit_values,
)
from copulatest.copulas.generic import PowerTail, kendall_tau
from copulatest.copulas.laplace import CHECKED_AT, N_CHECKED, worst_margin
from copulatest.copulas.quadrature import Quadrature, midpoint_quadrature, support

_LEAST_MEAN_T = 1e-6  # each t has an error of 1e-16, so their sum then keeps ten digits
_LOG_LARGE = 690  # beyond its exponential, the first product in a formula may overflow
_BYTES_PER_DRAW = 32  # with the temporaries

# The formulas reach their limits at 0 and 1 through log(0) and exp(inf), by design.
_through_infinity = np.errstate(divide="ignore", over="ignore")


class ZSampler(BaseEstimator, ABC):
    """The interface for drawing the variable Z behind an Archimedean copula.

    See Also
    --------
    ArchimedeanCopula : Takes a sampler.
    QMCSampler : A sampler for any family.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import ClaytonCopula, ZSampler
    >>> class PlainGamma(ZSampler):
    ...     def sample_log(self, copula, n, rng):
    ...         return np.log(rng.gamma(1 / copula.eta, copula.eta, n))
    >>> ClaytonCopula(2.0, sampler=PlainGamma()).sample(4, 3, random_state=0).shape
    (4, 3)
    """

    family: ClassVar[str | None] = None  # the only one that it serves, if it is one of ours

    @abstractmethod
    def sample_log(self, copula: "ArchimedeanCopula", n: int, rng: np.random.Generator) -> Array:
        """Return `n` draws of log Z for `copula`, using only `rng` for randomness."""


class ArchimedeanCopula(BaseEstimator, ABC):
    """A copula psi(psi_inv(u_1) + ... + psi_inv(u_m)), with psi the Laplace transform of Z > 0.

    A subclass needs only `psi`, `psi_inv` and a sampler. The law of Z is then read from 2**20
    draws with a fixed seed, so a bound on the FDR near 0.05 has a standard error of at most
    about 2e-4, and the same call always gives the same number. A sampler whose Z does not have
    the Laplace transform psi is refused when it is first used.

    Parameters
    ----------
    sampler : ZSampler, optional
        How Z is drawn. None means the `sampler` attribute of the class.

    See Also
    --------
    FrailtyCopula : The copula of a scipy distribution, without a subclass.
    ZSampler : How Z is drawn.

    References
    ----------
    .. [1] Marshall and Olkin (1988). Families of multivariate distributions. Journal of the
       American Statistical Association 83, 834-841.
    .. [2] Nelsen (2006). An Introduction to Copulas, 2nd edition, chapter 4. Springer.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import ArchimedeanCopula, ZSampler
    >>> class ExponentialSampler(ZSampler):
    ...     def sample_log(self, copula, n, rng):
    ...         return np.log(rng.standard_exponential(n))
    >>> class ExponentialFrailty(ArchimedeanCopula):
    ...     sampler = ExponentialSampler()
    ...     def psi(self, t):
    ...         return 1 / (1 + t)
    ...     def psi_inv(self, u):
    ...         return 1 / u - 1
    >>> round(ExponentialFrailty().tau(), 4)
    0.3333
    """

    sampler: ZSampler | None = None
    integer_z: ClassVar[bool] = False

    def __init__(self, sampler: ZSampler | None = None) -> None:
        self.sampler = sampler

    def __setattr__(self, name: str, value: object) -> None:
        if name == "sampler":
            self._check_sampler(value)
        # What was tabulated for the old parameters must not outlive them.
        for key in self._tabulated():
            delattr(self, key)
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the tables, since the draws of Z alone take 8 MB."""
        tabulated = self._tabulated()
        return {key: x for key, x in super().__getstate__().items() if key not in tabulated}

    def _tabulated(self) -> list[str]:
        kind = type(self)
        return [x for x in list(vars(self)) if isinstance(getattr(kind, x, None), cached_property)]

    def _check_sampler(self, sampler: object) -> None:
        """Refuse another family's sampler, whose Z gives margins that are not uniform."""
        own, theirs = (vars(type(x)).get("family") for x in (type(self).sampler, sampler))
        if isinstance(sampler, ZSampler) and own and theirs and own != theirs:
            raise ValueError(
                f"{type(sampler).__name__} draws the Z of {theirs}, so {type(self).__name__} "
                "cannot use it. Leave sampler out, or pass QMCSampler(), which serves any family."
            )

    @abstractmethod
    def psi(self, t: ArrayLike) -> Array:
        """Return the generator E[exp(-t Z)] at t >= 0."""

    @abstractmethod
    def psi_inv(self, u: ArrayLike) -> Array:
        """Return the inverse of the generator at u in [0, 1]."""

    @_through_infinity
    def log_psi_derivative(self, t: ArrayLike, order: int) -> Array:
        """Return the log of the absolute value of psi's derivative of this `order`, at t > 0.

        A density in m dimensions needs the orders 1 and m. A family of your own defines this method
        so that `MLCopula` can fit it.
        """
        order, values = check_count(order, "order", minimum=0), as_floats(t, "t")
        if np.any(values <= 0):
            raise ValueError(f"t must be positive, got t={np.nanmin(values)}.")
        if self.is_independence:
            return -values
        if not self.has_density():
            raise NotImplementedError(f"{type(self).__name__} does not define log_psi_derivative.")
        log_t = np.log(values).ravel()
        logs = self._log_derivative(log_t, order) if order else np.log(self.psi_of_log(log_t))
        return logs.reshape(values.shape)[()]

    @classmethod
    def has_density(cls) -> bool:
        """Return whether the density comes from a formula, not from the sampler."""
        names = "log_psi_derivative", "_log_derivative", "_logpdf"
        return any(getattr(cls, name) is not getattr(ArchimedeanCopula, name) for name in names)

    @property
    def is_independence(self) -> bool:
        """Whether Z is constant."""
        return False

    @property
    def has_z_cdf(self) -> bool:
        """Whether `z_cdf` comes from a formula, not from the sampler."""
        return type(self)._log_z_cdf is not ArchimedeanCopula._log_z_cdf

    @_through_infinity
    def psi_of_log(self, log_t: ArrayLike) -> Array:
        """Return psi(t) from log t."""
        return self._formulas._psi_of_log(np.asarray(log_t, dtype=float))

    @_through_infinity
    def log_psi_inv(self, u: ArrayLike) -> Array:
        """Return log psi_inv(u), which stays finite where psi_inv(u) overflows."""
        return self._formulas._log_psi_inv(check_unit_values(u, "u"))

    @_through_infinity
    def cdf(self, U: ArrayLike) -> Array:
        """Return the copula's value for each row of `U`."""
        log_t = self.log_psi_inv(_check_points(U))
        return self.psi_of_log(np.logaddexp.reduce(log_t, axis=-1))

    @_through_infinity
    def logpdf(self, U: ArrayLike) -> Array:
        """Return the log density for each row of `U`; 0 and 1 count as the nearest inner double."""
        points = _check_points(U)
        rows = points.reshape(-1, points.shape[-1])
        result = np.zeros(len(rows))
        if not self.is_independence and rows.shape[1] > 1 and len(rows):
            result = self._logpdf(rows)
        return result.reshape(points.shape[:-1])[()]

    def pdf(self, U: ArrayLike) -> Array:
        """Return the density for each row of `U`."""
        return np.exp(self.logpdf(U))

    def tau(self) -> float:
        """Return Kendall's tau of any two coordinates."""
        return 0.0 if self.is_independence else float(self._tau())

    def sample(self, n: int, m: int, random_state: Seed = None) -> Array:
        """Draw `n` rows of `m` coordinates as psi(E / Z), the method of Marshall and Olkin."""
        rng = check_rng(random_state)
        return self.sample_given(self.sample_log_z(n, rng), m, rng)

    def sample_given(self, log_z: ArrayLike, m: int, random_state: Seed = None) -> Array:
        """Draw one row of `m` coordinates for each value of log Z."""
        column, m = np.reshape(log_z, (-1, 1)), check_count(m, "m")
        job = f"A sample with n={len(column):,} and m={m:,}"
        check_memory(_BYTES_PER_DRAW * len(column) * m, job, "Draw it in parts.")
        exponentials = check_rng(random_state).standard_exponential((len(column), m))
        return self.psi_of_log(np.log(exponentials) - column)

    @_through_infinity
    def sample_z(self, n: int, random_state: Seed = None) -> Array:
        """Draw `n` values of Z. Use `sample_log_z` where they leave the range of a double."""
        z = np.exp(self.sample_log_z(n, random_state))
        nearest = np.rint(z)
        return np.where(np.isclose(z, nearest, rtol=1e-13, atol=0), nearest, z)

    def sample_log_z(self, n: int, random_state: Seed = None) -> Array:
        """Draw `n` values of log Z with the sampler."""
        n = check_count(n, "n", minimum=0)
        check_memory(_BYTES_PER_DRAW * n, f"A sample with n={n:,}", "Draw it in parts.")
        if fault := self._fault_of_sampler:
            raise ValueError(fault)
        return self._draw_log_z(n, check_rng(random_state))

    @property
    def _sampler(self) -> ZSampler:
        sampler = type(self).sampler if self.sampler is None else self.sampler
        if sampler is None or isinstance(sampler, type) or not hasattr(sampler, "sample_log"):
            raise ValueError(f"{type(self).__name__} needs a ZSampler, got sampler={sampler!r}.")
        self._check_sampler(sampler)  # a stored copula was never checked
        return sampler

    @np.errstate(all="ignore")  # a Z that underflows has the logarithm -inf, which is usable
    def _draw_log_z(self, n: int, rng: np.random.Generator) -> Array:
        sampler = self._sampler
        if self.is_independence:  # where the formula of a family's sampler may divide by 0
            return np.zeros(n)
        log_z = np.asarray(sampler.sample_log(self, n, rng), dtype=float)
        if log_z.shape != (n,) or np.isnan(log_z).any():
            raise ValueError(f"sampler={sampler!r} must return {n} values of log Z, none NaN.")
        return log_z

    @cached_property
    @np.errstate(all="ignore")
    def _fault_of_sampler(self) -> str:
        """Why the sampler does not suit psi, judged on seeded draws. Our own pairs are trusted."""
        if all(type(x).__module__.startswith("copulatest.") for x in (self, self._sampler)):
            return ""
        log_z = self._draw_log_z(N_CHECKED, np.random.default_rng(0))
        log_t = self.log_psi_inv(CHECKED_AT)
        if (miss := worst_margin(log_z, log_t)) is None:
            return ""
        cause = "Z must have the Laplace transform psi, so check its law and its scale."
        if log_z.min() >= 0 and worst_margin(np.log(log_z), log_t) is None:
            cause = "It returns Z, where sample_log must return log Z."
        return (
            f"The sampler {type(self._sampler).__name__} does not suit {self!r}: a p-value would "
            f"be below {miss[0]:g} with the chance {miss[1]:.3g}. {cause}"
        )

    @_through_infinity
    def z_cdf(self, z: ArrayLike) -> Array:
        """Return P(Z <= z)."""
        return self.log_z_cdf(np.log(np.maximum(as_floats(z, "z"), 0)))

    @_through_infinity
    def log_z_cdf(self, log_z: ArrayLike) -> Array:
        """Return P(log Z <= log_z)."""
        points = np.asarray(log_z, dtype=float)
        result = np.array(np.heaviside(points, 1.0))  # right for infinities and NaN
        finite = np.isfinite(points)
        result[finite] = np.clip(self._formulas._log_z_cdf(points[finite]), 0, 1)
        return result[()]

    def z_rule(self, low: float, high: float, tolerance: float = 1e-8) -> Quadrature:
        """Return nodes and weights that average a function of log Z, flat outside [low, high]."""
        if self.is_independence:
            return Quadrature(np.zeros(1), np.ones(1))
        return midpoint_quadrature(self.log_z_cdf, low, high, tolerance)

    # A family overrides the generic methods below with its formulas.

    def closed_form_gamma_min(self, m: int, q: float) -> float | None:
        """Return the lower bound's factor for m > 1, or None where it needs quadrature."""
        return None

    @property
    def _formulas(self) -> "ArchimedeanCopula":
        """The copula whose formulas hold at these parameters."""
        return self

    @np.errstate(invalid="ignore")
    def _psi_of_log(self, log_t: Array) -> Array:
        u = self.psi(np.exp(log_t))
        if (beyond := (u == 0) & np.isfinite(log_t) & (log_t > _LOG_LARGE)).any():
            return np.where(beyond, np.fmax(self._power_tail.psi_of_log(log_t), 0), u)
        return u

    @np.errstate(invalid="ignore")
    def _log_psi_inv(self, u: Array) -> Array:
        log_t = np.log(self.psi_inv(u))
        if (beyond := (log_t == np.inf) & (u > 0)).any():
            return np.where(beyond, self._power_tail.log_psi_inv(u), log_t)
        return log_t

    @cached_property
    def _power_tail(self) -> PowerTail:
        return PowerTail.of(lambda u: np.log(self.psi_inv(u)))

    def _log_z_cdf(self, log_z: Array) -> Array:
        return np.searchsorted(self._sorted_draws, log_z, side="right") / len(self._sorted_draws)

    @classmethod
    def _has_own_tau(cls) -> bool:
        return cls._tau is not ArchimedeanCopula._tau

    def _tau(self) -> float:
        return kendall_tau(self.log_psi_inv)

    def _logpdf(self, U: Array) -> Array:
        log_total, log_slopes = np.hstack([self._row_sums(part) for part in inner_parts(U)])
        return self._log_derivative(log_total, U.shape[1]) - log_slopes

    def _row_sums(self, U: Array) -> tuple[Array, Array]:
        """Return, with t = psi_inv(u), each row's log of the sum of t and sum of log |psi'(t)|."""
        log_t = self._log_psi_inv(U)
        return logsumexp(log_t, axis=1), self._log_derivative(log_t, 1).sum(axis=1)

    def _log_total(self, U: Array, total: Array) -> Array:
        """Return the log of a family's quick sum of t, the long way where rounding has lost it."""
        lost = ~(total > _LEAST_MEAN_T * U.shape[1])
        log_total = np.log(np.where(lost, 1, total))
        if lost.any():
            log_total[lost] = logsumexp(self._log_psi_inv(U[lost]), axis=1)
        return log_total

    def _log_derivative(self, log_t: Array, order: int) -> Array:
        """Return log |psi^(order)(t)|, which is log E[Z^order exp(-t Z)]."""
        if type(self).log_psi_derivative is not ArchimedeanCopula.log_psi_derivative:
            with np.errstate(all="ignore"):
                logs = self.log_psi_derivative(np.exp(log_t).ravel(), order)
            return np.reshape(logs, log_t.shape)
        if order == 1:
            u, step = self._psi_of_log(log_t), 1e-4
            below, above = expit(logit(u) - step), expit(logit(u) + step)
            with np.errstate(invalid="ignore"):
                slope = (above - below) / (self._log_psi_inv(below) - self._log_psi_inv(above))
            if np.all(slope > 0):
                return np.log(slope) - log_t
        else:
            nodes = self._whole_quadrature
            base = np.log(nodes.weights) + order * nodes.log_z
            terms = (base - np.exp(nodes.log_z + value) for value in log_t)
            total, peak = np.array([(logsumexp(row), row.argmax()) for row in terms]).T
            if np.all(nodes.weights[peak.astype(int)] > 1e-12):
                return total
        raise ValueError(
            "U lies too far in this copula's tail for a numerical density. For an exact one, "
            "define log_psi_derivative(t, order)."
        )

    @cached_property
    def _sorted_draws(self) -> Array:
        return np.sort(self.sample_log_z(2**20, random_state=0))

    @cached_property
    def _whole_quadrature(self) -> Quadrature:
        return self.z_rule(*support(self.log_z_cdf), tolerance=1e-9)


class LogScaleCopula(ArchimedeanCopula):
    """A copula whose generator is written on the log scale; `psi` and `psi_inv` follow from it."""

    @_through_infinity
    def psi(self, t: ArrayLike) -> Array:
        """Return the generator E[exp(-t Z)] at t >= 0."""
        values = as_floats(t, "t")
        if np.any(values < 0):
            raise ValueError(f"t must not be negative, got t={np.nanmin(values)}.")
        return self.psi_of_log(np.log(values))

    @_through_infinity
    def psi_inv(self, u: ArrayLike) -> Array:
        """Return the inverse of the generator at u in [0, 1]."""
        return np.exp(self.log_psi_inv(u))


def inner_parts(U: Array) -> Iterator[Array]:
    """Yield copies of some rows, off 0 and 1, so few that temporaries stay in the cache."""
    step = max(1, 2**16 // U.shape[1])
    return (
        np.clip(U[start : start + step], 1e-300, 1 - 2**-53) for start in range(0, len(U), step)
    )


def check_copula(copula: object) -> ArchimedeanCopula:
    """Return the argument if it is a copula."""
    if not isinstance(copula, ArchimedeanCopula):
        raise ValueError(
            f"copula must be a copula such as ClaytonCopula(1.7), got copula={copula!r}."
        )
    return copula


def _check_points(U: ArrayLike) -> Array:
    points = check_unit_values(U, "U", allow_nan=False)
    if points.ndim == 0 or points.shape[-1] == 0:
        raise ValueError(f"U needs one point in each row, got shape {points.shape}.")
    return points
