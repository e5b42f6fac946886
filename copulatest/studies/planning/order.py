"""Whether the rows are independent or in time order, and all that follows from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, cast

import numpy as np

from copulatest._utils.validation import Array, check_option
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.times import steps_of
from copulatest.inputs.variables import Variable
from copulatest.studies.checks.campaigns import doubt_campaigns
from copulatest.studies.checks.depth import doubt_one_direction
from copulatest.studies.checks.groups import doubt_exchange
from copulatest.studies.checks.memory import count_discoveries, doubt_memory
from copulatest.studies.checks.predictor import doubt_persistent_predictor
from copulatest.studies.checks.reference import tested_directions
from copulatest.studies.checks.row_order import doubt_classes_as_slope, doubt_neighbours
from copulatest.studies.checks.skew import skewed_in_time
from copulatest.studies.feature_tests import TESTS
from copulatest.studies.feature_tests.base import FeatureTest
from copulatest.studies.feature_tests.custom import CallableTest
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.linear_model.least_squares import LinearModel, unit_residuals
from copulatest.studies.margins import (
    MARGINS,
    Margins,
    ModeratedMargins,
    PooledMargins,
    SerialMargins,
)
from copulatest.studies.margins.serial import ROTATED
from copulatest.studies.time_series.assumptions import ASSUMPTIONS, DEFAULT_MEMORY
from copulatest.studies.time_series.stand_ins import FEWEST_STAND_INS, typical_directions

_TYPICAL = 50  # regressors show what those of all features are like
_FEWEST_FOR_SKEWNESS = 8  # subjects with series


class RowOrder(ABC):
    """The tests, margins, null rows, checks and sentences that follow from the rows' order."""

    can_shuffle: ClassVar[bool]
    test_suffix = ""  # follows the name of the test
    memory = ""  # the name of what is assumed about it
    has_own_series = False  # for each subject

    @abstractmethod
    def default_test(self, y: Variable | None) -> str:
        """Return what test="auto" stands for without a contrast."""

    @abstractmethod
    def fewest_values(self, y: Variable | None) -> int:
        """Return a number of values below which no feature can be tested."""

    @abstractmethod
    def test_refusal(self, kind: type[FeatureTest]) -> str | None:
        """Return the error for a test that these rows cannot take, or None."""

    @abstractmethod
    def margins_refusal(self, kind: type[Margins], test: FeatureTest) -> str | None:
        """Return why some margins do not apply to a test of these rows, or None."""

    @abstractmethod
    def margins(
        self,
        asked: str,
        test: FeatureTest,
        suited: Sequence[type[Margins]],
        features: Features,
        time: Variable | None,
    ) -> Margins:
        """Return the margins that the user `asked` for, or else some that are `suited`."""

    @abstractmethod
    def resampling(self, asked: str) -> str:
        """Return the name of the way in which null rows are made."""

    @abstractmethod
    def df_of_null_rows(self, n_units: int) -> int:
        """Return about how many dimensions the null rows mix."""

    @abstractmethod
    def pools_spread(self, test: FeatureTest) -> bool:
        """Return whether the test takes all rows to be equally noisy."""

    @abstractmethod
    def doubt_rows(
        self,
        test: FeatureTest,
        features: Features,
        samples: Samples,
        panel: Array,
        dates: Variable | None,
    ) -> None:
        """Warn if the rows do not behave as this order assumes. The `panel` holds some features."""

    @abstractmethod
    def doubt_discoveries(self, directions: Array, rejected: Array, m: int) -> None:
        """Warn of discoveries whose `directions` suggest a fault of the study."""

    @abstractmethod
    def doubt_assumption(
        self, by_memory: Mapping[str, Array], reject: Callable[[Array], Array]
    ) -> None:
        """Warn if what a rule would `reject` rests on an assumption that the user did not make."""

    @abstractmethod
    def model(self) -> str:
        """Return what a methods section says of the model for the rows."""

    @abstractmethod
    def rests_on(self, margins: type[Margins]) -> str:
        """Return what the p-values must satisfy."""

    @abstractmethod
    def unchecked(self, units: str) -> list[str]:
        """Return the assumptions that no data can confirm."""

    def for_sampling(self, features: Features) -> Features:
        """Return the features, ready for the steps that read only some of them."""
        return features

    def may_be_skewed(self, n_units: int) -> bool:
        """Return whether the test of the units' mean must look for skewness."""
        return True

    def _checked(self, asked: str, test: FeatureTest) -> type[Margins]:
        # The serial margins come with time and the pooled ones with scores, so nobody need ask.
        named = {name: x for name, x in MARGINS.items() if x not in (SerialMargins, PooledMargins)}
        is_serial = isinstance(asked, str) and asked == SerialMargins.name
        kind = MARGINS[asked if is_serial else check_option(asked, "margins", ["auto", *named])]
        if reason := self.margins_refusal(kind, test):
            tests = ", ".join(repr(name) for name, each in TESTS.items() if asked in each.margins)
            others = [name for name, each in named.items() if not self.margins_refusal(each, test)]
            raise ValueError(
                f"margins={asked!r} cannot be used here: {reason}. They are for the tests {tests}. "
                f"This design takes margins={' or '.join(map(repr, others or ['auto']))}."
            )
        return kind


class Independent(RowOrder):
    """Rows that can be exchanged."""

    can_shuffle = True

    def default_test(self, y: Variable | None) -> str:
        """Leave the choice to the kind of y."""
        return "auto"

    def fewest_values(self, y: Variable | None) -> int:
        """Leave the limit to each test."""
        return 0

    def test_refusal(self, kind: type[FeatureTest]) -> str | None:
        """Take any test."""
        return None

    def margins_refusal(self, kind: type[Margins], test: FeatureTest) -> str | None:
        """Refuse the serial margins, and those that the test does not offer."""
        return "they need time=" if kind is SerialMargins else kind.refusal(test)

    def margins(
        self,
        asked: str,
        test: FeatureTest,
        suited: Sequence[type[Margins]],
        features: Features,
        time: Variable | None,
    ) -> Margins:
        """Return the margins that are asked for. "auto" takes the first that is `suited`."""
        if asked in ("auto", "parametric") and test.takes_counts:  # its usual formula is moderated
            return ModeratedMargins(test)
        if asked == "auto":
            return [*suited, Margins][0](test)
        return self._checked(asked, test)(test)

    def resampling(self, asked: str) -> str:
        """Take the way that was asked for."""
        return asked

    def df_of_null_rows(self, n_units: int) -> int:
        """Return the degrees of freedom of two classes."""
        return n_units - 2

    def pools_spread(self, test: FeatureTest) -> bool:
        """Leave that to the test."""
        return test.pools_spread

    def doubt_rows(
        self,
        test: FeatureTest,
        features: Features,
        samples: Samples,
        panel: Array,
        dates: Variable | None,
    ) -> None:
        """Warn if the rows seem not to be exchangeable. The `panel` holds some features."""
        if len(test.design.groups) > 1:
            doubt_exchange(test.exchangeable(features), test.design)
        doubt_neighbours(test.design, panel, dates)

    def doubt_discoveries(self, directions: Array, rejected: Array, m: int) -> None:
        """Warn of discoveries that suggest a shift of whole samples."""
        doubt_one_direction(directions, rejected, m)

    def doubt_assumption(
        self, by_memory: Mapping[str, Array], reject: Callable[[Array], Array]
    ) -> None:
        """Give no warning, since nothing is assumed about memory."""

    def model(self) -> str:
        """Return nothing, since the test's name says it all."""
        return ""

    def rests_on(self, margins: type[Margins]) -> str:
        """Return the assumption of the margins."""
        return margins.assumption

    def unchecked(self, units: str) -> list[str]:
        """Name independence and batches."""
        return [f"the {units} are independent", "no hidden batch passes for an effect"]


class InSubjects(Independent):
    """Rows of independent subjects, each of which has a series in time that gives one effect."""

    has_own_series = True

    def default_test(self, y: Variable | None) -> str:
        """Take any numeric y for a slope."""
        return _test_in_time(y)

    def doubt_discoveries(self, directions: Array, rejected: Array, m: int) -> None:
        """Accept a change in all features at once, such as warming."""

    def may_be_skewed(self, n_units: int) -> bool:
        """Take the effects of a few subjects for symmetric, since each averages a whole series.

        One shorter series would pass for skewness, and a bootstrap of so few finds nothing.
        """
        return n_units >= _FEWEST_FOR_SKEWNESS

    def model(self) -> str:
        """Say why nothing is assumed about memory."""
        return (
            "Each subject's series in time gave one effect, and its error was judged from the "
            "differences between the subjects, which assumes nothing about serial correlation."
        )

    def unchecked(self, units: str) -> list[str]:
        """Return the assumptions that no data can confirm."""
        return [
            f"the {units} are independent",
            "a change that they all share, as assets share the market, is an effect",
        ]


class InTime(RowOrder):
    """Rows in time order. Their noise may be autocorrelated, so they cannot be shuffled."""

    test_suffix = " for time series"
    can_shuffle = False

    def __init__(self, memory: str | None) -> None:
        """`memory` is the user's argument, or "" for a stored fit from before there was one."""
        self.memory = DEFAULT_MEMORY if memory is None else memory
        self._is_chosen = memory is not None

    def default_test(self, y: Variable | None) -> str:
        """Take any numeric y for a slope."""
        return _test_in_time(y)

    def fewest_values(self, y: Variable | None) -> int:
        """Return the number of stand-ins, and of the parameters of the plainest model."""
        return FEWEST_STAND_INS + (1 if y is None else 2)

    def for_sampling(self, features: Features) -> Features:
        """Sample them by their values, since every p-value depends on what the sample teaches."""
        return features.in_own_order()

    def test_refusal(self, kind: type[FeatureTest]) -> str | None:
        """Refuse all but the tests of one coefficient of least squares."""
        if SerialMargins.name in kind.margins:
            return None
        if kind is CallableTest:
            return (
                "A function as test cannot take time into account, since its null rows would "
                "shuffle the time order. Use test='auto', or leave time out if the rows are "
                "independent."
            )
        remedy = "Use test='auto'. With time it allows for unequal spread and skewed values too."
        if not kind.directional:
            remedy = "Compare two classes at a time, with contrast=(a, b)."
        elif kind.takes_counts:
            remedy = "Test log-CPM instead: give compare counts='logcpm', or put LogCPM first."
        return f"test={kind.name!r} cannot take time into account. {remedy}"

    def margins_refusal(self, kind: type[Margins], test: FeatureTest) -> str | None:
        """Refuse all but the serial margins."""
        reason = "they take the rows to be independent, which those in time order are not"
        return None if kind is SerialMargins else reason

    def margins(
        self,
        asked: str,
        test: FeatureTest,
        suited: Sequence[type[Margins]],
        features: Features,
        time: Variable | None,
    ) -> Margins:
        """Return the serial margins, with bootstrap tails if the noise is skewed."""
        steps = steps_of(cast(Variable, time))
        if asked not in ("auto", "parametric"):
            self._checked(asked, test)
        linear, panel = cast(LinearTest, test), features.read_some()
        regressors = linear.regressors(panel)
        directions = typical_directions(
            test.design, steps, regressors[:, :: 1 + regressors.shape[1] // _TYPICAL]
        )
        skewed = skewed_in_time(*linear.unit_residuals(panel), steps, directions)
        return SerialMargins(test, self.memory, steps, directions, skewed)

    def resampling(self, asked: str) -> str:
        """Rotate the stand-ins, whatever was asked for."""
        return SerialMargins.name

    def df_of_null_rows(self, n_units: int) -> int:
        """Return the number of stand-ins that are rotated."""
        return min(n_units - 2, ROTATED)

    def pools_spread(self, test: FeatureTest) -> bool:
        """Return False, since the serial margins allow for unequal spread themselves."""
        return False

    def doubt_rows(
        self,
        test: FeatureTest,
        features: Features,
        samples: Samples,
        panel: Array,
        dates: Variable | None,
    ) -> None:
        """Expect neighbouring rows to be alike, but warn of what the test cannot allow for."""
        design, steps = test.design, steps_of(cast(Variable, samples.time))
        order = np.argsort(steps)
        residuals = unit_residuals(design, panel)[0][order]
        if design.continuous:
            y = design.tested[design.codes[order], :1]
            doubt_persistent_predictor(y, residuals, test.tail_sign)
        doubt_campaigns(steps[order], tested_directions(LinearModel(design))[order], residuals)

    def doubt_discoveries(self, directions: Array, rejected: Array, m: int) -> None:
        """Accept a change in all features at once, such as warming."""

    def doubt_assumption(
        self, by_memory: Mapping[str, Array], reject: Callable[[Array], Array]
    ) -> None:
        """Warn if most discoveries need the default assumption about memory."""
        if not self._is_chosen:
            doubt_memory(count_discoveries(by_memory, reject))

    def model(self) -> str:
        """Describe the test, and state the assumption."""
        test = (
            "To allow for serial correlation, the variance of each effect was estimated from slow "
            "components of the residuals (after Lazarus et al. 2018), and its p-value was averaged "
            "over autocorrelation functions whose prior was learned from all features."
        )
        if not self.memory:
            return test
        assumed = ASSUMPTIONS[self.memory]
        return (
            f"{test} We assumed that the noise {assumed.allows}, but that it has "
            f"{assumed.rules_out} (memory={self.memory!r})."
        )

    def rests_on(self, margins: type[Margins]) -> str:
        """Name the noise that the assumption rules out."""
        return (
            f"the noise having {ASSUMPTIONS[self.memory or 'drift'].rules_out}. A cycle longer "
            "than the record, or a slow swing that all features share, can pass for an effect"
        )

    def unchecked(self, units: str) -> list[str]:
        """Return the assumptions that no data can confirm."""
        return ["no hidden batch, such as a change of instruments, passes for an effect"]


def _test_in_time(y: Variable | None) -> str:
    """Return "slope" for any numeric y, even a year that stands in many rows."""
    if y is None or y.numbers is None or len(y.levels) <= 2:
        return "auto"
    doubt_classes_as_slope(y)
    return "slope"
