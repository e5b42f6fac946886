"""What two fields can share without one following the other: a trend, a cycle, memory or spread."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import looked_for, warn
from copulatest.inputs.times import months_of, steps_of
from copulatest.inputs.variables import Variable
from copulatest.studies.checks.campaigns import doubt_campaigns
from copulatest.studies.checks.cycles import TWO_YEARS, doubt_cycles
from copulatest.studies.checks.predictor import doubt_persistent_predictor
from copulatest.studies.checks.reference import (
    NEGLIGIBLE,
    outside_nuisance,
    reference_assignments,
    stands_out,
)
from copulatest.studies.linear_model.least_squares import LinearModel, orthonormal, rank_of
from copulatest.studies.linear_model.own_regressors import fit_own

_MOST_COLUMNS = 300
_BEYOND_CHANCE = 2  # times the mean squared correlation of independent rows


def doubt_shared(
    model: LinearModel, panel: Array, dates: Variable | None, time: Variable | None, tail_sign: int
) -> None:
    """Warn of all these. The `panel` has some features, with their y below them."""
    u, residuals, present, squares = fit_own(
        model, panel[:, :: 1 + panel.shape[1] // _MOST_COLUMNS]
    )
    if not (kept := (squares.error > 0) & ~np.isnan(squares.effect)).any():
        return
    u, present = u[:, kept], present[:, kept]
    e = residuals[:, kept] / np.sqrt(squares.error[kept])
    r = (squares.sign * np.sqrt(squares.effect / (squares.effect + squares.error + 1e-300)))[kept]
    x, has_cycle = r * u + np.sqrt(1 - r**2) * e, False
    if (when := time or dates) is not None:
        looked_for("a trend or a yearly cycle in both X and y")
        has_cycle = _doubt_trend_and_months(model, x, u, dates, when)
    if time is None:
        order = np.arange(len(u)) if dates is None else np.argsort(dates.codes)
        _doubt_exchange(model, e, u, present, order)
        return
    order = np.argsort(steps := steps_of(time))
    doubt_persistent_predictor(np.where(present, u, np.nan)[order], e[order], tail_sign)
    doubt_campaigns(steps[order], u[order], e[order])
    if not has_cycle:
        doubt_cycles(model.design, np.where(present, x, np.nan), None, time)


def _doubt_trend_and_months(
    model: LinearModel, x: Array, u: Array, dates: Variable | None, when: Variable
) -> bool:
    """Warn if either makes most of the correlations. Return whether the months do."""
    places, r = when.places[when.codes], np.vecdot(x.T, u.T)

    def makes_most(regressors: Array) -> bool:
        basis = orthonormal(outside_nuisance(model, regressors))
        parts, by_chance = np.sum((basis.T @ x) * (basis.T @ u), axis=0), rank_of(basis) / model.df
        is_real = np.mean(r**2) > _BEYOND_CHANCE / model.df
        return bool(is_real and parts @ r > (1 + by_chance) / 2 * (r @ r))

    if makes_most((places[:, None] - places.mean()) / np.ptp(places)):
        warn(
            "shared trend",
            "X and y share a trend, which makes most of their correlation. Unless that is what "
            "you test, take it out of both: pass the times as covariates= too.",
        )
    months = None if dates is None else months_of(dates)
    if months is None or np.ptp(months) < TWO_YEARS or not makes_most(np.eye(12)[months % 12]):
        return False
    warn(
        "yearly cycle",
        "X and y share a yearly cycle, which makes most of their correlation. Take it out of both: "
        "pass the month as groups=, such as groups='time.month' for a field.",
    )
    return True


def _doubt_exchange(model: LinearModel, e: Array, u: Array, present: Array, order: Array) -> None:
    """Warn if the effects vary more than permuted rows show. Both have columns of length 1."""
    looked_for("an order of the rows that matters")
    looked_for("unequal spread")
    permutations, sizes = reference_assignments(model.design), present.sum(axis=0)

    def from_memory(rows: Array) -> float:
        lagged = (np.sum(each[rows[:-1]] * each[rows[1:]], axis=0) for each in (e, u))
        return float(1 + 2 * np.mean(next(lagged) * next(lagged)))

    def from_spread(rows: Array) -> float:
        met = np.maximum(np.sum(e**2 * present[rows], axis=0), 1e-300)
        return float(np.mean(sizes * np.sum(e**2 * u[rows] ** 2, axis=0) / met))

    if (factor := from_memory(order)) > NEGLIGIBLE and stands_out(
        factor, np.array([from_memory(x[order]) for x in permutations]), 2
    ):
        warn(
            "neighbouring rows",
            "Neighbouring rows resemble each other in both X and y, so the p-values can be far too "
            "small. Pass their times as time=, or their batches as groups=.",
        )
    elif (factor := from_spread(np.arange(len(e)))) > NEGLIGIBLE and stands_out(
        factor, np.array(list(map(from_spread, permutations))), 2
    ):
        warn(
            "unequal spread",
            "The same rows are noisy in X and y, so the error rate does not hold. The test with "
            "time= allows for that. For independent rows, give it their numbers, with "
            "memory='short'.",
        )
