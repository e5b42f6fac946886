"""The highest level at which a bound on the FDR stays within q."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy.optimize import brentq

from copulatest._utils.validation import (
    TrueNulls,
    check_count,
    check_fraction,
    check_m0_range,
    check_option,
)
from copulatest.copulas.base import ArchimedeanCopula, check_copula
from copulatest.fdr.model import StepUpModel

HIGHEST_LEVEL = 1 - 1e-6  # at 1 the last critical value has psi_inv = 0, which has no logarithm
_ACCURACY = 2e-4  # of the search, relative to q: about that of a rough model's bound
# Taken off a level to cover the error of the search and the quadrature, so that it errs low.
_MARGIN = 8e-4
# A node of the quadrature this heavy is an atom of Z, and gives the bound a peak of its own.
_ATOM_WEIGHT = 0.005
# Between the peaks of atoms the bound dips by a few percent, so any point this high may hide one.
_NEAR_BEST = 0.93
# Such peaks are no narrower than this share of m1, nor than the spread of R, about sqrt(m / 50).
_PEAK_SHARE = 0.2
_RANKS_PER_VARIANCE = 50
# A parabola through three even points rises above the middle one by at most 1/8 of its drop to
# the lowest. A third allows for uneven points.
_PEAK_REACH = 3
# The bound grows a little more slowly than the level, so this power steps just past the root.
_OVERSHOOT = 1.05


def adjusted_level(
    copula: ArchimedeanCopula,
    *,
    m: int,
    q: float,
    m0: TrueNulls = None,
    bound: str = "sharper",
) -> float:
    """Return the highest level of the step-up test whose FDR bound is at most `q`.

    Parameters
    ----------
    copula : ArchimedeanCopula
        The copula of the p-values.
    m : int
        The number of hypotheses.
    q : float
        The FDR to hold.
    m0 : int or (int, int), optional
        The number of true nulls, or a range with both ends. None takes the worst case.
    bound : {"sharper", "exact"}, default="sharper"
        Whether to hold `sharper_bound` or `exact_fdr` at `q`.

    Returns
    -------
    float
        At least `q`, and below 1.

    See Also
    --------
    AdaptiveLSU : Estimates the copula, and checks this level on null rows.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, adjusted_level
    >>> round(adjusted_level(ClaytonCopula(1.7), m=20, q=0.05), 3)
    0.071
    """
    copula, m, q = check_copula(copula), check_count(m, "m"), check_fraction(q, "q")
    low, high = check_m0_range(m0, m)
    check_option(bound, "bound", ("sharper", "exact"))
    ceiling = max(q, HIGHEST_LEVEL)
    classical = min(q * (m / high), ceiling) if high else ceiling
    if high <= 1 or copula.is_independence or classical == ceiling:
        return classical

    @lru_cache(maxsize=2)
    def model(level: float) -> StepUpModel:
        return StepUpModel(copula, m, level, rough=True)

    @cache
    def worst(level: float) -> float:
        # The bound rises with the level. So once a level proves too high, the search below it
        # need only look at the m0 that came near q.
        nonlocal low, high
        heights = _scan(model(level), bound, low, high, target=q)
        counts = sorted(heights)
        if max(heights.values()) > q:
            near = [i for i, each in enumerate(counts) if heights[each] > q * (1 - _MARGIN)]
            low, high = counts[max(near[0] - 1, 0)], counts[min(near[-1] + 1, len(counts) - 1)]
        return max(heights.values())

    # The worst m0 at one level gives an upper limit, which is cheap and usually the answer.
    guesses = _scan(model(classical), bound, low, high, thorough=False)
    count = max(guesses, key=guesses.__getitem__)
    level = _root(lambda t: model(t).bound(bound, count), q, classical, ceiling)
    if low < high and worst(level) > q * (1 + _ACCURACY):
        lower = max(level * q / worst(level), classical)
        level = _root(worst, q, lower if worst(lower) <= q else classical, level)
    return ceiling if level == ceiling else max(level * (1 - _MARGIN), classical)


def allows_more(
    copula: ArchimedeanCopula, level: float, *, m: int, q: float, m0: TrueNulls, bound: str
) -> bool:
    """Return whether `adjusted_level` is surely at least `level`, from one scan and no search."""
    low, high = check_m0_range(m0, m)
    if level * high <= q * m * (1 + 1e-12):  # the classical level
        return True
    model = StepUpModel(copula, m, min(level / (1 - _MARGIN), HIGHEST_LEVEL), rough=True)
    limit = q * (1 - _ACCURACY)
    return max(_scan(model, bound, low, high, enough=limit).values()) < limit


def worst_case(model: StepUpModel, bound: str, low: int, high: int) -> float:
    """Return the highest bound for any m0 in [low, high]."""
    return max(_scan(model, bound, low, high).values())


def _scan(
    model: StepUpModel,
    bound: str,
    low: int,
    high: int,
    *,
    thorough: bool = True,
    target: float = 0,
    enough: float = np.inf,
) -> dict[int, float]:
    """Return the bound at enough m0 in [low, high] to include the highest.

    The bound can peak both at m0 = m and inside, so a scan on the scale of log(m1 + 1) comes
    first, and every peak that it finds is narrowed down. Each heavy atom of Z adds a peak of its
    own, so then a `thorough` scan is filled in wherever it comes near the best. A search that asks
    only whether the bound exceeds a `target` is spared that where the answer is already clear.
    It ends at once at a value that is high `enough`.
    """
    m = model.m
    values: dict[int, float] = {}
    scan = np.geomspace(m - high + 1, m - low + 1, int(np.log(high - low + 1)) + 3)
    for count in [high, *(m + 1 - np.rint(scan).astype(int)).tolist()]:
        if count not in values:
            values[count] = model.bound(bound, count)
        if values[count] >= enough:
            return values
        if count * model.q / m < max(values.values()):  # no lower m0 can beat the best
            break
    has_atoms = thorough and model.quadrature.weights[1:-1].max(initial=0) > _ATOM_WEIGHT
    while True:
        counts, best = sorted(values), max(values.values())
        if best >= enough or (has_atoms and 0 < target < _NEAR_BEST * best):
            return values
        fresh = set()
        for i, count in enumerate(counts):
            near = counts[max(i - 1, 0) : i + 2]
            heights = [values[other] for other in near]
            reach = values[count] + (values[count] - min(heights)) / _PEAK_REACH
            promising = values[count] == max(heights) and reach > best * (1 + _ACCURACY)
            peak_width = max(_PEAK_SHARE * (m - count), (m / _RANKS_PER_VARIANCE) ** 0.5)
            for other in near:
                rugged = has_atoms and abs(other - count) > peak_width
                if promising or (rugged and values[count] > _NEAR_BEST * max(best, target)):
                    fresh.add(m + 1 - round(((m + 1 - count) * (m + 1 - other)) ** 0.5))
        if not (fresh := fresh - values.keys()):
            return values
        values |= {count: model.bound(bound, count) for count in fresh}


def _root(bound_at: Callable[[float], float], q: float, lowest: float, highest: float) -> float:
    """Return the level at which a bound reaches q. It is nearly proportional to the level."""
    excess = cache(lambda level: bound_at(level) / q - 1)
    below = above = lowest
    while excess(above) < -_ACCURACY / 2 and above < highest:
        below, above = above, min(above / (1 + excess(above)) ** _OVERSHOOT, highest)
    if below == above or excess(above) < _ACCURACY / 2:
        return above
    return brentq(excess, below, above, xtol=_ACCURACY * lowest)
