"""Margins: how a test's statistic becomes a p-value. The plain kind is the test's own formula."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.features import Features
from copulatest.studies.feature_tests.base import FeatureTest, Observation
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.tails import t_tail

# Applies a function to every panel of some columns, and returns the results in order.
EachPanel: TypeAlias = Callable[[Callable[[Array], Any]], list[Any]]


class Observed(NamedTuple):
    """What margins `found`. The other fields are empty unless the rows are a time series.

    `by_memory` has the p-values under each assumption. Null rows rotate the slowest `stand_ins`,
    each divided by its posterior standard deviation.
    """

    found: Observation
    by_memory: Mapping[str, Array] = {}
    stand_ins: Array = np.empty((0, 0))
    independent_steps: float = 0.0  # the median effective sample size
    n_sandwich: int = 0  # features whose p-value must also hold with sandwich errors
    is_skewed: bool = False  # so that all must also hold under a bootstrap


class Margins:
    """The test's own p-values. Other margins override these steps, each of which sees all panels.

    The null models may go through the panels of the testable columns, but need not.
    """

    name: ClassVar[str] = "parametric"
    title: ClassVar[str] = "the test's usual formula"
    assumption: ClassVar[str] = "p-values that the test's formula gets right far into the tail"
    rotates_tiny_designs: ClassVar[bool] = False  # if they have too few assignments
    corrected_often: ClassVar[bool] = False  # so that a correction is no cause for a warning
    bound_factor: ClassVar[float] = 1  # on every p-value that a bound for sets counts
    suits_own_weights: ClassVar[bool] = True  # a null p-value is independent of its feature's mean

    def __init__(self, test: FeatureTest) -> None:
        self.test = test

    @classmethod
    def refusal(cls, test: FeatureTest) -> str | None:
        """Return why these margins do not apply to a test and its design, or None if they do."""
        return None if cls.name in test.margins else f"test={test.name!r} does not offer them"

    @property
    def rows_are_evidence(self) -> bool:
        """Whether null rows say anything about these p-values, once the data are observed."""
        return self.test.can_resample

    def tail(self, t: Array, df: Array, signs: Array | int) -> Array:
        """Return the chance of a t statistic beyond this one, upwards for the sign 1."""
        return t_tail(signs * t, df, 1)

    def observe(self, features: Features, each_panel: EachPanel) -> Observed:
        """Test every column. Margins that first learn what the `features` share read some."""
        return Observed(Observation.joined(each_panel(self.test.observe)))

    def beyond(self, found: Observation, each_panel: EachPanel) -> Observation:
        """Turn what was `found` into the test of the least effect."""
        size = self.test.min_effect
        return found.beyond(
            found.shifted(size), found.shifted(-size), self.test.tail_sign, self.tail
        )

    def two_sided(self, pvalues: Array) -> Array:
        """Return the observed p-values as those of a two-sided test."""
        return 2 * np.minimum(pvalues, 1 - pvalues) if self.test.tail_sign else pvalues

    def doubt(self) -> None:
        """Warn if the observed data do not suit these margins."""

    def permuted(self, each_panel: EachPanel, tail_sign: int) -> NullModel:
        """Return the model of null rows from assignments of the labels."""
        return self.test.permuted(tail_sign)

    def rotated(self, each_panel: EachPanel) -> NullModel:
        """Return the model of null rows from rotations, which are Gaussian and fit the formula."""
        return self.test.rotated()
