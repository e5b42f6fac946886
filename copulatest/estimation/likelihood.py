"""Maximum likelihood with known uniform margins."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.copulas import FAMILIES
from copulatest.copulas.parametric import ParametricCopula
from copulatest.estimation.base import CopulaEstimator, highest_tau, move_inside, spaced_sample
from copulatest.nulls.hypotheses import UsableNull

_STEP = 1e-3  # of the finite differences, in logit(tau / limit)


class MLCopula(CopulaEstimator):
    """Estimate eta by maximum likelihood, with a sandwich interval.

    The search runs over the family's bounded range of tau, so it needs no starting value. Every
    family but Clayton has a cost that is quadratic in m, which tells above about 50,000 columns.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe", "amh", "auto"}, default="clayton"
        "auto" fits each family and keeps the likeliest.

    Attributes
    ----------
    eta_, standard_error_ : float
        The estimate and its standard error.
    tau_ : float
        Kendall's tau of the fitted copula.
    family_ : str
        The family's name.
    copula_ : ArchimedeanCopula
        The fitted copula.

    See Also
    --------
    KendallRealizedCopula : A faster estimator, which also streams.

    References
    ----------
    .. [1] Hofert, Maechler and McNeil (2012). Likelihood inference for Archimedean copulas in high
       dimensions under known margins. Journal of Multivariate Analysis 110, 133-150.

    Examples
    --------
    >>> from copulatest import GumbelCopula, MLCopula
    >>> fit = MLCopula("auto").fit(GumbelCopula(2.0).sample(500, 50, random_state=0))
    >>> fit.family_, round(fit.eta_, 1)
    ('gumbel', 2.0)
    """

    def __init__(self, family: str = "clayton") -> None:
        self.family = family

    def _fit(self, null: UsableNull) -> None:
        P = null.matrix()
        inside = move_inside(P)
        if inside is not P:
            warn(
                "exact 0 or 1",
                "P holds exact 0 or 1, where the density is 0 or infinite. "
                "They count as halfway to the nearest other value.",
            )
        fits = {name: _maximise(FAMILIES[name], inside) for name in self._candidates()}
        best = max(fits, key=lambda name: fits[name][0])
        self._set_fitted(best, *fits[best][1:])


def _maximise(family: type[ParametricCopula], P: Array) -> tuple[float, float, float]:
    """Return the highest log likelihood, its tau, and the standard error of that tau."""
    limit = family.tau_limit
    ends = float(logit(1e-6)), float(logit(highest_tau(family) / limit))

    def densities_of(rows: Array) -> Callable[[float], Array]:
        return cache(lambda x: family.from_tau(limit * expit(x)).logpdf(rows))

    # A scan of a small part finds the right hill, and Newton's method climbs it on the whole.
    rough, densities = densities_of(spaced_sample(P, 200, 100)), densities_of(P)
    start = max(np.linspace(*ends, 15), key=lambda x: rough(x).sum())
    x = _search(rough, max(start - 2, ends[0]), min(start + 2, ends[1]), 1e-2)
    for _ in range(5):
        scores, curvature = _derivatives(densities, x, _STEP)
        move = scores.sum() / curvature if curvature > 0 else np.inf
        if abs(move) < _STEP or abs(move) > 0.5 or not ends[0] < x + move < ends[1]:
            break
        x += move
    if abs(move) < _STEP and densities(x).sum() > 0:
        tau = limit * expit(x + move)
        error = np.sqrt(scores @ scores) / curvature * tau * (1 - tau / limit)
        return float(densities(x).sum()), float(tau), float(error)

    x = _search(densities, *ends, 1e-6)
    height, tau = float(densities(x).sum()), float(limit * expit(x))
    if x > ends[1] - 1e-3:
        return height, highest_tau(family), 0.0
    # Near independence the logit scale is flat, so the sandwich is taken in tau itself.
    step = min(max(_STEP * tau, 1e-4), (limit - tau) / 100)
    scores, curvature = _derivatives(
        lambda t: family.from_tau(t).logpdf(P), max(tau, 2 * step), step
    )
    spread = float(np.std(scores) * np.sqrt(len(scores)))
    error = spread / curvature if curvature > 0 else 1 / max(spread, 1)
    return (height, tau, error) if height > 0 else (0.0, 0.0, error)


def _search(densities: Callable[[float], Array], low: float, high: float, accuracy: float) -> float:
    return minimize_scalar(
        lambda x: -densities(x).sum(), bounds=(low, high), options={"xatol": accuracy}
    ).x


def _derivatives(densities: Callable[[float], Array], x: float, step: float) -> tuple[Array, float]:
    """Return each row's score, and minus the second derivative of the log likelihood."""
    below, centre, above = densities(x - step), densities(x), densities(x + step)
    return (above - below) / (2 * step), float(np.sum(2 * centre - below - above)) / step**2
