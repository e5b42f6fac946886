"""The step-up test on null rows in which sets of columns are false nulls with p = 0.

A scenario is one null row with one such set. The set's m1 columns are always rejected. V counts the
rejections among the other columns, which are all false discoveries, and R is m1 + V.

So the step-up test at level t has the largest V whose V-th smallest true null p satisfies
p <= t (m1 + V) / m. `_count_all` finds that V for one level, and `_walk_all` for all lower ones.
The kernels index with unsigned integers, which spares numba's check for a negative index.
"""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from copulatest._utils.compile import helper, kernel
from copulatest._utils.validation import Array
from copulatest.nulls.batches import Buffers, to_be_sorted
from copulatest.procedures.calibration.guard.sets import FalseNullSets
from copulatest.procedures.calibration.guard.sorted_rows import SortedRows, column_mask, sort_rows

# Once a round of bisections would gain fewer ranks for each set, a walk is cheaper.
_WORTH_BISECTING = 32


class Steps(NamedTuple):
    """V as a step function of the level, for one scenario after another.

    Scenario i owns the steps up to `ends[i]`, from the highest level down. From the level with
    the index `first[k]` upwards, step k has `false[k]` false rejections.
    """

    ends: Array
    first: Array
    false: Array


class Scenarios:
    """One family of p-values for each row of a batch and each set of false nulls.

    A row needs only its p-values up to `cutoff`, sorted once, for all sets and levels. They
    lie in the `buffers`, and last until those serve the next batch.
    """

    def __init__(
        self, batch: Array, sets: FalseNullSets, cutoff: float, buffers: Buffers | None = None
    ) -> None:
        self.batch, self.sets, self.cutoff = batch, sets, cutoff
        self.m, self.shape = batch.shape[1], (len(batch), len(sets.sizes))
        self.rows = sort_rows(batch, sets, cutoff, buffers or Buffers())
        self.known: dict[float, Array] = {}  # R by level

    def of_first(self, sets: FalseNullSets) -> Self:
        """Return the scenarios of some `sets` with which these begin, without sorting again."""
        fewer = copy.copy(self)
        fewer.sets, fewer.shape, fewer.known = sets, (len(self.batch), len(sets.sizes)), {}
        return fewer

    def smallest(self, ranks: Array) -> Array:
        """Return each row's p-values at these increasing ranks, which count from 1."""
        starts, short = self.rows.ends[:-1], np.diff(self.rows.ends) < ranks[-1]
        values = self.rows.p.take(starts[:, None] + ranks - 1, mode="clip")
        values[short] = np.sort(self.batch[short])[:, ranks - 1]
        values.view(np.int64)[short] &= ~column_mask(self.m)  # rounded as the others, so ties stay
        return values

    def rejections(self, level: float) -> Array:
        """Return R for each row and set."""
        if level not in self.known:  # a rule's floor and its boost ask for the same
            false = self.false_rejections(np.full(self.shape, level))
            self.known[level] = self.sets.sizes + false
        return self.known[level]

    def count_above(self, value: float) -> Array:
        """Return how many p-values exceed a value up to the cutoff, for each row and set."""
        counts = np.empty(self.shape, np.int64)
        _count_nulls(self.rows, value, counts)
        return self.m - self.sets.sizes - counts

    def false_rejections(self, levels: Array) -> Array:
        """Return V for each row and set, each at a level of its own."""
        counts = self._count(levels)[0]
        if (rows := np.flatnonzero(levels.max(axis=1) > self.cutoff)).size:
            again = Scenarios(self.batch[rows], self.sets, levels.max())
            counts[rows] = again.false_rejections(levels[rows])
        return counts

    def steps(
        self,
        levels: Array,
        scales: Array | float = 1.0,
        ceiling: float = 1.0,
        least: Array | int = 0,
    ) -> Steps:
        """Return V at min(scale * level, ceiling), for evenly spaced levels up to the cutoff.

        Where V is at most `least`, it may be given as 0.
        """
        scales, least = np.full(self.shape, scales), np.full(self.shape, least)
        at_top = self._count(np.minimum(scales * levels[-1], ceiling))
        room = np.minimum(at_top[0] + 1, len(levels)).sum()
        steps = Steps(np.empty(self.shape, np.int64), *np.empty((2, room + 1), np.int32))
        _walk_all(self.rows, self.sets.sizes, self.m, levels, scales, least, at_top, steps)
        return steps

    def _count(self, levels: Array) -> Array:
        """Return V at levels up to the cutoff, and where in `rows.p` the rejections stop."""
        found = np.empty((2, *self.shape), np.int64)
        _count_all(self.rows, self.sets.sizes, self.m, levels, *found)
        return found


def scenarios_of(
    batch: Array, sets: FalseNullSets, cutoff: float, buffers: Buffers
) -> Iterator[Scenarios]:
    """Yield the scenarios of a batch, some rows at a time."""
    return (Scenarios(rows, sets, cutoff, buffers) for rows in to_be_sorted(batch))


@helper
def _count_up_to(p: Array, start: int, end: int, value: float) -> int:
    """Bisect the `end` sorted p-values from `start` on, without a branch to mispredict."""
    low = 0
    while end > 1:
        half = end >> 1
        low += half * (p[np.uint64(start + low + half - 1)] <= value)
        end -= half
    return low + (end == 1 and p[start + low] <= value)


@helper
def _outside(rows: SortedRows, row: int, end: int, s: int) -> int:
    """Return how many of a row's `end` smallest p-values lie outside set s."""
    k, start = rows.last_checkpoint[np.uint64(end)], rows.ends[row]
    count, rank = rows.nulls[row, k, s] + end - rows.checkpoints[k], rows.checkpoints[k]
    while rank < end:
        count, rank = count - (rows.sets[np.uint64(start + rank)] >> s & 1), rank + 1
    return count


@kernel
def _count_all(
    rows: SortedRows, sizes: Array, m: int, levels: Array, false: Array, stops: Array
) -> None:
    """Find each scenario's V at its level, and where in `rows.p` its rejections stop.

    With V nulls left, no p-value above level (m1 + V) / m is rejected, which leaves fewer. All sets
    take such a step in one round, so that the processor can overlap their bisections.
    """
    p, sets, ends = rows.p, rows.sets, rows.ends
    for row in range(len(levels)):
        start, top = ends[row], 0.0
        for s in range(len(sizes)):
            top = levels[row, s] if levels[row, s] > top else top
        reach = _count_up_to(p, start, ends[row + 1] - start, top * (1 + 1e-15))
        for s in range(len(sizes)):  # V cannot exceed these p-values, nor the true nulls
            false[row, s], stops[row, s] = reach if reach < m - sizes[s] else m - sizes[s], reach

        next_gain = math.inf
        while next_gain > _WORTH_BISECTING * len(sizes):
            next_gain = 0.0
            for s in range(len(sizes)):
                limit = levels[row, s] * (sizes[s] + false[row, s]) / m
                nearer = _count_up_to(p, start, reach, limit * (1 + 1e-15))
                next_gain += levels[row, s] * (stops[row, s] - nearer)
                stops[row, s] = nearer
            for s in range(len(sizes)):
                false[row, s] = _outside(rows, row, stops[row, s], s)

        # Walk down the rest of the way, to the first true null that is rejected.
        for s in range(len(sizes)):
            m1, level, count, end = sizes[s], levels[row, s], false[row, s], stops[row, s]
            while end:
                last = np.uint64(start + end - 1)
                in_set = sets[last] >> s & 1
                if not in_set | (p[last] * m > level * (m1 + count)):
                    break
                end, count = end - 1, count - 1 + in_set
            false[row, s], stops[row, s] = count, start + end


@kernel
def _count_nulls(rows: SortedRows, value: float, counts: Array) -> None:
    """Count the p-values up to `value` that lie outside each set."""
    for row in range(len(counts)):
        end = _count_up_to(rows.p, rows.ends[row], rows.ends[row + 1] - rows.ends[row], value)
        for s in range(counts.shape[1]):
            counts[row, s] = _outside(rows, row, end, s)


@kernel
def _walk_all(
    rows: SortedRows,
    sizes: Array,
    m: int,
    levels: Array,
    scales: Array,
    least: Array,
    at_top: Array,
    steps: Steps,
) -> None:
    """Walk down each scenario's sorted p-values once, noting the lowest level that rejects each.

    The V-th true null p is rejected from the level p m / (m1 + V) upwards, and takes all smaller
    ones with it. So it starts a step only where that level is below those of all larger ones.
    """
    p, sets, first, false = rows.p, rows.sets, steps.first, steps.false
    lowest, n_levels = levels[0], len(levels)
    per_level = (n_levels - 1) / (levels[n_levels - 1] - lowest + 1e-300)
    n_steps = 0
    for row in range(len(scales)):
        for s in range(len(sizes)):
            m1, scaled_m = sizes[s], m / scales[row, s]
            count, end = at_top[0, row, s], at_top[1, row, s]
            covered_from = n_levels  # the lowest level that has its step
            while count > least[row, s] and covered_from:
                end -= 1
                i, k = np.uint64(end), np.uint64(n_steps)
                is_null = 1 - (sets[i] >> s & 1)
                above = (p[i] * scaled_m / (m1 + count) - lowest) * per_level
                place = math.ceil(above if above > 0 else 0.0)
                # Whether a step starts is a coin toss, on which a branch would be slow. So every
                # p-value writes one, and the next overwrites it unless it is new.
                first[k], false[k] = place, count
                is_new = is_null * (place < covered_from)
                covered_from += is_new * (place - covered_from)
                n_steps += is_new
                count -= is_null
            if covered_from:
                first[n_steps], false[n_steps] = 0, 0
                n_steps += 1
            steps.ends[row, s] = n_steps
