"""Maximum likelihood with known uniform margins."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.copulas import FAMILIES
from copulatest.estimation.base import WEAK_TAU, CopulaEstimator, move_inside, spaced_sample
from copulatest.estimation.candidates import Candidate
from copulatest.estimation.concordance import mean_tau
from copulatest.estimation.diagonal import tail_counts, tail_misfit
from copulatest.estimation.families import Family, FamilyChoice, nearest_member
from copulatest.nulls.batches import StoredRows
from copulatest.nulls.hypotheses import UsableNull
from copulatest.nulls.scanner import Scanner

_STEP = 1e-3  # of the finite differences, in logit(tau / limit)
_STEP_BACK = 0.005  # in tau, from a density that overflows


class MLCopula(CopulaEstimator):
    """Estimate eta by maximum likelihood, with a sandwich interval.

    The search runs over the family's bounded range of tau, so it needs no starting value. Every
    family but Clayton has a cost that is quadratic in m, which tells above about 50,000 columns.

    Parameters
    ----------
    family : str, subclass of ParametricCopula, or a list of those, default="clayton"
        As in `KendallRealizedCopula`, but the likeliest of several is kept. A family of your own
        needs the method `log_psi_derivative`.

    Attributes
    ----------
    eta_, standard_error_ : float
        The estimate, and its standard error from the noise of the null rows alone.
    tau_ : float
        Kendall's tau of the fitted copula.
    family_ : str
        The family's name, or that of its class.
    families_ : DataFrame
        As in `KendallRealizedCopula`, with the log likelihood of all rows.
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

    def __init__(self, family: FamilyChoice = "clayton") -> None:
        self.family = family

    def _candidates(self) -> dict[str, Family]:
        families = super()._candidates()
        for family in families.values():
            _check_density(family)
        return families

    def _fit(self, null: UsableNull) -> None:
        P = null.matrix()
        inside = move_inside(P)
        if inside is not P:
            warn(
                "exact 0 or 1",
                "P holds exact 0 or 1, where the density is 0 or infinite. "
                "They count as halfway to the nearest other value.",
            )
        rows = StoredRows(*null)
        tail = Scanner(rows).total(tail_counts)[tail_counts]
        fits, highest = {}, {}
        for name, family in self._candidates().items():
            highest[name] = _highest_computable(family, inside)
            height, tau, error = _maximise(family, inside, highest[name])
            copula = nearest_member(family, tau)
            fits[name] = Candidate(copula, tau, error, tail_misfit(tail, copula), height)
        best = max(fits, key=lambda name: fits[name].log_likelihood)
        self._set_fitted(best, fits)
        if highest[best] == self.tau_ < self.copula_.highest_tau():
            warn(
                "limit of the family",
                f"Above eta = {self.eta_:.4g} the density of {best} overflows on these p-values, "
                "so eta is set to that end of its range. KendallRealizedCopula reaches further.",
            )
        if self.tau_ < WEAK_TAU:  # a likelihood stops at independence, and cannot show less
            self._doubt_sign(*mean_tau(rows))


def _check_density(family: Family) -> None:
    """Refuse a family without a density, or whose first derivatives are not those of its psi."""
    if not family.has_density():
        raise ValueError(
            f"MLCopula needs the density of {family.__name__}: give it the method "
            "log_psi_derivative(t, order). KendallRealizedCopula fits it without one."
        )
    if family in FAMILIES.values():
        return
    copula = nearest_member(family, 0.4 * family.highest_tau())
    t = copula.psi_inv(np.array([0.1, 0.5, 0.8]))
    before, after = t * (1 - _STEP), t * (1 + _STEP)
    fall = copula.psi(before) - copula.psi(after)
    for order in (1, 2, 3):
        given = np.exp([copula.log_psi_derivative(each, order) for each in (before, t, after)])
        if not np.allclose(given[1], fall / (after - before), rtol=1e-3, atol=0):
            raise ValueError(
                f"log_psi_derivative(t, {order}) of {copula!r} is not the log of the absolute "
                "value of that derivative of psi. Check its formula."
            )
        fall = given[0] - given[2]


def _highest_computable(family: Family, P: Array) -> float:
    """Return the highest tau at which the rows with the most extreme values have a density."""
    extreme, tau = P[[P.min(axis=1).argmin(), P.max(axis=1).argmax()]], family.highest_tau()
    if family not in FAMILIES.values():  # ours are on the log scale
        with np.errstate(all="ignore"):
            while tau > WEAK_TAU and not np.isfinite(family.from_tau(tau).logpdf(extreme)).all():
                tau -= _STEP_BACK
    return tau


def _maximise(family: Family, P: Array, highest: float) -> tuple[float, float, float]:
    """Return the highest log likelihood, its tau up to `highest`, and that tau's standard error."""
    limit = highest + 1e-6
    ends = float(logit(1e-6)), float(logit(highest / limit))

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
        return height, highest, 0.0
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
