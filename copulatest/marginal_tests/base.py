"""The interface of a marginal test, which works on one panel of columns at a time."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.special import stdtrit

from copulatest._validation import Array
from copulatest.inputs.contrasts import Contrast
from copulatest.inputs.design import Design
from copulatest.inputs.doubts import list_some
from copulatest.inputs.features import Features
from copulatest.inputs.variables import Outcome, Variable
from copulatest.linear_model.null_model import NullModel
from copulatest.linear_model.tails import TAIL_SIGNS

CONFIDENCE = 0.95


class Observation(NamedTuple):
    """Each column's statistic, p-value, and effect with its 95 % interval, or NaN."""

    statistic: Array
    pvalue: Array
    effect: Array
    ci_low: Array
    ci_high: Array

    @classmethod
    def of(
        cls,
        statistic: Array,
        pvalue: Array,
        effect: Array | float = np.nan,
        reach: Array | float = np.nan,
    ) -> "Observation":
        """Return one whose interval reaches equally far to both sides."""
        effect = np.full(statistic.shape, effect)
        return cls(statistic, pvalue, effect, effect - reach, effect + reach)


class MarginalTest(ABC):
    """A test of each feature on its own. Its class attributes say what it supports."""

    name: ClassVar[str]
    title: str  # in a sentence
    effect_title = "Difference of means"  # on an axis
    no_effect: ClassVar[float] = 0.0
    outcome: ClassVar[Outcome | None]  # None takes y for what it seems to be
    adjusts: ClassVar[bool] = False  # for covariates and groups
    directional = True
    takes_counts: ClassVar[bool] = False
    pools_spread: ClassVar[bool] = False  # takes the classes to be equally noisy
    margins: ClassVar[tuple[str, ...]] = ("parametric",)

    can_resample = True

    def __init__(self, design: Design, alternative: str) -> None:
        self.design, self.alternative, self.tail_sign = design, alternative, TAIL_SIGNS[alternative]
        if self.tail_sign and not self.directional:
            raise ValueError(
                f"test={self.name!r} has no direction to choose, so it cannot take {alternative=}."
            )

    @classmethod
    def check_outcome(cls, y: Variable | None) -> None:
        """Raise a ValueError unless this test can take y."""
        if y is None:
            raise ValueError(
                f"test={cls.name!r} requires y to be passed, but the target y is None."
            )
        if len(y.levels) < 2:
            raise ValueError(f"y needs at least two classes, got one class only: {y.labels[0]!r}.")
        if cls.outcome is Outcome.NUMBERS and y.numbers is None and len(y.levels) > 2:
            raise ValueError(f"test={cls.name!r} needs a numeric y, but y holds {y.labels[0]!r}.")
        if cls.outcome is Outcome.TWO_CLASSES and len(y.levels) != 2:
            raise ValueError(
                f"test={cls.name!r} needs two classes, but y has {len(y.levels)}: "
                f"{list_some(y.labels)}. Use test='f' to compare them all, or name two with "
                "contrast=(a, b)."
            )

    @classmethod
    def reads_numbers(cls, y: Variable | None) -> bool:
        """Return whether this test takes y for numbers, and not for classes."""
        return (cls.outcome or Outcome.of(y)) is Outcome.NUMBERS

    def learn(self, features: Features) -> None:
        """Learn what the features share, before any is tested."""
        return

    def additive(self, features: Features) -> Features:
        """Return the features on the scale on which effects add, for means and checks."""
        return features

    def explain_sign(self) -> str:
        """Say what a positive statistic means, or nothing if it has no sign."""
        if not self.directional or self.design.y is None:
            return ""
        if self.design.contrast:
            return self.design.contrast.explain_sign()
        if len(self.design.levels) > 2:
            return "A positive statistic means values that rise with y."
        low, high = self.design.y.labels
        return Contrast({high: 1, low: -1}).explain_sign()

    @abstractmethod
    def observe(self, panel: Array) -> Observation:
        """Test each column."""

    @abstractmethod
    def permuted(self) -> NullModel:
        """Return the model of null rows from assignments of the labels."""

    @abstractmethod
    def rotated(self) -> NullModel:
        """Return the model of null rows from Gaussian residuals with the sample covariance."""

    def rotated_by_class(self, panels: Iterable[Array]) -> NullModel | None:
        """Return a model that keeps unequal variances apart, if the test and the data need one."""
        return None


def t_reach(error: Array, df: Array) -> Array:
    """Return half the width of a 95 % interval for this standard error."""
    distinct, which = np.unique(df, return_inverse=True)
    return error * stdtrit(distinct, (1 + CONFIDENCE) / 2)[which]
