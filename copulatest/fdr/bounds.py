"""Bounds on the FDR of the step-up test, and its exact value, when false nulls have p = 0."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.validation import Array, check_count, check_fraction, check_m0
from copulatest.copulas.base import ArchimedeanCopula, check_copula
from copulatest.fdr.model import StepUpModel


def classical_bound(*, m: int, m0: ArrayLike, q: float) -> float | Array:
    """Return m0 q / m, the bound of Benjamini and Hochberg.

    Parameters
    ----------
    m : int
        The number of hypotheses.
    m0 : int or array-like of int
        How many of them are true.
    q : float
        The level of the test.

    Returns
    -------
    float or ndarray
        One value for each m0.

    See Also
    --------
    sharper_bound : A tighter bound under an Archimedean copula.

    References
    ----------
    .. [1] Benjamini and Hochberg (1995). Controlling the false discovery rate. Journal of the Royal
       Statistical Society B 57, 289-300.

    Examples
    --------
    >>> from copulatest import classical_bound
    >>> classical_bound(m=20, m0=16, q=0.05)
    0.04
    """
    m, q = check_count(m, "m"), check_fraction(q, "q")
    return _for_each_m0(lambda count: count * q / m, m0, m)


def sharper_bound(copula: ArchimedeanCopula, *, m: int, m0: ArrayLike, q: float) -> float | Array:
    """Return the upper bound of Bodnar and Dickhaus (Theorem 3.1 of their preprint).

    Parameters
    ----------
    copula : ArchimedeanCopula
        The copula of the p-values.
    m, m0, q
        As in `classical_bound`.

    Returns
    -------
    float or ndarray
        One value for each m0.

    See Also
    --------
    exact_fdr : The FDR that it bounds.
    adjusted_level : The level at which it reaches q.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, sharper_bound
    >>> round(sharper_bound(ClaytonCopula(1.7), m=20, m0=16, q=0.05), 4)
    0.0304
    """
    model = checked_model(copula, m, q)
    return _for_each_m0(lambda count: model.bound("sharper", count), m0, model.m)


def exact_fdr(copula: ArchimedeanCopula, *, m: int, m0: ArrayLike, q: float) -> float | Array:
    """Return the FDR itself, computed without simulation.

    Parameters
    ----------
    copula, m, m0, q
        As in `sharper_bound`.

    Returns
    -------
    float or ndarray
        One value for each m0.

    See Also
    --------
    sharper_bound, lower_bound : Its bounds.
    simulate_fdr : The same by simulation.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, exact_fdr
    >>> round(exact_fdr(ClaytonCopula(1.7), m=20, m0=16, q=0.05), 4)
    0.025
    """
    model = checked_model(copula, m, q)
    return _for_each_m0(lambda count: model.bound("exact", count), m0, model.m)


def lower_bound(copula: ArchimedeanCopula, *, m: int, m0: ArrayLike, q: float) -> float | Array:
    """Return the lower bound `gamma_min` times m0 q / m.

    Parameters
    ----------
    copula, m, m0, q
        As in `sharper_bound`.

    Returns
    -------
    float or ndarray
        One value for each m0.

    See Also
    --------
    exact_fdr : The FDR that it bounds.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, lower_bound
    >>> round(lower_bound(ClaytonCopula(1.7), m=20, m0=16, q=0.05), 4)
    0.005
    """
    return classical_bound(m=m, m0=m0, q=q) * gamma_min(copula, m=m, q=q)


def z_star(copula: ArchimedeanCopula, *, m: int, q: float) -> float:
    """Return the z at which the first and the last critical value are equally favoured.

    Parameters
    ----------
    copula, m, q
        As in `sharper_bound`, with m at least 2.

    Returns
    -------
    float
        log(m) / (psi_inv(q / m) - psi_inv(q)).

    See Also
    --------
    gamma_floor : A bound that needs only this point.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, z_star
    >>> round(z_star(ClaytonCopula(1.0), m=20, q=0.05), 5)
    0.00788
    """
    model = checked_model(copula, check_count(m, "m", minimum=2), q)
    return 1.0 if copula.is_independence else float(np.exp(model.log_crossing(1, model.m)))


def gamma_min(copula: ArchimedeanCopula, *, m: int, q: float) -> float:
    """Return the share of m0 q / m that the test spends at the least.

    Parameters
    ----------
    copula, m, q
        As in `sharper_bound`.

    Returns
    -------
    float
        E[min over k of P(p <= q_k | Z) / q_k].

    See Also
    --------
    lower_bound : The bound that it gives.
    gamma_floor : A simpler floor under it.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, gamma_min
    >>> round(gamma_min(ClaytonCopula(1.7), m=20, q=0.05), 3)
    0.125
    """
    model = checked_model(copula, m, q)
    if model.m == 1 or copula.is_independence:
        return 1.0
    if (closed_form := copula.closed_form_gamma_min(model.m, model.q)) is not None:
        return closed_form
    # The least g is g_m below z* and g_1 above. So it is flat below the window of the last rank,
    # and 0 above that of the first, which under strong dependence leaves a short range.
    low = min(float(model.log_crossing(1, model.m)), model.window[0])
    high = model.window[1] + model.log_t[-1] - model.log_t[1]
    nodes = copula.z_rule(low, high, tolerance=1e-9)
    least = np.minimum(model.g(nodes.log_z, model.m), model.g(nodes.log_z, 1))
    return min(float(least @ nodes.weights), 1.0)


def gamma_floor(copula: ArchimedeanCopula, *, m: int, q: float) -> float:
    """Return the floor under `gamma_min` that needs only P(Z <= z*).

    Parameters
    ----------
    copula, m, q
        As in `sharper_bound`.

    Returns
    -------
    float
        The underlined gamma_min of Bodnar and Dickhaus. Below 0 it says nothing.

    See Also
    --------
    gamma_min : The factor that it bounds.
    z_star : The point z*.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import IndependenceCopula, gamma_floor
    >>> gamma_floor(IndependenceCopula(), m=20, q=0.05)
    1.0
    """
    model = checked_model(copula, m, q)
    m = model.m
    if m == 1 or copula.is_independence:
        return 1.0
    log_z_star = model.log_crossing(1, m)
    below = copula.log_z_cdf(log_z_star)
    # g_1 - g_m is highest at z = 0 and lowest at this z.
    log_trough = log_z_star + np.log1p((model.log_t[1] - model.log_t[m]) / np.log(m))
    depth = model.g(log_trough, m) - model.g(log_trough, 1)
    return float(1 - min((m - 1) / model.q * below, depth * (1 - below)))


def checked_model(copula: ArchimedeanCopula, m: int, q: float) -> StepUpModel:
    """Return the model for a user's arguments."""
    return StepUpModel(check_copula(copula), check_count(m, "m"), check_fraction(q, "q"))


def _for_each_m0(function: Callable[[int], float], m0: ArrayLike, m: int) -> float | Array:
    counts = [check_m0(count, m) for count in np.ravel(m0).tolist()]
    values = [function(count) for count in counts]
    return np.reshape(values, np.shape(m0)) if np.ndim(m0) else values[0]
