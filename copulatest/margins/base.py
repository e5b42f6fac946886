"""The interface of a marginal test, which works on one panel of columns at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import stdtrit
from scipy.stats import ortho_group

from copulatest._validation import Array
from copulatest.inputs.design import Design
from copulatest.inputs.doubts import list_some
from copulatest.inputs.variables import Variable
from copulatest.margins.products import Storage
from copulatest.margins.tails import SIDES

CONFIDENCE = 0.95
_MOST_ROTATED = 10_000  # samples; one rotation of so many holds 800 MB

Prepared = TypeVar("Prepared", bound=tuple[object, ...])
Draws = TypeVar("Draws")


class Outcome(Enum):
    """The kinds of y."""

    ABSENT = auto()
    TWO_CLASSES = auto()
    CLASSES = auto()
    NUMBERS = auto()

    @classmethod
    def of(cls, y: Variable | None) -> "Outcome":
        """Guess the kind. Whole numbers are classes, unless most samples then stand alone."""
        if y is None:
            return cls.ABSENT
        if len(y.levels) <= 2:
            return cls.TWO_CLASSES
        many = len(y.levels) > len(y.codes) / 2
        numbers = y.numbers is not None and (many or not y.whole)
        return cls.NUMBERS if numbers else cls.CLASSES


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


class NullModel(ABC, Generic[Prepared, Draws]):
    """One way to make null rows from the residuals of the full model.

    It takes assignments of the labels, rotations, or both. Draws are made once for all panels.
    """

    values_per_draw = 1  # that a draw holds, if they are so many that a batch must go in pieces

    @abstractmethod
    def prepare(self, panel: Array, storage: Storage) -> Prepared:
        """Return what `compute` needs of a panel."""

    @abstractmethod
    def compute(self, prepared: Prepared, draws: Draws) -> Array:
        """Return one row of p-values for each draw; NaN where a statistic is undefined."""

    def finish(self, batch: Array, draws: Draws) -> None:
        """Take a step across all features, in place, once every panel is computed.

        A model that has such a step may leave statistics for it, instead of p-values.
        """

    def usable(self, assignments: Array) -> Array:
        """Return which assignments of the labels give a null row."""
        return np.ones(len(assignments), dtype=bool)

    def draws_of(self, assignments: Array) -> Draws:
        """Return the draws for assignments of the labels."""
        raise NotImplementedError

    def rotations(self, size: int, rng: np.random.Generator) -> Draws:
        """Return the draws for random rotations."""
        raise NotImplementedError


class SumModel(NullModel[Prepared, Draws]):
    """Null rows that hold a permutation sum with mean 0 and variance 1, instead of a p-value."""

    @abstractmethod
    def stretch(self, draws: Draws) -> Array:
        """Return the factor that each row's sums lack, which goes on their normal deviates."""


class MarginalTest(ABC):
    """A test of each feature on its own. Its class attributes say what it supports."""

    name: ClassVar[str]
    title: str  # in a sentence
    effect_title: ClassVar[str] = "Difference of means"  # on an axis
    outcome: ClassVar[Outcome | None]  # None takes y for what it seems to be
    adjusts: ClassVar[bool] = False  # for covariates and groups
    directional: ClassVar[bool] = True
    pools_spread: ClassVar[bool] = False  # takes the classes to be equally noisy
    margins: ClassVar[tuple[str, ...]] = ("parametric",)

    can_resample = True

    def __init__(self, design: Design, alternative: str) -> None:
        self.design, self.alternative, self.side = design, alternative, SIDES[alternative]
        if self.side and not self.directional:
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
        if cls.outcome is Outcome.TWO_CLASSES and len(y.levels) != 2:
            raise ValueError(
                f"test={cls.name!r} needs two classes, but y has {len(y.levels)}: "
                f"{list_some(y.labels)}. Use test='f' to compare them all, or keep the samples of "
                "two."
            )

    def explain_sign(self) -> str:
        """Say what a positive statistic means, or nothing if it has no sign."""
        if not self.directional or self.design.y is None:
            return ""
        low, high = self.design.y.labels
        return f"A positive statistic means higher values in {high!r} than in {low!r}."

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


class Residuals(NamedTuple):
    """The residuals of a panel, NaN where a value is missing."""

    values: Array


class RotatedResiduals(NullModel[Residuals, list[Array]]):
    """Runs any test on rotated residuals, which are Gaussian with exactly the sample covariance."""

    def __init__(self, test: MarginalTest, residuals_of: Callable[[Array], Array]) -> None:
        self.test, self.residuals_of, self.n = test, residuals_of, len(test.design.codes)
        self.values_per_draw = self.n**2
        if self.n > _MOST_ROTATED:
            raise ValueError(
                f"The bootstrap of test={test.name!r} draws an n x n rotation for each row, and "
                f"takes at most {_MOST_ROTATED:,} samples, but X has {self.n:,}. Use permutations."
            )

    def prepare(self, panel: Array, storage: Storage) -> Residuals:
        """Return the residuals."""
        return Residuals(self.residuals_of(panel))

    def rotations(self, size: int, rng: np.random.Generator) -> list[Array]:
        """Return orthogonal matrices."""
        seeds = rng.integers(2**63, size=size)
        return [ortho_group.rvs(self.n, random_state=np.random.default_rng(s)) for s in seeds]

    def compute(self, prepared: Residuals, draws: list[Array]) -> Array:
        """Return the p-values under each rotation."""
        missing = np.isnan(prepared.values)
        residuals = np.where(missing, 0.0, prepared.values)
        rotated = (np.where(missing, np.nan, rotation @ residuals) for rotation in draws)
        return np.array([self.test.observe(panel).pvalue for panel in rotated])


def t_reach(error: Array, df: Array) -> Array:
    """Return half the width of a 95 % interval for this standard error."""
    distinct, which = np.unique(df, return_inverse=True)
    return error * stdtrit(distinct, (1 + CONFIDENCE) / 2)[which]


def rescale(panel: Array, *, shift: bool = True) -> Array:
    """Move each column into [-1, 1], so that neither an offset nor a scale costs digits."""
    if shift:
        panel = panel - np.fmin.reduce(panel)
    size = np.fmax.reduce(np.abs(panel))
    return panel / np.where(size > 0, size, 1)


def class_residuals(panel: Array, codes: Array, centre: Callable[..., Array]) -> Array:
    """Subtract each class's centre, by a function that skips NaN."""
    residuals = panel.copy()
    for code in np.unique(codes):
        part = panel[codes == code]
        empty = np.isnan(part).all(axis=0)
        residuals[codes == code] -= centre(np.where(empty, 0, part), axis=0)
    return residuals
