"""Critical values of the step-down rule: from null rows, from a known copula, or from neither."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import clone

from copulatest._utils.validation import Array
from copulatest._utils.version import __version__
from copulatest._utils.warnings import warn, warnings_so_far
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.fdr.order_statistics import order_quantiles
from copulatest.nulls.scanner import Scanner
from copulatest.nulls.sources import NullSource
from copulatest.procedures.calibration.deficit import USUAL_LEVELS, DeficitCheck
from copulatest.procedures.calibration.fit import Fit
from copulatest.procedures.calibration.order import OrderStatistics
from copulatest.procedures.calibration.pooled import pooled_counts, read_cdf
from copulatest.procedures.rules.step_down import (
    StepDownRule,
    lehmann_romano,
    too_many_false,
    whole_part,
)

# A row keeps its j-th smallest p-value for every j up to this, and then in steps of 1 %.
_EVERY_UP_TO = 200
_GROWTH = 1.01


@dataclass(frozen=True, eq=False, kw_only=True)
class ExceedanceCalibration(Fit):
    """A step-down rule, from a known `copula`, from null rows, or by a `fallback` on neither."""

    rule: StepDownRule
    copula: ArchimedeanCopula | None = None
    fallback: bool = False

    @property
    def bh_level(self) -> float:
        """The level of the Benjamini-Hochberg test that a user would run instead."""
        return self.rule.fdp or self.rule.alpha

    @property
    def peers(self) -> dict[str, tuple[str, float]]:
        """Holm's test at alpha, and Benjamini-Hochberg."""
        return {"holm": ("holm", self.rule.alpha), "bh": ("fdr_bh", self.bh_level)}

    def decide(self, counted: Array) -> Array:
        """Step down."""
        return self.rule.reject(counted)

    def columns(self, p: Array) -> dict[str, Array]:
        """Return the critical value of each p-value's rank."""
        values = np.full(len(p), np.nan)
        order = np.argsort(self.counted(p), kind="stable")
        values[np.flatnonzero(self.hypotheses.testable)[order]] = self.rule.critical_values
        return {"critical_value": values}


def calibrate_exceedance(
    fdp: float, alpha: float, copula: ArchimedeanCopula | None, source: NullSource
) -> ExceedanceCalibration:
    """Find the critical values that hold P(FDP > fdp) at alpha."""
    m = source.hypotheses.m
    j, n_rows, n_checked, fallback = too_many_false(fdp, m), None, 0, False
    if m == 0:
        values = np.empty(0)
    elif copula is not None:
        values = order_quantiles(copula, j, np.arange(m, 0, -1), alpha)
    else:
        nulls = source.nulls()
        n_rows, n_checked = nulls.rows.shape[0], nulls.n_checked
        kinds = [Scanner(nulls.rows, source.workers), *nulls.further(source.workers)]
        enough = [each for each in kinds if whole_part(alpha * (each.rows.shape[0] + 1))]
        if fallback := not enough:
            warn(
                "few rows",
                f"{n_rows} null rows are too few for alpha={alpha}, which needs "
                f"{int(np.ceil(1 / alpha - 1 - 1e-9))}. The critical values are those of Lehmann "
                "and Romano instead, which do not adapt to the dependence.",
            )
        found = [_from_rows(scanner, j, alpha) for scanner in enough]
        values = np.min(found, axis=0) if found else lehmann_romano(fdp, alpha, m)
    return ExceedanceCalibration(
        hypotheses=source.hypotheses,
        rule=StepDownRule(fdp, alpha, np.minimum.accumulate(values[::-1])[::-1]),
        copula=None if copula is None else clone(copula),
        fallback=fallback,
        description=source.description,
        n_rows=n_rows,
        n_checked=n_checked,
        warnings=source.warnings + warnings_so_far(),
        version=__version__,
    )


def _from_rows(scanner: Scanner, j: Array, alpha: float) -> Array:
    """Return the floor(alpha (B + 1))-th smallest, over the B rows, of a row's j-th smallest."""
    (n_rows, m), size = scanner.rows.shape, int(np.log(j[-1]) / np.log(_GROWTH)) + 2
    kept = np.unique(
        np.r_[np.arange(1, _EVERY_UP_TO), np.geomspace(1, j[-1], size)].astype(np.intp)
    )
    order, deficit = OrderStatistics(kept[kept <= j[-1]]), DeficitCheck(m, [USUAL_LEVELS])
    totals = scanner.total(by_row=[order, deficit, pooled_counts])

    smallest = np.vstack(totals[order].parts)
    place = whole_part(alpha * (n_rows + 1)) - 1
    values = np.partition(smallest, place, axis=0)[place]
    # Where rows tie, only what lies strictly below is rare enough.
    tied = np.sum(smallest == values, axis=0) > 1
    values[tied] = np.nextafter(values[tied] * (1 - scanner.rows.traits.tie_margin), -1)
    if deficit.ratios(totals[deficit])[0].min() < 1:
        # The rows' tail is lighter than a valid p-value's, so put them on the scale of one.
        values = np.minimum(values, read_cdf(totals[pooled_counts].cdf(), values))
    return values[np.searchsorted(order.ranks, j, side="right") - 1]
