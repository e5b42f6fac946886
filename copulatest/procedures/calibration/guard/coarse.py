"""A coarse guard, which tries the rule at false discovery rates other than the fitted one.

Q-values need a calibrated level at several rates, and running the full guard at each would multiply
the time of a fit. So this one takes two short cuts:

- It looks for the step-up test's last rejection only at a row's checkpoints, and not at every rank.
  That undercounts the false rejections V by less than 1 % on average.
- It rounds each level up to the edge of a slot, and slots are at most 3 % wide. That overcounts V
  by a little more than the first short cut loses, so the estimates err on the safe side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.nulls.batches import BatchTotals
from copulatest.procedures.calibration.guard.boost import FACTORS, BoostEstimates
from copulatest.procedures.calibration.guard.estimates import GuardEstimates
from copulatest.procedures.calibration.guard.scenarios import Scenarios
from copulatest.procedures.calibration.guard.sets import FalseNullSets
from copulatest.procedures.calibration.guard.sums import HIGHEST_RISE, FdpSums, highest_level
from copulatest.procedures.calibration.log_grid import LogGrid
from copulatest.procedures.rules import Rule

RATES = 0.01, 0.05, 0.1, 0.2
_HIGHEST_TRIED = 0.32  # so that few p-values need sorting; the top rate may still rise by 60 %
_SLOTS = LogGrid(np.float32, octaves=7, bits=5)
EDGES = _SLOTS.upper_edges()


@dataclass(frozen=True)
class CoarseSums(BatchTotals):
    """Sums of the FDP and its square, by rate: for each stage at every slot, and at every c."""

    n_rows: int
    by_slot: Array
    by_factor: Array  # as changes from one c to the next


class _Table:
    """V for each row, slot and set. A rule reads it as it reads a user's p-values."""

    def __init__(self, scenarios: Scenarios, n_slots: int) -> None:
        self.scenarios, self.m, self.shape = scenarios, scenarios.m, scenarios.shape
        self._above: dict[float, Array] = {}
        self.sizes = scenarios.sets.sizes.astype(np.float32)
        self.false = np.empty((self.shape[0], n_slots + 1, self.shape[1]), np.float32)
        # One flat index reads the table faster than np.take_along_axis does.
        self._first_cells = np.add.outer(
            self.false[0].size * np.arange(self.shape[0]), np.arange(self.shape[1])
        )
        rows, needed = scenarios.rows, np.empty(scenarios.rows.nulls[0].size, np.float32)
        n_checkpoints = rows.last_checkpoint[np.diff(rows.ends)]
        places = rows.ends[:-1, None] + rows.checkpoints[: n_checkpoints.max() + 1] - 1
        scaled = self.m * rows.p.take(places, mode="clip")
        _fill_table(
            scaled,
            rows.nulls,
            n_checkpoints,
            self.sizes,
            needed,
            needed.view(np.int32),
            _SLOTS.shift,
            _SLOTS.first,
            self.false,
        )

    def rejections(self, level: float) -> Array:
        return self.sizes + self.false[:, _SLOTS.bin_of(level)]

    def count_above(self, value: float) -> Array:
        if value not in self._above:  # every rate asks for the same
            self._above[value] = self.scenarios.count_above(value)
        return self._above[value]

    def false_rejections(self, levels: Array) -> Array:
        return self.false.take(self._first_cells + self.shape[1] * _SLOTS.bin_of(levels))


class CoarseGuard:
    """Runs a rule at each of the other `RATES`, for all `sets` of false nulls.

    They begin with the `level_sets`, which limit the level t. `windows` holds, for each rate, the
    first and the last slot that are tried.
    """

    def __init__(self, rule: Rule, sets: FalseNullSets, level_sets: FalseNullSets) -> None:
        self.rules: Sequence[Rule] = [replace(rule, q=q, t=q) for q in RATES if q != rule.q]
        self.sets = sets
        tops = [
            highest_level(each.q, level_sets, min(HIGHEST_RISE, _HIGHEST_TRIED / each.q))
            for each in self.rules
        ]
        self.windows = [
            (int(_SLOTS.bin_of(each.q)), int(_SLOTS.bin_of(top)))
            for each, top in zip(self.rules, tops, strict=True)
        ]
        # A second stage can take the level up to 1.
        self.n_slots = _SLOTS.n_bins if len(rule.stages) > 1 else self.windows[-1][1]
        self.cutoff = float(EDGES[self.n_slots - 1])

    def __call__(self, scenarios: Scenarios) -> CoarseSums:
        """Sum the FDP of some rows."""
        table, rule = _Table(scenarios, self.n_slots), self.rules[0]
        n_rules, n_sets = len(self.rules), table.shape[1]
        width = max(stop - start for start, stop in self.windows)
        by_slot = np.zeros((n_rules, len(rule.stages), 2, width, n_sets))
        by_factor = np.zeros((n_rules, 2, 2, n_sets, len(FACTORS) if rule.boost_ceiling else 0))
        level = np.empty(1, np.float32)
        room = level, level.view(np.int32), _SLOTS.shift, _SLOTS.first
        for i, (rule, (start, stop)) in enumerate(zip(self.rules, self.windows, strict=True)):
            for stage, sums in zip(rule.stages, by_slot[i], strict=True):
                floor = stage.floor(table)
                least = (
                    table.false_rejections(floor)
                    if floor.any()
                    else np.zeros(table.shape, np.float32)
                )
                _add_by_slot(table.false, start, stop, least, table.sizes, sums)
            if rule.boost_ceiling:
                _add_by_factor(
                    table.false,
                    rule.boost(table),
                    rule.boost_ceiling,
                    start,
                    least,
                    table.sizes,
                    by_factor[i],
                    *room,
                )
        return CoarseSums(table.shape[0], by_slot, by_factor)

    def estimates(self, sums: CoarseSums, i: int, tail_ratio: Array) -> GuardEstimates:
        """Finish the sums of one rate for all sets, given the ratio at each of the `EDGES`."""
        start, stop = self.windows[i]
        totals = sums.by_slot[i, :, :, : stop - start].swapaxes(-1, -2)
        mean, error = FdpSums.of_totals(sums.n_rows, totals).moments(extra_row=True)
        levels = np.r_[self.rules[i].q, EDGES[start + 1 : stop]]
        return GuardEstimates(levels, self.sets.sizes, mean, error, tail_ratio[start:stop])

    def boost_estimates(self, sums: CoarseSums, i: int, tail_ratio: float) -> BoostEstimates:
        """Finish the sums of one rate's boost, which take `t` to be the rate itself."""
        totals = FdpSums.of_totals(sums.n_rows, np.cumsum(sums.by_factor[i], axis=-1))
        return BoostEstimates.of(totals, self.rules[i].q, self.sets, tail_ratio)


@kernel
def _fill_table(
    scaled: Array,
    nulls: Array,
    n_checkpoints: Array,
    sizes: Array,
    needed: Array,
    bits: Array,
    shift: int,
    first: int,
    false: Array,
) -> None:
    """Note each checkpoint's V in the slot of the level m p / (m1 + V) that would reject it.

    V then carries over to every higher slot.
    `bits` is a view of `needed`. The last slot takes the checkpoints that no level reaches.
    """
    n_sets, last = len(sizes), false.shape[1] - 1
    for row in range(len(false)):
        cells, counts, n = false[row].reshape(-1), nulls[row], n_checkpoints[row]
        for i in range(len(cells)):
            cells[i] = 0
        for k in range(n):
            p = np.float32(scaled[row, k + 1])
            for s in range(n_sets):
                needed[np.uint64(k * n_sets + s)] = p / (sizes[s] + np.float32(counts[k + 1, s]))
        for i in range(n * n_sets):  # one long loop of its own runs as vectors
            slot = (bits[i] >> shift) - first
            bits[i] = (0 if slot < 0 else slot if slot < last else last) * n_sets
        for k in range(n):
            for s in range(n_sets):
                cells[np.uint32(bits[np.uint64(k * n_sets + s)] + s)] = counts[k + 1, s]
        for slot in range(1, last):
            for s in range(n_sets):
                below, own = false[row, slot - 1, s], false[row, slot, s]
                false[row, slot, s] = below if below > own else own


@kernel
def _add_by_slot(
    false: Array, start: int, stop: int, least: Array, sizes: Array, sums: Array
) -> None:
    for row in range(len(false)):
        for k in range(stop - start):
            slot = np.uint64(start + k)
            for s in range(len(sizes)):
                own, floor = false[row, slot, s], least[row, s]
                count = own if own > floor else floor
                fdp = count / (sizes[s] + count + np.float32(1e-9))
                sums[0, k, s] += fdp
                sums[1, k, s] += fdp * fdp


@kernel
def _add_by_factor(
    false: Array,
    boosts: Array,
    ceiling: float,
    plain_slot: int,
    least: Array,
    sizes: Array,
    changes: Array,
    level: Array,
    bits: Array,
    shift: int,
    first: int,
) -> None:
    """Add the change in the FDP from each c to the next, and in its gap to the plain test's.

    V stays at the rule's floor for all but the highest c, so the walk goes down only that far.
    `bits` is a view of the one value in `level`.
    """
    n_factors = changes.shape[-1]
    for row in range(len(false)):
        for s in range(len(sizes)):
            plain, m1 = false[row, plain_slot, s], sizes[s] + np.float32(1e-9)
            floor, base = plain if plain > least[row, s] else least[row, s], plain / (m1 + plain)
            k, step = n_factors, boosts[row, s] * (1 / (n_factors - 1))
            while k:
                level[0] = step * (k - 1) if step * (k - 1) < ceiling else ceiling
                slot = (bits[0] >> shift) - first
                count = false[row, np.uint64(slot if slot > 0 else 0), s]
                stop, k = k, k - 1 if count > floor else 0
                count = count if count > floor else floor
                fdp = count / (m1 + count)
                gap = fdp - base
                changes[0, 0, s, k] += fdp
                changes[0, 1, s, k] += fdp * fdp
                changes[1, 0, s, k] += gap
                changes[1, 1, s, k] += gap * gap
                if stop < n_factors:
                    changes[0, 0, s, stop] -= fdp
                    changes[0, 1, s, stop] -= fdp * fdp
                    changes[1, 0, s, stop] -= gap
                    changes[1, 1, s, stop] -= gap * gap
