"""How far a family reaches that is given by plain formulas, and whether those are sound."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import expit

from copulatest._utils.validation import Array
from copulatest.copulas.base import ArchimedeanCopula

Member: TypeAlias = Callable[[float], ArchimedeanCopula]  # from eta

# The log of eta's distance from the lower end of its range, or its logit within a finite range.
_PLACES = np.arange(-7, 14, 0.35)
# Formulas must hold at these u. Further into the tail, `PowerTail` takes over.
_NEEDED = np.array([0.002, 0.05, 0.5, 0.7])
_NEAR_INDEPENDENCE = 0.05  # the most that tau may be at the first place
_LEVELLED_OFF = 1.0001  # tau grows by less from one place to the next only at its limit
_MOST_STEPS_BACK = 12


class Reach(NamedTuple):
    """Increasing `etas` with their `taus`, from independence to the last member that works."""

    etas: Array
    taus: Array


def find_reach(member: Member, eta_range: tuple[float, float]) -> Reach:
    """Raise eta until tau levels off, or until the formulas or the sampler break down."""
    low, high = eta_range
    places = low + (np.exp(_PLACES) if high == np.inf else (high - low) * expit(_PLACES))
    etas, taus = [low], [0.0]
    for eta in places.tolist():
        tau = _tau_if_sound(member, eta)
        if len(etas) == 1:
            _check_start(member(eta), tau, low)
        if not tau > taus[-1] * _LEVELLED_OFF:
            break
        etas.append(eta)
        taus.append(tau)

    size = _with_sampler(member, etas, taus)
    return Reach(np.array(etas[:size]), np.array(taus[:size]))


def _with_sampler(member: Member, etas: list[float], taus: list[float]) -> int:
    """Return how many of these members the sampler serves. Tau alone needs no sampler.

    One that is wrong at a moderate tau is an error, but at the far end it only overflows.
    """
    middle = max(int(np.searchsorted(taus, taus[-1] / 2)), 1)
    moderate, size = member(etas[middle]), len(etas)
    if moderate.sampler is None and type(moderate).sampler is None:
        return size
    moderate.sample_log_z(0)
    while size > max(len(etas) - _MOST_STEPS_BACK, middle + 1) and not _can_draw(
        member(etas[size - 1])
    ):
        size -= 1
    return size


def _tau_if_sound(member: Member, eta: float) -> float:
    """Return tau, or NaN where psi no longer inverts psi_inv."""
    try:
        with np.errstate(all="ignore"):
            copula = member(eta)
            is_sound = np.allclose(copula.psi(copula.psi_inv(_NEEDED)), _NEEDED, 1e-6, 0)
            return copula.tau() if is_sound else np.nan
    except ArithmeticError:  # of Python's own floats
        return np.nan


def _check_start(first: ArchimedeanCopula, tau: float, low: float) -> None:
    name = type(first).__name__
    if np.isnan(tau):
        raise ValueError(
            f"psi(psi_inv(u)) is not u for {first!r}. Check both formulas, and that the eta_range "
            f"of {name} begins at independence."
        )
    if not 0 < tau < _NEAR_INDEPENDENCE:
        raise ValueError(
            f"{name} must begin at independence, but just above eta={low:g} it has "
            f"tau = {tau:.3g}. Set its eta_range, and write it so that dependence grows with eta."
        )


def _can_draw(copula: ArchimedeanCopula) -> bool:
    try:
        copula.log_z_cdf(0.0)
    except (ValueError, ArithmeticError):
        return False
    return True
