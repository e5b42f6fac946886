"""The two-stage test of Benjamini, Krieger and Yekutieli, with a calibrated floor."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.procedures.rules.base import Families, Rule
from copulatest.procedures.rules.linear import LinearRule


class TwoStageRule(Rule):
    """With r rejections at q' = q / (1 + q), the level is max(t, q' m / (m - r))."""

    name = "two-stage"
    title = "the two-stage test of Benjamini, Krieger and Yekutieli (2006)"

    @property
    def first_level(self) -> float:
        """The level at which the first stage counts the false nulls."""
        return self.q / (1 + self.q)

    @property
    def stages(self) -> tuple[Rule, ...]:
        """The maximum of two valid levels need not be valid, so the guard runs this rule too."""
        return LinearRule(self.q, self.t), self

    def floor(self, families: Families) -> Array:
        """Return the second stage's level; at 1 everything is rejected."""
        left = families.m - families.rejections(self.first_level)
        level = np.minimum(self.first_level * families.m / np.maximum(left, 1), 1)
        return np.where(left > 0, level, 1.0)

    def allowance(self, at_q: Array, m1: Array, m: int) -> Array:
        """Let a set stay as it is at q, and skip one whose second stage is always above `t`."""
        affected = self.first_level * m <= self.t * (m - m1)
        return np.where(affected, np.maximum(self.q, at_q), np.inf)

    def acting(self, families: Families | None) -> Rule:
        """Return the linear rule unless the second stage goes higher."""
        idle = families is not None and self.level(families) <= self.t
        return LinearRule(self.q, self.t) if idle else self

    def explain(self, families: Families | None) -> str:
        """Say that the second stage raises the level."""
        if families is None:
            return "A second stage raises the level when many effects are found."
        return (
            "Since many effects were found, a second stage goes higher: the level is "
            f"{self.level(families):.4g}."
        )
