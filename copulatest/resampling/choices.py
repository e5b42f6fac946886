"""From a user's arguments to the independent units, and the test that a study runs on them."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Self, cast

import numpy as np

from copulatest._validation import check_option
from copulatest.checks.resolution import Resolution
from copulatest.checks.row_order import doubt_dates_as_classes
from copulatest.feature_tests import check_adjustment, choose_test, make_test
from copulatest.feature_tests.base import FeatureTest, check_direction
from copulatest.feature_tests.correlation import CorrelationTest
from copulatest.feature_tests.custom import TestFunction
from copulatest.feature_tests.linear import LinearTest
from copulatest.feature_tests.welch import WelchTest
from copulatest.inputs.contrasts import Contrast, ContrastChoice, read_contrast
from copulatest.inputs.design import check_zero_points
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable
from copulatest.linear_model.tails import TAIL_SIGNS
from copulatest.resampling.order import Independent, InTime
from copulatest.subjects.designs import reduce_to_subjects
from copulatest.subjects.units import Units


@dataclass(frozen=True)
class Choices:
    """How a user wants each feature tested.

    With `adapts_to_spread`, a pooled test gives way to another where unequal spread calls for it.
    """

    test: str | TestFunction
    margins: str
    alternative: str
    contrast: ContrastChoice
    min_effect: float = 0
    adapts_to_spread: bool = False
    order: Independent = Independent()

    def __post_init__(self) -> None:
        check_option(self.alternative, "alternative", TAIL_SIGNS)
        check_direction(choose_test(self.test, None, None), self.alternative)
        size = self.min_effect
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= size < np.inf:
            raise ValueError(
                f"min_effect must be a number of at least 0, got min_effect={size!r}. It is a "
                "size, whichever way the effect goes."
            )

    def for_samples(self, samples: Samples) -> Self:
        """Return the same choices with the order of these samples, and its default test."""
        order = InTime() if samples.time else Independent()
        is_open = self.test == "auto" and self.contrast is None
        return replace(
            self, order=order, test=order.default_test(samples.y) if is_open else self.test
        )

    def check_test(self, kind: type[FeatureTest], samples: Samples) -> None:
        """Refuse a test that would ignore the times, covariates or groups."""
        if refusal := self.order.test_refusal(kind):
            raise ValueError(refusal)
        check_adjustment(kind, samples)

    def with_slope(self, y: Variable | None) -> Self:
        """Return the same choices, with the slope in the place of any correlation with y."""
        is_correlation = choose_test(self.test, y, None) is CorrelationTest
        return replace(self, test="slope") if is_correlation and self.contrast is None else self


def find_units(features: Features, samples: Samples, choices: Choices) -> Units:
    """Check the choices against the design, and reduce any repeated measures to their subjects."""
    contrast = read_contrast(choices.contrast, samples.y)
    kind = choose_test(choices.test, samples.y, contrast)
    if contrast is None:
        kind.check_outcome(samples.y)
    choices.check_test(kind, samples)
    if samples.y is None:  # before the subjects' summaries turn categories into numbers
        check_zero_points(samples.covariates)
    continuous = contrast is None and kind.reads_numbers(samples.y)
    samples.doubt(continuous=continuous)
    if choices.test == "auto" and contrast is None and not continuous and samples.y:
        doubt_dates_as_classes(samples.y)
    units = Units(features, samples, contrast, samples.covariates)
    if samples.subjects is None:
        return units

    units = reduce_to_subjects(
        units, samples.subjects, continuous=continuous, counts=kind.takes_counts
    )
    if (units.samples.y is None or units.summary == "pairs") and not issubclass(kind, LinearTest):
        raise ValueError(
            f"test={kind.name!r} compares different subjects, but here each subject is compared "
            "with itself. Use test='auto', which needs no equal spread for that."
        )
    return units


def set_up_test(units: Units, choices: Choices) -> tuple[Features, FeatureTest]:
    """Return the test, and the rows that it reads.

    A pair of classes is tested on its own samples where the test needs that, or where it lets
    permutation margins work.
    """
    features, samples, contrast, y = units.features, units.samples, units.contrast, units.samples.y
    if y is None and units.summary:  # the subjects' scores are compared with 0
        choices = replace(choices, test="one-sample")
    if contrast and contrast.sides and not contrast.pair and choices.test == "welch":
        a, b = contrast.sides
        features, welch = set_up_test(replace(units, contrast=Contrast({a: 1, b: -1})), choices)
        cast(WelchTest, welch).effect_unit = contrast.weights[a]
        return features, welch
    if y is None or contrast is None or contrast.pair is None:
        return features, make_test(choices.test, choices.alternative, samples, contrast)

    rows = np.flatnonzero(contrast.over(y)[y.codes])
    own_features, pair = features.take(rows), samples.take(rows)
    if pair.y and pair.y.labels[0] == contrast.pair[0]:
        pair = replace(pair, y=pair.y.reversed())
    kind = choose_test(choices.test, y, contrast)
    if len(y.levels) == 2 or not issubclass(kind, LinearTest) or choices.margins == "permutation":
        return own_features, make_test(choices.test, choices.alternative, pair)
    may_permute = (
        choices.margins == "auto" and choices.order.can_shuffle and "permutation" in kind.margins
    )
    if may_permute and not choices.min_effect and not samples.covariates and _stands_alone(pair):
        test = make_test(choices.test, choices.alternative, pair)
        if Resolution(own_features, test.design, test.tail_sign).suffices:
            return own_features, test
    return features, make_test(choices.test, choices.alternative, samples, contrast)


def _stands_alone(pair: Samples) -> bool:
    """Return whether two classes meet in some group, and leave a degree of freedom."""
    if pair.y is None or pair.groups is None:
        return pair.n > 2
    n_groups, n_cells = (
        len(pair.groups.levels),
        len(np.unique(2 * pair.groups.codes + pair.y.codes)),
    )
    return n_cells > n_groups and pair.n > n_groups + 1
