"""From rows of null p-values to a level: one pass feeds the estimator and the guard."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone

from copulatest._rows import Scanner, with_untestable
from copulatest._validation import Array
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.estimation.concordance import tie_counts
from copulatest.estimation.kendall import KendallRealizedCopula
from copulatest.fdr.guard import Guard, GuardEstimates, column_moments

_MAX_HELD_VALUES = 2**25  # 256 MiB, for an estimator that cannot stream


@dataclass(frozen=True)
class GuardSettings:
    """What the guard is asked to check."""

    q: float
    m0: tuple[int, int]
    two_stage: bool


def scan_null_rows(
    scanner: Scanner, testable: Array, estimator: Any, settings: GuardSettings | None
) -> tuple[Any, GuardEstimates | None]:
    """Return a fitted clone of the estimator and the guard's estimates; either may be None."""
    fitted = None if estimator is None else clone(estimator)
    streams = type(fitted) is KendallRealizedCopula and fitted.family != "auto"
    first: dict[str, Callable[[Array], Array]] = {"tau": tie_counts} if streams else {}
    if settings:
        first["guard"] = column_moments
    pilot = scanner.pilot(first)

    second: dict[str, Any] = {}
    if fitted is not None and streams:
        second["tau"] = fitted._block_summary(pilot["tau"], testable)
    if settings:
        second["guard"] = Guard(pilot["guard"], settings.q, settings.m0, settings.two_stage)
        second["tail"] = second["guard"].tail_counts
    sums = scanner.total(second)

    if fitted is not None and streams:
        fitted._fit_sums(sums["tau"], len(testable))
    elif fitted is not None:
        fitted.fit(with_untestable(scanner.leading_rows(_MAX_HELD_VALUES), testable))
    if not settings:
        return fitted, None
    estimates = second["guard"].estimates(sums["guard"], sums["tail"], scanner.rows.shape[0])
    if estimates.too_liberal:
        warnings.warn(
            f"On the null p-values the plain step-up test has an FDR of "
            f"{estimates.mean[0, :, 0].max():.3f} at q={settings.q}. The marginal p-values are "
            "too liberal, and the FDR may not hold at any level.",
            stacklevel=4,
        )
    return fitted, estimates


def plausible_copulas(estimator: Any, confidence: float) -> list[ArchimedeanCopula]:
    """Return the copulas at the ends of the interval; a level is lowest at one of them."""
    ends = sorted(set(estimator.confidence_interval(confidence)))
    return [clone(estimator.copula_).set_params(eta=eta) for eta in ends]
