"""Numerics for a generator that is known only by its plain formulas, which may overflow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from scipy.special import expit

from copulatest._utils.validation import Array

LogInverse: TypeAlias = Callable[[Array], Array]  # log psi_inv(u)

_TAU_GRID = expit(np.linspace(-14, 14, 2**12 + 1))
_LOG_U = -np.geomspace(0.1, 700, 400)


def kendall_tau(log_inverse: LogInverse) -> float:
    """Return 1 - 4 times the integral of t psi'(t)^2, which is that of (du / d log t)^2 over log t.

    Near u = 1 a plain formula rounds t to 0 or to steps. The integrand is below 1 - u there, so
    such points are passed over.
    """
    log_t = log_inverse(_TAU_GRID)

    def on_grid(step: int) -> float:
        finite = np.isfinite(log_t[::step])
        u, values = _TAU_GRID[::step][finite], log_t[::step][finite]
        falls = np.diff(np.minimum.accumulate(values), prepend=np.inf) < 0
        return 1 + 4 * float(np.sum(np.diff(u[falls]) ** 2 / np.diff(values[falls])))

    return (4 * on_grid(1) - on_grid(2)) / 3  # Richardson's step takes out the grid's error


@dataclass(frozen=True)
class PowerTail:
    """Continues psi_inv beyond the largest double, as the power of u that it follows up to there.

    A generator whose inverse overflows above u = 0 grows like such a power, as Clayton's does. The
    line passes through `log_u` and `log_t`.
    """

    log_u: float
    log_t: float
    slope: float

    @classmethod
    def of(cls, log_inverse: LogInverse) -> Self:
        """Fit the line to the last two finite points of a grid."""
        log_t = log_inverse(np.exp(_LOG_U))
        last = np.flatnonzero(np.isfinite(log_t))[-2:]
        if len(last) < 2:
            return cls(np.nan, np.nan, np.nan)
        (u0, u1), (t0, t1) = _LOG_U[last], log_t[last]
        return cls(u1, t1, (t1 - t0) / (u1 - u0))

    def log_psi_inv(self, u: Array) -> Array:
        """Return log t on the line."""
        return self.log_t + self.slope * (np.log(u) - self.log_u)

    def psi_of_log(self, log_t: Array) -> Array:
        """Return u on the line."""
        return np.exp(self.log_u + (log_t - self.log_t) / self.slope)
