"""The interface of the test of one feature, which works on one panel of columns at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
from scipy.special import stdtrit

from copulatest._utils.validation import Array
from copulatest._utils.words import list_some
from copulatest.inputs.contrasts import Contrast
from copulatest.inputs.design import Design
from copulatest.inputs.features import Features
from copulatest.inputs.variables import Outcome, Variable
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.tails import TAIL_SIGNS, t_tail

CONFIDENCE = 0.95
# The chance of a statistic beyond t on its degrees of freedom, in the direction of some signs.
Tail: TypeAlias = Callable[[Array, Array, Array | int], Array]


class Observation(NamedTuple):
    """Each column's statistic, p-value, and effect with its 95 % interval, or NaN.

    Where the effect has a t law, it also has a `standard_error` on `df` degrees of freedom.
    """

    statistic: Array
    pvalue: Array
    effect: Array
    ci_low: Array
    ci_high: Array
    standard_error: Array
    df: Array

    @classmethod
    def of(cls, statistic: Array, pvalue: Array, effect: Array | float = np.nan) -> "Observation":
        """Return one without an interval."""
        unknown = np.full((4, *statistic.shape), np.nan)
        return cls(statistic, pvalue, np.full(statistic.shape, effect), *unknown)

    @classmethod
    def of_t(
        cls, t: Array, effect: Array, error: Array, df: Array, tail_sign: int
    ) -> "Observation":
        """Return that of a t-test, for an effect with this standard error."""
        distinct, which = np.unique(df, return_inverse=True)
        reach = error * stdtrit(distinct, (1 + CONFIDENCE) / 2)[which]
        return cls(
            t, t_tail(t, df, tail_sign), effect, effect - reach, effect + reach, error, 1.0 * df
        )

    @classmethod
    def joined(cls, parts: Iterable["Observation"]) -> "Observation":
        """Return those of several panels as one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def shifted(self, effect: float) -> "Observation":
        """Return the same with the t statistics against this effect, instead of against 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            t = (self.effect - effect) / self.standard_error
        t[(self.standard_error == 0) & np.isnan(t)] = -np.sign(effect) * np.inf  # exactly at it
        return self._replace(statistic=t)

    def beyond(
        self, above: "Observation", below: "Observation", tail_sign: int, tail: Tail
    ) -> "Observation":
        """Test instead whether each effect exceeds a size, as McCarthy and Smyth (2009) do.

        `above` and `below` hold the t statistics against plus and minus that size.
        """
        signs = tail_sign or np.where(self.statistic < 0, -1, 1)
        upper, lower = (tail(each.statistic, each.df, signs) for each in (above, below))
        near = signs * np.where(signs > 0, above.statistic, below.statistic)
        if tail_sign:
            return self._replace(statistic=signs * near, pvalue=upper if tail_sign > 0 else lower)
        # An effect at the threshold can also come out on the other side.
        pvalue = np.minimum(upper + lower, 1)
        return self._replace(statistic=signs * np.maximum(near, 0), pvalue=pvalue)


class FeatureTest(ABC):
    """A test of each feature on its own. Its class attributes say what it supports."""

    name: ClassVar[str]
    title: str  # in a sentence
    effect_title = "Difference of means"  # on an axis
    no_effect: ClassVar[float] = 0.0
    outcome: ClassVar[Outcome | None]  # None takes y for what it seems to be
    adjusts: ClassVar[bool] = False  # for covariates and groups
    permutes_within_groups: ClassVar[bool] = False  # which allows for them without adjusting
    directional = True
    takes_counts: ClassVar[bool] = False
    pools_spread: ClassVar[bool] = False  # takes the classes to be equally noisy
    margins: ClassVar[tuple[str, ...]] = ("parametric",)

    has_sized_effects = False  # in the units of the values, so that a least effect makes sense
    can_resample = True
    min_effect = 0.0

    def __init__(self, design: Design, alternative: str) -> None:
        self.design, self.alternative, self.tail_sign = design, alternative, TAIL_SIGNS[alternative]
        check_direction(self, alternative)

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

    def require(self, min_effect: float) -> None:
        """Make a discovery mean an effect beyond this size, or say why this test has none."""
        if min_effect and not self.has_sized_effects:
            remedy = "Compare two classes with test='t' or 'welch', or name a contrast."
            if self.design.continuous:
                remedy = "Use test='slope', whose effect is the change for each unit of y."
            raise ValueError(
                f"{min_effect=} needs an effect that is a mean, a difference or a slope, and "
                f"{self.title} has none. {remedy}"
            )
        self.min_effect = min_effect

    def learn(self, features: Features) -> None:
        """Learn what the features share, before any is tested."""
        return

    def additive(self, features: Features) -> Features:
        """Return the features on the scale on which effects add, for means and checks."""
        return features

    def exchangeable(self, features: Features) -> Features:
        """Return the features with the noise that this test takes to be alike in all samples."""
        return self.additive(features)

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
    def permuted(self, tail_sign: int) -> NullModel:
        """Return the model of null rows from assignments of the labels, for this tail."""

    @abstractmethod
    def rotated(self) -> NullModel:
        """Return the model of null rows from Gaussian residuals with the sample covariance."""

    def rotated_by_class(self, panels: Iterable[Array]) -> NullModel | None:
        """Return a model that keeps unequal variances apart, if the test and the data need one."""
        return None


def check_direction(test: FeatureTest | type[FeatureTest], alternative: str) -> None:
    """Refuse one side for a test that has none."""
    if TAIL_SIGNS[alternative] and not test.directional:
        raise ValueError(
            f"test={test.name!r} has no direction to choose, so it cannot take {alternative=}."
        )
