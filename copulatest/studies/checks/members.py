"""Faults of subjects that each have a series in time, such as the members of an ensemble."""

from collections.abc import Callable
from contextlib import suppress
from typing import cast

import numpy as np
from scipy.special import stdtrit

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_some
from copulatest.inputs.design import make_design
from copulatest.inputs.features import Features
from copulatest.inputs.groups import Groups
from copulatest.inputs.samples import Samples
from copulatest.inputs.times import is_dated, is_trend_or_period
from copulatest.inputs.variables import Variable
from copulatest.studies.checks.cycles import doubt_cycles
from copulatest.studies.subjects.units import Units

_FEWEST_SUBJECTS = 4
_NOISIER = 1.5  # the variance of the mean effect, over that if all series were of the usual length
_APART = 0.01  # of the record: a difference between the classes' mean times
_MOST_COMPARED, _BY_CHANCE = 30, 0.01  # subjects, and the chance of their mean correlation
_INFLATED = 1.25  # the true variance of the mean effect, over what the subjects' differences show
# Runs under one forcing share a little of their changes from step to step, as after an eruption.
_BEYOND_FORCING = 0.15


def doubt_few_subjects(units: Units, continuous: bool) -> None:
    """Each class beyond the first takes a degree of freedom, so two against two are too few."""
    fewest, y = _FEWEST_SUBJECTS, units.samples.y
    if y and units.summary != "pairs":
        fewest += 1 if continuous else len(y.levels) - 1
    if units.n_subjects < fewest:
        warn(
            "few subjects",
            f"With only {units.n_subjects} subjects, fewer than {fewest}, the error rate fails. "
            "Average them into one series, as with X.mean('member'), and leave subjects out. For "
            "two experiments, test the difference of their means with y=None.",
        )


def doubt_short_series(subjects: Variable, y: Variable | None) -> None:
    """Warn of subjects whose effect is so noisy that it rules the variance of the mean."""
    groups = Groups(subjects.codes)
    precisions = groups.sums(groups.centre(y.places[y.codes]) ** 2) if y else groups.sizes
    if not (used := np.flatnonzero(precisions > 1e-12 * precisions.max())).size:
        return
    noise = np.median(precisions[used]) / precisions[used]
    if noise.mean() > _NOISIER:
        names = [subjects.labels[code] for code in used[noise > noise.mean()]]
        warn(
            "short series",
            f"These subjects have far shorter series than the others: {list_some(names)}. Their "
            "effects are so noisy that they hide real ones. Leave them out, or cut all series to "
            "the same times.",
        )


def doubt_cycle(units: Units, continuous: bool) -> bool:
    """Look at the longest series. A cycle tilts all subjects alike, so it passes for an effect."""
    subjects = cast(Variable, units.samples.subjects)
    rows = np.flatnonzero(subjects.codes == subjects.sizes.argmax())
    own = units.samples.take(rows)
    if own.y and len(own.y.levels) > 1 and own.time:
        panel = units.features.read_some(np.flatnonzero(units.features.varying))[rows]
        with suppress(ValueError):  # one subject may be too short for a design of its own
            design = make_design(own.y, continuous, own.covariates, own.groups)
            return doubt_cycles(design, panel, own.time if is_dated(own.time) else None, own.time)
    return False


def doubt_coverage(samples: Samples, compared: Array, adjust: Callable[[Array], Array]) -> None:
    """Warn if the `compared` classes overlap in time, but differ in it after any adjustment."""
    time, y = cast(Variable, samples.time), cast(Variable, samples.y)
    places = time.places[time.codes]
    classes = [y.codes == code for code in np.flatnonzero(compared)]
    if max(places[rows].min() for rows in classes) >= min(places[rows].max() for rows in classes):
        return  # different periods are what is compared
    adjusted = adjust(places[:, None].copy())[:, 0]
    means = [np.ma.masked_invalid(adjusted[rows]).mean() for rows in classes]
    if np.ma.array(means).ptp() > _APART * np.ptp(places):
        warn(
            "different times",
            "The classes of y cover different times, so a change that all subjects share passes "
            "for a difference between them. Pass the times as groups= too, which compares them "
            "only at the times that all classes have.",
        )


def doubt_shared_variability(features: Features, samples: Samples) -> None:
    """Warn if y is one series for all subjects, and their residuals from it move together.

    Their effects then share one piece of luck, which their differences cannot show.
    """
    time, subjects, y = cast(Variable, samples.time), cast(Variable, samples.subjects), samples.y
    if y is None or np.unique([time.codes, y.codes], axis=1).shape[1] > len(time.levels):
        return
    in_order = y.codes[np.unique(time.codes, return_index=True)[1]]
    is_forced = is_trend_or_period(
        in_order if y.numbers is not None else y.levels[in_order].astype(str)
    )
    panel = features.read_some(np.flatnonzero(features.varying))
    series = np.zeros((min(len(subjects.levels), _MOST_COMPARED), len(in_order), panel.shape[1]))
    for own, rows in zip(series, Groups(subjects.codes).members, strict=False):
        rows = rows[np.argsort(time.codes[rows])]
        residuals = _residuals(panel[rows], y.take(rows))
        # A forced change that is curved is shared too, but hardly shows from one step to the next.
        own[time.codes[rows]] = (
            np.diff(residuals, axis=0, prepend=residuals[:1]) if is_forced else residuals
        )
    series /= np.maximum(np.linalg.norm(series, axis=1, keepdims=True), 1e-300)
    flat = series.reshape(len(series), -1)
    pairs = (flat @ flat.T)[np.triu_indices(len(flat), 1)] / max(panel.shape[1], 1)
    if len(pairs) < 2:
        return
    shared, error = pairs.mean(), pairs.std(ddof=1) / np.sqrt(len(pairs))
    least = (
        _BEYOND_FORCING if is_forced else (_INFLATED - 1) / (len(subjects.levels) + _INFLATED - 1)
    )
    if shared > max(least, -stdtrit(len(pairs) - 1, _BY_CHANCE) * error):
        warn(
            "shared variability",
            f"The subjects share their variability (correlation {shared:.2f}), as a hindcast's "
            "members do, so many discoveries can be false. Test their mean as one series, as with "
            "X.mean('member'), and leave subjects out.",
        )


def _residuals(values: Array, y: Variable) -> Array:
    """Return one subject's residuals from its mean and its effect, with 0 where it has no value."""
    present = ~np.isnan(values)
    groups = Groups(y.codes if y.numbers is None else np.zeros_like(y.codes))
    values = groups.centre(np.nan_to_num(values), present)
    if y.numbers is None:
        return values
    slope = groups.centre(y.places[y.codes, None], present)
    squares = np.maximum(np.sum(slope**2, axis=0), 1e-300)
    return values - slope * np.sum(slope * values, axis=0) / squares
