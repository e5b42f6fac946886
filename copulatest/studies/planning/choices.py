"""A user's arguments on how each feature is tested, checked."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np

from copulatest._utils.validation import check_flag, check_option
from copulatest._utils.warnings import warn
from copulatest.inputs.contrasts import ContrastChoice
from copulatest.inputs.samples import Samples
from copulatest.studies.feature_tests import check_adjustment, choose_test
from copulatest.studies.feature_tests.base import FeatureTest, check_direction
from copulatest.studies.feature_tests.custom import TestFunction
from copulatest.studies.feature_tests.featurewise import FEATUREWISE
from copulatest.studies.linear_model.tails import TAIL_SIGNS
from copulatest.studies.planning.order import Independent, InSubjects, InTime, RowOrder
from copulatest.studies.time_series.assumptions import ASSUMPTIONS

LOG_CPM, COMMON_DEPTH, EITHER = "logcpm", "common-depth", "either"
NO_CLASSES = "featurewise=True compares no classes, so it cannot take a contrast or a reference."
COUNT_TESTS = "counts", "counts-trend"
# The test of counts that asks the same question as each of the linear tests.
_AS_COUNTS = {
    **dict.fromkeys(["auto", "t", "f", "counts"], "counts"),
    **dict.fromkeys(["correlation", "slope", "counts-trend"], "counts-trend"),
}


@dataclass(frozen=True)
class Choices:
    """How a user wants each feature tested.

    With `adapts_to_spread`, a pooled test gives way to another where unequal spread calls for it.
    `counts` is the way to test raw counts, and the two after it say what is left out of those.
    """

    test: str | TestFunction
    margins: str
    alternative: str
    contrast: ContrastChoice
    min_effect: float = 0
    memory: str | None = None
    adapts_to_spread: bool = False
    order: RowOrder = Independent()
    counts: str | None = None
    min_prevalence: float | None = None
    min_cells: int = 0
    featurewise: bool = False  # each feature has its own y

    def __post_init__(self) -> None:
        check_option(self.alternative, "alternative", TAIL_SIGNS)
        if check_flag(self.featurewise, "featurewise"):
            self._check_featurewise()
        if self.test != "auto":
            check_direction(choose_test(self.test, None, None), self.alternative)
        if self.memory is not None:
            check_option(self.memory, "memory", list(reversed(ASSUMPTIONS)))
        size = self.min_effect
        if isinstance(size, bool) or not isinstance(size, Real) or not 0 <= size < np.inf:
            raise ValueError(
                f"min_effect must be a number of at least 0, got min_effect={size!r}. It is a "
                "size, whichever way the effect goes."
            )

    def _check_featurewise(self) -> None:
        if self.contrast is not None:
            raise ValueError(NO_CLASSES)
        if self.test not in ("auto", *FEATUREWISE):
            raise ValueError(
                f"featurewise=True tests a correlation or a slope, so it cannot take "
                f"test={self.test!r}. Use test='correlation' or 'slope'."
            )

    def for_samples(self, samples: Samples) -> Self:
        """Return the same choices with the order of these samples, and its default test."""
        if self.memory and not samples.time:
            raise ValueError(
                f"memory={self.memory!r} describes the noise of rows in time order, so it needs "
                "their times. Pass them as time=, or leave memory out."
            )
        if samples.y and samples.y.refusal and not callable(self.test):
            raise ValueError(samples.y.refusal)
        if self.featurewise and samples.subjects:
            raise ValueError(
                "featurewise=True cannot take subjects yet. Average the members, as with "
                "X.mean('member'), or each subject's rows, and leave subjects out."
            )
        order: RowOrder = Independent()
        if samples.time:
            order = InSubjects() if samples.subjects else InTime(self.memory)
        if self.memory and samples.subjects:
            warn(
                "memory",
                f"memory={self.memory!r} changes nothing here. With subjects, each one's series "
                "gives one effect, and the test holds whatever their memory is.",
            )
        is_open = self.test == "auto" and self.contrast is None
        if self.featurewise and is_open:  # only a slope has a size
            return replace(self, order=order, test="slope" if self.min_effect else "correlation")
        return replace(
            self, order=order, test=order.default_test(samples.y) if is_open else self.test
        )

    def check_test(self, kind: type[FeatureTest], samples: Samples) -> None:
        """Refuse a test that would ignore the times, covariates or groups."""
        if refusal := self.order.test_refusal(kind):
            raise ValueError(refusal)
        check_adjustment(kind, samples)


def read_way(counts: object, test: object) -> str | None:
    """Return the way in which a user wants counts tested, or None if X holds no counts."""
    if not (isinstance(counts, bool | np.bool_) or counts in (LOG_CPM, COMMON_DEPTH)):
        raise ValueError(
            f"counts must be True or False, {LOG_CPM!r} or {COMMON_DEPTH!r}; got {counts=}."
        )
    asks_for_counts = test in COUNT_TESTS
    if (counts == LOG_CPM and asks_for_counts) or (counts == COMMON_DEPTH and not count_test(test)):
        raise ValueError(f"{counts=} cannot be combined with {test=}. Leave one of them out.")
    if asks_for_counts:
        return COMMON_DEPTH
    return counts if isinstance(counts, str) else EITHER if counts else None


def count_test(test: object) -> str | None:
    """Return the test of counts that asks the same as this one, if there is any."""
    return _AS_COUNTS.get(test) if isinstance(test, str) else None
