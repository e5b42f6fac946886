"""The interface of a rule, and of the families of p-values that it reads."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from copulatest._utils.validation import Array
from copulatest.fdr.stepup import step_up


class Families(Protocol):
    """An array of families of `m` p-values each: a user's, or the guard's scenarios.

    A rule reads them through counts alone, so the guard checks the very code that later rejects.
    """

    @property
    def m(self) -> int:
        """The size of a family."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of families."""

    def rejections(self, level: float) -> Array:
        """Return how many the step-up test rejects in each family."""

    def count_above(self, value: float) -> Array:
        """Return how many p-values of each family exceed a value."""


@dataclass(frozen=True)
class ObservedFamilies:
    """P-values without NaN, with each family along the last axis."""

    p: Array

    @property
    def m(self) -> int:
        """The size of a family."""
        return self.p.shape[-1]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of families."""
        return self.p.shape[:-1]

    def rejections(self, level: float) -> Array:
        """Return how many the step-up test rejects in each family."""
        return step_up(self.p, level).sum(axis=-1)

    def count_above(self, value: float) -> Array:
        """Return how many p-values of each family exceed a value."""
        return np.sum(self.p > value, axis=-1)


@dataclass(frozen=True)
class WeightedFamilies(ObservedFamilies):
    """Families whose `p` are p-values over their `weights`, which have the mean 1."""

    weights: Array

    def count_above(self, value: float) -> Array:
        """Count by weight. Storey's rule adds 1, which so becomes the largest weight."""
        above = self.p > value / self.weights
        return above @ self.weights + self.weights.max(initial=1) - 1


@dataclass(frozen=True)
class Rule(ABC):
    """The step-up test at the level max(t, floor, min(c boost, boost_ceiling)).

    A rule reads `floor` and `boost` from the p-values. The guard calibrates `t`, and then `c`.
    """

    q: float
    t: float
    c: float = 0.0

    name: ClassVar[str]
    title: ClassVar[str]  # in a methods section
    proved: ClassVar[bool] = False  # by the copula's bound; otherwise the guard must run
    boost_ceiling: ClassVar[float] = 0.0  # 0 for a rule without a boost

    @property
    def stages(self) -> tuple["Rule", ...]:
        """The rules that the guard calibrates in turn, each capping the `t` of the one before."""
        return (self,)

    @abstractmethod
    def floor(self, families: Families) -> Array:
        """Return the level of each family whatever `t` is."""

    def boost(self, families: Families) -> Array:
        """Return the level of each family at c = 1, before the ceiling."""
        return np.zeros(families.shape)

    def level(self, families: Families) -> Array:
        """Return the level of each family."""
        boosted = np.minimum(self.c * self.boost(families), self.boost_ceiling)
        return np.maximum(np.maximum(self.t, self.floor(families)), boosted)

    def allowance(self, at_q: Array, m1: Array, m: int) -> Array:
        """Return the FDR that each of the guard's sets may reach as the level rises from q to `t`.

        Set s has `m1[s]` false nulls, and the estimated FDR `at_q[s]` before the level rises.
        """
        return np.full(len(m1), self.q)

    def acting(self, families: Families | None) -> "Rule":
        """Return the simplest rule that gives one family the same level, or any family if None."""
        return self

    def explain(self, families: Families | None) -> str:
        """Say what the rule adds to the test at `t`, for one family if it is given."""
        return ""
