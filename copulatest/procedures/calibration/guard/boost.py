"""The guard's second pass, which calibrates a rule's factor c once its level t is known.

The boost is the level q / pi that Storey's estimate pi of the share of true nulls suggests. The
rule uses c times the boost, where that is above t.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.nulls.batches import Buffers
from copulatest.procedures.calibration.guard.scenarios import scenarios_of
from copulatest.procedures.calibration.guard.sets import FalseNullSets
from copulatest.procedures.calibration.guard.sums import FdpSums, add_proportions
from copulatest.procedures.rules import Rule

# Times q. The second stage's level stays below it in most rows, and others are sorted again.
_USUAL_FLOOR = 8
FACTORS = np.linspace(0, 1, 51)
# The extreme sets may exceed q by this factor. That is less than the simulation error of an FDR
# from 5,000 rows; without it, weak dependence would halve c to avoid an FDR of 0.052.
_EXTREME_SLACK = 1.05


@dataclass(frozen=True, eq=False)
class BoostEstimates:
    """The `upper` estimate of the FDR for each set and c, and what each set is `allowed`."""

    upper: Array
    allowed: Array

    @classmethod
    def of(cls, sums: FdpSums, q: float, sets: FalseNullSets, tail_ratio: float) -> Self:
        """Take the lower of the guard's own estimate, and m0 q / m plus the gap to the plain test.

        The gap has far less noise, and the plain test's bound is known.
        """
        mean, error = sums.moments(extra_row=True)
        own = mean[0] + error[0]
        mean, error = sums.moments(extra_row=False)
        gap = mean[1] + error[1]
        plain = q * (1 - sets.sizes[:, None] / len(sets.membership))
        allowed = np.full((len(own), 1), q)
        allowed[sets.first_extreme :] *= _EXTREME_SLACK
        return cls(np.minimum(own / tail_ratio, plain + gap / tail_ratio), allowed)

    def choose(self) -> float:
        """Return the highest c up to which no set's estimate exceeds both q and its value at 0."""
        holds = np.all(self.upper <= np.maximum(self.allowed, self.upper[:, :1]), axis=0)
        last = np.logical_and.accumulate(holds).sum() - 1
        return float(FACTORS[last])


@dataclass(frozen=True, eq=False)
class BoostGuard:
    """Sums, at every c, the FDP of a rule and its gap to the FDP of the plain test at q."""

    rule: Rule
    sets: FalseNullSets
    buffers: Buffers = field(default_factory=Buffers)

    def __call__(self, batch: Array) -> FdpSums:
        """Sum one batch."""
        rule, sizes = self.rule, self.sets.sizes
        changes = np.zeros((2, 2, len(sizes), len(FACTORS) + 1), np.int64)
        cutoff = max(_USUAL_FLOOR * rule.q, rule.boost_ceiling, rule.t)
        for scenarios in scenarios_of(batch, self.sets, cutoff, self.buffers):
            least = scenarios.false_rejections(np.maximum(rule.t, rule.floor(scenarios)))
            steps = scenarios.steps(FACTORS, rule.boost(scenarios), rule.boost_ceiling, least)
            plain = scenarios.rejections(rule.q) - sizes
            add_proportions(*steps, least, np.zeros_like(plain), sizes, changes[0])
            add_proportions(*steps, least, plain, sizes, changes[1])
        return FdpSums(len(batch), changes[:, 0], changes[:, 1])

    def estimates(self, sums: FdpSums, tail_ratio: float) -> BoostEstimates:
        """Finish the sums."""
        return BoostEstimates.of(sums, self.rule.q, self.sets, tail_ratio)
