"""Monte Carlo estimates of the FDR and of its sharper bound."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import ndtr, ndtri

from copulatest._utils.memory import check_memory
from copulatest._utils.parallel import progress
from copulatest._utils.validation import (
    Array,
    Seed,
    check_count,
    check_m0,
    check_rng,
    check_unit_values,
)
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.quadrature import Quadrature
from copulatest.fdr.bounds import checked_model
from copulatest.fdr.model import StepUpModel
from copulatest.fdr.stepup import step_up

_BYTES_PER_REPETITION = 64  # Z, the counts, and their temporaries


@dataclass(frozen=True)
class SimulatedFdr:
    """The result of `simulate_fdr`.

    Attributes
    ----------
    fdr, standard_error : float
        The mean false discovery proportion and its standard error.
    fdp_std : float
        The standard deviation of that proportion.
    power : float
        The mean share of false nulls that were rejected; NaN where there are none.

    See Also
    --------
    simulate_fdr : Makes one.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, simulate_fdr
    >>> simulate_fdr(ClaytonCopula(1.7), m=20, m0=16, q=0.05, random_state=0).power
    1.0
    """

    fdr: float
    standard_error: float
    fdp_std: float
    power: float


@dataclass(frozen=True)
class SimulatedBound:
    """The result of `simulate_bound`.

    Attributes
    ----------
    bound, standard_error : float
        The estimate of the sharper bound and its standard error.
    std : float
        The standard deviation of the bound's integrand over the draws of Z.

    See Also
    --------
    simulate_bound : Makes one.

    Examples
    --------
    >>> from copulatest import IndependenceCopula, simulate_bound
    >>> simulate_bound(IndependenceCopula(), m=20, m0=16, q=0.05)
    SimulatedBound(bound=0.04, standard_error=0.0, std=0.0)
    """

    bound: float
    standard_error: float
    std: float


def simulate_fdr(
    copula: ArchimedeanCopula,
    *,
    m: int,
    m0: int,
    q: float,
    n_repetitions: int = 100_000,
    effect: float | Callable[[Array], Array] | None = None,
    random_state: Seed = None,
    verbose: bool = False,
) -> SimulatedFdr:
    """Simulate the step-up test.

    Parameters
    ----------
    copula, m, m0, q
        As in `sharper_bound`, with one m0.
    n_repetitions : int, default=100000
        How many families of p-values to draw.
    effect : float or callable, optional
        None gives the false nulls p = 0. A number shifts the statistic of a one-sided normal
        test. A function maps an array of the copula's uniforms to the false nulls' p-values.
    random_state : int or Generator, optional
        The seed.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    SimulatedFdr

    See Also
    --------
    exact_fdr : The same without simulation, for false nulls with p = 0.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, simulate_fdr
    >>> result = simulate_fdr(ClaytonCopula(1.7), m=20, m0=16, q=0.05, random_state=0)
    >>> abs(result.fdr - 0.025) < 3 * result.standard_error
    True
    """
    model = checked_model(copula, m, q)
    m0, n = check_m0(m0, model.m), _check_repetitions(n_repetitions)
    if not (effect is None or callable(effect) or isinstance(effect, Real) and effect == effect):
        raise ValueError(f"effect must be None, a number or a function, got {effect=}.")
    rng, m1 = check_rng(random_state), model.m - m0
    log_z = copula.sample_log_z(n, rng)
    step = 2**16 if effect is None else max(1, 2**20 // model.m)
    counts = [
        _thin(model, m0, log_z[start : start + step], rng)
        if effect is None
        else _test_rows(model, m0, log_z[start : start + step], effect, rng)
        for start in progress(range(0, n, step), "Simulating", verbose)
    ]
    false, true = np.hstack(counts)
    fdp = false / np.maximum(false + true, 1)
    std = float(fdp.std(ddof=1))
    power = float(true.mean()) / m1 if m1 else float("nan")
    return SimulatedFdr(float(fdp.mean()), std / n**0.5, std, power)


def simulate_bound(
    copula: ArchimedeanCopula,
    *,
    m: int,
    m0: int,
    q: float,
    n_repetitions: int = 100_000,
    random_state: Seed = None,
    verbose: bool = False,
) -> SimulatedBound:
    """Estimate the sharper bound as Bodnar and Dickhaus do, by averaging over draws of Z.

    Parameters
    ----------
    copula, m, m0, q, n_repetitions, random_state, verbose
        As in `simulate_fdr`. Z comes from the copula's sampler.

    Returns
    -------
    SimulatedBound

    See Also
    --------
    sharper_bound : The same by quadrature.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, simulate_bound
    >>> result = simulate_bound(ClaytonCopula(1.7), m=20, m0=16, q=0.05, random_state=0)
    >>> abs(result.bound - 0.0304) < 3 * result.standard_error
    True
    """
    model = checked_model(copula, m, q)
    m0, n = check_m0(m0, model.m), _check_repetitions(n_repetitions)
    losses = np.zeros(n)
    log_z = np.clip(copula.sample_log_z(n, random_state), *model.window)
    if m0 > 1 and not copula.is_independence:
        loss, step = model.sharper_loss(m0), 2**17
        for start in progress(range(0, n, step), "Simulating", verbose):
            nodes, where = np.unique(log_z[start : start + step], return_inverse=True)
            quadrature = Quadrature(nodes, np.bincount(where) / len(where))
            losses[start : start + step] = model.tabulate(loss, quadrature)[where]
    classical = m0 * model.q / model.m
    std = classical * float(losses.std(ddof=1))
    return SimulatedBound(classical * (1 - float(losses.mean())), std / n**0.5, std)


def _check_repetitions(n_repetitions: int) -> int:
    n = check_count(n_repetitions, "n_repetitions", minimum=2)
    remedy = "Lower it, or average the results of several seeds."
    check_memory(_BYTES_PER_REPETITION * n, f"A simulation with n_repetitions={n:,}", remedy)
    return n


def _thin(model: StepUpModel, m0: int, log_z: Array, rng: np.random.Generator) -> Array:
    """Count false and true rejections without drawing p-values.

    From k = m, thin the nulls below q_k binomially and set k to the count, until k stays.
    """
    m1 = model.m - m0
    below, log_chance = np.full(len(log_z), m0), np.zeros(len(log_z))
    active = np.flatnonzero(below)
    while active.size:
        lower = -np.exp(np.minimum(log_z[active] + model.log_t[m1 + below[active]], 700))
        kept = rng.binomial(below[active], np.exp(np.minimum(lower - log_chance[active], 0)))
        moving = (kept < below[active]) & (kept > 0)
        below[active], log_chance[active] = kept, lower
        active = active[moving]
    return np.array([below, np.full_like(below, m1)])


def _test_rows(
    model: StepUpModel,
    m0: int,
    log_z: Array,
    effect: float | Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array:
    """Count false and true rejections among p-values that are really drawn."""
    p = model.copula.sample_given(log_z, model.m, rng)
    uniforms = p[:, m0:]
    moved = effect(uniforms) if callable(effect) else ndtr(ndtri(uniforms) - effect)
    p[:, m0:] = check_unit_values(moved, "effect(u)", allow_nan=False)
    rejected = step_up(p, model.q)
    return np.array([rejected[:, :m0].sum(axis=1), rejected[:, m0:].sum(axis=1)])
