"""Storey's estimate of the share of true nulls, gated and calibrated."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.procedures.rules.base import Families, Rule
from copulatest.procedures.rules.two_stage import TwoStageRule

_LAMBDA = 0.25  # p-values above it count as true nulls, so none above it is rejected on their word
_GATE = 3  # the estimate may fall this many times as fast as the share of discoveries rises


class StoreyRule(TwoStageRule):
    """The level is that of two stages, or min(c q / pi, lambda) if that is higher.

    A common factor looks like weak effects everywhere. So pi falls only as far as the first
    stage's discoveries vouch for, and the guard chooses c between 0 and 1.
    """

    name = "storey"
    title = "a step-up test adapted to the share of true nulls (Storey, Taylor and Siegmund 2004)"
    boost_ceiling = _LAMBDA

    @property
    def stages(self) -> tuple[Rule, ...]:
        """`t` is that of the two-stage rule, so this rule rejects all that that one rejects."""
        return TwoStageRule(self.q, self.t).stages

    def null_share(self, families: Families) -> Array:
        """Return pi = max((#{p > lambda} + 1) / (m (1 - lambda)), (1 - r / m)^3)."""
        m = max(families.m, 1)
        gate = (1 - families.rejections(self.first_level) / m) ** _GATE
        return np.maximum((families.count_above(_LAMBDA) + 1) / (m * (1 - _LAMBDA)), gate)

    def boost(self, families: Families) -> Array:
        """Return q / pi."""
        return self.q / self.null_share(families)

    def acting(self, families: Families | None) -> Rule:
        """Return what acts of the two-stage rule, unless Storey's estimate goes higher."""
        without = TwoStageRule(self.q, self.t)
        idle = families is not None and self.level(families) <= without.level(families)
        return without.acting(families) if idle or self.c == 0 else self

    def explain(self, families: Families | None) -> str:
        """Give c, the estimated share of true nulls and the level."""
        rule = (
            "Storey's rule raises the level when many effects are real, even weak ones; to be safe "
            f"it uses {100 * self.c:.0f} % of the level that Storey's estimate suggests."
        )
        if families is None:
            return rule
        return (
            f"{rule} Here the estimated share of true nulls is "
            f"{min(float(self.null_share(families)), 1):.2f}, and the level is "
            f"{self.level(families):.4g}."
        )
