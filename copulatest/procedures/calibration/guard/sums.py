"""The guard's sums of the false discovery proportion over null rows, at every level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.fdr.level import HIGHEST_LEVEL
from copulatest.nulls.batches import BatchTotals
from copulatest.procedures.calibration.guard.estimates import GuardEstimates
from copulatest.procedures.calibration.guard.scenarios import Scenarios
from copulatest.procedures.calibration.guard.sets import FalseNullSets
from copulatest.procedures.rules import Rule

# A rise beyond 4 q is not spent, so that few p-values need sorting. Levels lie q / 128 apart.
HIGHEST_RISE = 4
_N_LEVELS = 385
# Proportions are summed as integers, so the order of the rows cannot change a result.
_UNIT = 2.0**32


@dataclass(frozen=True)
class FdpSums(BatchTotals):
    """Sums over the rows of the false discovery proportion (FDP) and of its square.

    They are indexed by rule, set and level. A row's FDP changes at only a few levels, so each entry
    holds the change from the level before, and `moments` adds those up.
    """

    n_rows: int
    changes: Array
    square_changes: Array

    @classmethod
    def of_totals(cls, n_rows: int, totals: Array) -> Self:
        """Convert plain sums, by rule, power (the FDP or its square), set and level."""
        changes = np.diff(np.rint(totals * _UNIT).astype(np.int64), prepend=0, append=0)
        return cls(n_rows, changes[:, 0], changes[:, 1])

    def moments(self, *, extra_row: bool) -> tuple[Array, Array]:
        """Return means and standard errors. An extra row of 1 keeps few rows from claiming much."""
        n = self.n_rows + extra_row
        mean, square = (
            (np.cumsum(changes, axis=-1)[..., :-1] / _UNIT + extra_row) / n
            for changes in (self.changes, self.square_changes)
        )
        return mean, np.sqrt(np.maximum(square - mean**2, 0) / (n - 1))


def highest_level(q: float, sets: FalseNullSets, rise: float = HIGHEST_RISE) -> float:
    """Return how far the level is tried: further, if some false nulls are known to exist."""
    m = len(sets.membership)
    return max(q, min(rise * q * m / max(m - sets.sizes.min(), 1), HIGHEST_LEVEL))


class Guard:
    """Runs rules on null rows, with sets of columns made false nulls."""

    def __init__(self, rules: Sequence[Rule], sets: FalseNullSets) -> None:
        q = rules[0].q
        top = highest_level(q, sets)
        self.rules, self.sets, self.levels = rules, sets, np.linspace(q, top, _N_LEVELS)

    def __call__(self, scenarios: Scenarios) -> FdpSums:
        """Sum the FDP of some rows, whose sets begin with these."""
        scenarios = scenarios.of_first(self.sets)
        changes = np.zeros((len(self.rules), 2, len(self.sets.sizes), _N_LEVELS + 1), np.int64)
        steps = scenarios.steps(self.levels)
        for rule, sums in zip(self.rules, changes, strict=True):
            floor, none = rule.floor(scenarios), np.zeros(scenarios.shape, np.int64)
            floor = np.where(floor > self.levels[0], floor, 0)  # a lower one changes nothing
            least = scenarios.false_rejections(floor) if floor.any() else none
            add_proportions(*steps, least, none, self.sets.sizes, sums)
        return FdpSums(scenarios.shape[0], changes[:, 0], changes[:, 1])

    def estimates(self, sums: FdpSums, tail_ratio: Array) -> GuardEstimates:
        """Finish the sums."""
        mean, error = sums.moments(extra_row=True)
        return GuardEstimates(self.levels, self.sets.sizes, mean, error, tail_ratio)


@kernel
def add_proportions(
    ends: Array,
    first: Array,
    false: Array,
    least: Array,
    reference: Array,
    sizes: Array,
    sums: Array,
) -> None:
    """Add V / (m1 + V), less the same for a `reference` V, and its square over each step.

    A rule's floor keeps V at `least`.
    """
    step = 0
    for row in range(len(ends)):
        for s in range(len(sizes)):
            stop = sums.shape[-1] - 1
            base = reference[row, s] / max(sizes[s] + reference[row, s], 1)
            while step < ends[row, s]:
                count, start = max(false[step], least[row, s]), first[step]
                fdp = count / max(sizes[s] + count, 1) - base
                value, square = int(fdp * _UNIT), int(fdp * fdp * _UNIT)
                sums[0, s, start] += value
                sums[0, s, stop] -= value
                sums[1, s, start] += square
                sums[1, s, stop] -= square
                stop, step = start, step + 1
