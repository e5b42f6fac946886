"""What the guard found: an FDR for each stage of a rule, set of false nulls and level."""

from dataclasses import dataclass

import numpy as np

from copulatest._utils.validation import Array
from copulatest.nulls.traits import CLEAR_EXCESS
from copulatest.procedures.rules import LinearRule, Rule


@dataclass(frozen=True)
class GuardEstimates:
    """The FDR that the null rows show at each of the `levels`, of which the first is q.

    `mean` and `standard_error` are indexed by the rule's stage, the set of false nulls and the
    level. `tail_ratio` is below 1 where the rows hold too few very small p-values, and so
    understate the FDR by that factor.
    """

    levels: Array
    set_sizes: Array
    mean: Array
    standard_error: Array
    tail_ratio: Array

    @property
    def upper(self) -> Array:
        """The estimates that must stay within q."""
        return (self.mean + self.standard_error) / self.tail_ratio

    @property
    def plain_fdr(self) -> float:
        """The highest mean FDP of the plain step-up test at q."""
        return float(self.mean[0, :, 0].max())

    def clearly_exceeds(self, rate: float, n_errors: float = CLEAR_EXCESS) -> bool:
        """Return whether the FDR of the plain step-up test at q is clearly above `rate`."""
        lower = self.mean[0, :, 0] - n_errors * self.standard_error[0, :, 0]
        return bool(np.any(lower > rate))

    def may_allow(self, level: float) -> bool:
        """Return whether the plain test's FDR at this level is not clearly above q."""
        place = min(int(np.searchsorted(self.levels, level)), len(self.levels) - 1)
        lower = self.mean[0, :, place] - CLEAR_EXCESS * self.standard_error[0, :, place]
        return bool(np.all(lower <= self.levels[0] * self.tail_ratio[place]))

    def cap_of(self, rule: Rule, m: int) -> float:
        """Return the highest level up to which every set stays within the rule's allowance."""
        upper = self.upper[len(rule.stages) - 1]
        holds = upper <= rule.allowance(upper[:, 0], self.set_sizes, m)[:, None]
        n_held = np.logical_and.accumulate(holds.all(axis=0)).sum()
        return float(self.levels[max(n_held - 1, 0)])

    def cap(self) -> float:
        """Return the cap of the linear rule."""
        return self.cap_of(LinearRule(self.levels[0], self.levels[-1]), 0)
