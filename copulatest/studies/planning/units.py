"""The independent units of a study, and the rows of them that its test reads."""

from dataclasses import replace
from typing import cast

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.contrasts import Contrast
from copulatest.inputs.design import check_zero_points, featurewise_design, make_design, sign_design
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.studies.checks.resolution import Resolution
from copulatest.studies.checks.row_order import doubt_dates_as_classes
from copulatest.studies.feature_tests.base import FeatureTest
from copulatest.studies.feature_tests.custom import CallableTest, TestFunction
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.feature_tests.welch import WelchTest
from copulatest.studies.planning.choices import Choices
from copulatest.studies.planning.own_series import reduce_series
from copulatest.studies.subjects.designs import reduce_to_subjects
from copulatest.studies.subjects.units import Units


def find_units(units: Units, kind: type[FeatureTest], choices: Choices) -> Units:
    """Check the choices against the design, and reduce any repeated measures to their subjects."""
    samples, contrast = units.samples, units.contrast
    if contrast is None:
        kind.check_outcome(samples.y)
    choices.check_test(kind, samples)
    if samples.y is None:  # before the subjects' summaries turn categories into numbers
        check_zero_points(samples.covariates)
    continuous = contrast is None and kind.reads_numbers(samples.y)
    samples.doubt(continuous=continuous)
    if choices.test == "auto" and contrast is None and not continuous and samples.y:
        doubt_dates_as_classes(samples.y)
    if samples.subjects is None:
        return units

    if samples.time and not kind.takes_counts:
        units = reduce_series(units, continuous=continuous)
    else:
        units = reduce_to_subjects(
            units, samples.subjects, continuous=continuous, counts=kind.takes_counts
        )
    if (units.samples.y is None or units.summary == "pairs") and not issubclass(kind, LinearTest):
        raise ValueError(
            f"test={kind.name!r} compares different subjects, but here each subject is compared "
            "with itself. Use test='auto', which needs no equal spread for that."
        )
    return units


def set_up_test(
    units: Units, kind: type[FeatureTest], choices: Choices
) -> tuple[Array, Features, Samples, FeatureTest]:
    """Return which units the test reads, their features and variables, and the test.

    A pair of classes is tested on its own samples where the test needs that, or where it lets
    permutation margins work.
    """
    samples, contrast, y = units.samples, units.contrast, units.samples.y
    if contrast and contrast.sides and not contrast.pair and kind is WelchTest:
        a, b = contrast.sides
        found = set_up_test(replace(units, contrast=Contrast({a: 1, b: -1})), kind, choices)
        cast(WelchTest, found[-1]).effect_unit = contrast.weights[a]
        return found
    if y and contrast and not choices.order.can_shuffle and not contrast.over(y).all():
        # A time series learns its noise from the classes that it compares, so others only disturb.
        rows = np.flatnonzero(contrast.over(y)[y.codes])
        own = replace(units, features=units.features.take(rows), samples=samples.take(rows))
        return rows, *set_up_test(own, kind, choices)[1:]
    if y and contrast and contrast.pair:
        rows = np.flatnonzero(contrast.over(y)[y.codes])
        features, pair = units.features.take(rows), samples.take(rows)
        if pair.y and pair.y.labels[0] == contrast.pair[0]:
            pair = replace(pair, y=pair.y.reversed())
        if (
            len(y.levels) == 2
            or not issubclass(kind, LinearTest)
            or choices.margins == "permutation"
        ):
            return rows, features, pair, _make_test(kind, choices, pair, None)
        may_permute = choices.margins == "auto" and "permutation" in kind.margins
        if (
            may_permute
            and not choices.min_effect
            and not samples.covariates
            and _stands_alone(pair)
        ):
            test = _make_test(kind, choices, pair, None)
            if Resolution(features, test.design, test.tail_sign).suffices:
                return rows, features, pair, test
    return (
        np.arange(samples.n),
        units.features,
        samples,
        _make_test(kind, choices, samples, contrast),
    )


def _make_test(
    kind: type[FeatureTest], choices: Choices, samples: Samples, contrast: Contrast | None
) -> FeatureTest:
    if choices.featurewise:
        design = featurewise_design(samples.n, samples.covariates, samples.groups)
        return kind(design, choices.alternative)
    y = samples.y
    if contrast is None:
        kind.check_outcome(y)
    elif not issubclass(kind, LinearTest):
        raise ValueError(
            f"test={kind.name!r} compares two classes, so its contrast must be a pair (a, b). "
            "test='t' takes any contrast."
        )
    if y is None:
        design = sign_design(samples.n, samples.covariates)
    else:
        continuous = contrast is None and kind.reads_numbers(y)
        design = make_design(y, continuous, samples.covariates, samples.groups, contrast)
    if kind is CallableTest:
        return CallableTest(design, choices.alternative, cast(TestFunction, choices.test))
    return kind(design, choices.alternative)


def _stands_alone(pair: Samples) -> bool:
    """Return whether two classes meet in some group, and leave a degree of freedom."""
    if pair.y is None or pair.groups is None:
        return pair.n > 2
    n_groups = len(pair.groups.levels)
    n_cells = len(np.unique(2 * pair.groups.codes + pair.y.codes))
    return n_cells > n_groups and pair.n > n_groups + 1
