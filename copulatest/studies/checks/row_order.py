"""Whether the order of the rows matters: neighbours that are alike, and dates as classes."""

from contextlib import suppress

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import looked_for, warn
from copulatest.inputs.design import Design
from copulatest.inputs.features import Features
from copulatest.inputs.groups import Groups
from copulatest.inputs.samples import Samples
from copulatest.inputs.times import is_dated
from copulatest.inputs.variables import Outcome, Variable, read_variable
from copulatest.studies.checks.reference import (
    N_REFERENCES,
    NEGLIGIBLE,
    stands_out,
    tested_directions,
)
from copulatest.studies.linear_model.least_squares import LinearModel, unit_residuals

_DATED_FALSE_ALARMS = 0.1  # dates make memory so likely that weaker evidence will do
_FEWEST_DATES = 5  # fewer may well be visits that are meant as classes
_MOST_CODES = 12  # whole numbers, of which more are unlikely to stand for classes


def dates_of_rows(features: Features, samples: Samples) -> Variable | None:
    """Return dates or years that tell the rows apart, from X's index, y or a covariate."""
    candidates = [samples.time, samples.y, *samples.covariates]
    if features.sample_labels is not None and features.sample_labels.nlevels == 1:
        with suppress(ValueError):  # an index may hold anything
            candidates.insert(1, read_variable(features.row_labels(), "index", samples.n))
    distinct = (each for each in candidates if each and len(each.levels) == samples.n)
    return next(filter(is_dated, distinct), None)


def doubt_neighbours(design: Design, panel: Array, dates: Variable | None) -> None:
    """Warn if neighbouring rows are alike in both y and the noise, which pooling cannot bear.

    An effect's variance is then too small by about twice the product of those two correlations.
    """
    looked_for("an order of the rows that matters")
    if design.y and design.y.factors:  # classes that were pooled into a rest may well differ
        codes = np.unique([each.codes for each in design.y.factors], axis=1, return_inverse=True)[1]
        centred = Groups(codes.ravel()).centre(np.nan_to_num(panel), ~np.isnan(panel))
        panel = np.where(np.isnan(panel), np.nan, centred)
    residuals, _ = unit_residuals(design, panel)
    model, n = LinearModel(design), len(residuals)
    if not residuals.size or model.df < 2:
        return
    order, tested = (
        np.arange(n) if dates is None else np.argsort(dates.codes),
        tested_directions(model),
    )
    of_y = _lagged(tested, order) / tested.shape[1]
    groups = design.groups

    def product(order: Array) -> float:
        """The model's own part of the noise is missing from the residuals, so it is added back."""
        first, second = groups.codes[order[:-1]], groups.codes[order[1:]]
        of_groups = 0 if design.flips_signs else np.sum((first == second) / groups.sizes[first])
        of_model = (_lagged(model.basis, order) + of_groups) / model.df
        return float(of_y * (_lagged(residuals, order) / residuals.shape[1] + of_model))

    if of_y <= 0 or not 1 + 2 * (observed := product(order)) > NEGLIGIBLE:
        return
    rng = np.random.default_rng(0)
    references = np.array([product(rng.permutation(n)) for _ in range(N_REFERENCES)])
    if stands_out(observed, references) or (
        dates and np.mean(references >= observed) < _DATED_FALSE_ALARMS
    ):
        warn(
            "neighbouring rows",
            "Neighbouring rows resemble each other, so the p-values can be far too small. Say what "
            "orders them: pass their times as time=, their batches as groups=, or the people they "
            "came from as subjects=.",
        )


def doubt_dates_as_classes(y: Variable) -> None:
    """Warn of dates that repeat, and so are read as classes."""
    if len(y.levels) >= _FEWEST_DATES and is_dated(y):
        warn(
            "dates as classes",
            f"y holds dates or years that repeat, so they are read as {len(y.levels)} classes, "
            "among which a trend is hardly found. For a trend, use test='slope'. To compare them "
            "as classes, say so with test='f'.",
        )


def doubt_classes_as_slope(y: Variable) -> None:
    """Warn of a few whole numbers that are tested for a slope only because the rows are in time."""
    if len(y.levels) <= _MOST_CODES and Outcome.of(y) is Outcome.CLASSES and not is_dated(y):
        warn(
            "classes as a slope",
            f"y holds only {len(y.levels)} whole numbers, and with time their slope is tested. If "
            "they stand for classes, compare two at a time, with contrast=(a, b). If a slope is "
            "meant, say so with test='slope'.",
        )


def _lagged(columns: Array, order: Array) -> float:
    """Return the sum of the products of each row with the next."""
    ordered = columns[order]
    return float(np.vdot(ordered[:-1], ordered[1:]))
