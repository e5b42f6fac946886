"""The guard: the FDR that null p-values themselves show at each level, whatever their copula."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from copulatest._compile import kernel
from copulatest._validation import Array
from copulatest.calibration.scenarios import scenarios_of
from copulatest.calibration.sets import FalseNullSets
from copulatest.fdr.level import HIGHEST_LEVEL
from copulatest.resampling.batches import BatchTotals
from copulatest.rules import LinearRule, Rule, TwoStageRule

# A rise beyond 4 q is not spent, so that few p-values need sorting. Levels lie q / 128 apart.
_HIGHEST_RISE = 4
_N_LEVELS = 385
# Proportions are summed as integers, so the order of the rows cannot change a result.
_UNIT = 2.0**32
_CLEAR_EXCESS = 3  # standard errors


@dataclass(frozen=True)
class GuardEstimates:
    """The FDR at each level, indexed by the rule's stage, the set and the level."""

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
    def too_liberal(self) -> bool:
        """Whether even the plain step-up test clearly exceeds q; kept for users of 0.1.0."""
        return self.clearly_exceeds(self.levels[0])

    @property
    def plain_fdr(self) -> float:
        """The highest mean FDP of the plain step-up test at q."""
        return float(self.mean[0, :, 0].max())

    def clearly_exceeds(self, rate: float) -> bool:
        """Return whether the FDR of the plain step-up test at q is clearly above `rate`."""
        lower = self.mean[0, :, 0] - _CLEAR_EXCESS * self.standard_error[0, :, 0]
        return bool(np.any(lower > rate))

    def upper_at(self, level: float) -> float:
        """Return the worst set's estimate for the whole rule, at this level or the next tried."""
        place = min(int(np.searchsorted(self.levels, level)), len(self.levels) - 1)
        return float(self.upper[-1, :, place].max())

    def cap_of(self, rule: Rule, m: int) -> float:
        """Return the highest level up to which every set stays within the rule's allowance."""
        upper = self.upper[len(rule.stages) - 1]
        holds = upper <= rule.allowance(upper[:, 0], self.set_sizes, m)[:, None]
        n_held = np.logical_and.accumulate(holds.all(axis=0)).sum()
        return float(self.levels[max(n_held - 1, 0)])

    def cap(self) -> float:
        """Return the cap of the linear rule."""
        return self.cap_of(LinearRule(self.levels[0], self.levels[-1]), 0)

    def two_stage_cap(self, m: int, one_stage_level: float) -> float:
        """Return the cap of the two-stage rule."""
        return self.cap_of(TwoStageRule(self.levels[0], one_stage_level), m)


@dataclass(frozen=True)
class FdpSums(BatchTotals):
    """Sums of the FDP and of its square, by rule and set, as changes from level to level."""

    n_rows: int
    changes: Array
    square_changes: Array

    def moments(self, *, extra_row: bool) -> tuple[Array, Array]:
        """Return means and standard errors. An extra row of 1 keeps few rows from claiming much."""
        n = self.n_rows + extra_row
        mean, square = (
            (np.cumsum(changes, axis=-1)[..., :-1] / _UNIT + extra_row) / n
            for changes in (self.changes, self.square_changes)
        )
        return mean, np.sqrt(np.maximum(square - mean**2, 0) / (n - 1))


class Guard:
    """Runs rules on batches of null rows, with sets of columns made false nulls."""

    def __init__(self, rules: Sequence[Rule], sets: FalseNullSets) -> None:
        q, m = rules[0].q, len(sets.membership)
        top = max(q, min(_HIGHEST_RISE * q * m / max(m - sets.sizes.min(), 1), HIGHEST_LEVEL))
        self.rules, self.sets, self.levels = rules, sets, np.linspace(q, top, _N_LEVELS)

    def __call__(self, batch: Array) -> FdpSums:
        """Sum the FDP of one batch."""
        changes = np.zeros((len(self.rules), 2, len(self.sets.sizes), _N_LEVELS + 1), np.int64)
        for scenarios in scenarios_of(batch, self.sets, self.levels[-1]):
            steps = scenarios.steps(self.levels)
            for rule, sums in zip(self.rules, changes, strict=True):
                floor, none = rule.floor(scenarios), np.zeros(scenarios.shape, np.int64)
                least = scenarios.false_rejections(floor) if floor.any() else none
                add_proportions(*steps, least, none, self.sets.sizes, sums)
        return FdpSums(len(batch), changes[:, 0], changes[:, 1])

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
