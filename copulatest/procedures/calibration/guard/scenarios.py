"""The step-up test on null rows in which sets of columns are false nulls with p = 0.

A scenario is one null row with one such set. The set's m1 columns are always rejected. V counts the
rejections among the other columns, which are all false discoveries, and R is m1 + V.
"""

import copy
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from copulatest._utils.compile import helper, kernel
from copulatest._utils.validation import Array
from copulatest.nulls.batches import Buffers, to_be_sorted
from copulatest.procedures.calibration.guard.sets import BITS, FalseNullSets

# The counts of true nulls are stored at some ranks of each sorted row, its checkpoints, so that any
# other count needs only a short walk. The step between checkpoints is 1 up to this rank. It then
# grows by 1 for each multiple of this number, until it reaches it.
_WIDEST_STEP = 64
_BYTES = 0x0101010101010101
# Once a round of bisections would gain fewer ranks for each set, a walk is cheaper.
_WORTH_BISECTING = 32
# The sort has this many buckets for each column. It gives up on a row in which a p-value shares its
# bucket with so many others on average.
_BUCKETS, _CROWDED = 2, 48


class Steps(NamedTuple):
    """V as a step function of the level, for one scenario after another.

    Scenario i owns the steps up to `ends[i]`, from the highest level down. From the level with
    the index `first[k]` upwards, step k has `false[k]` false rejections.
    """

    ends: Array
    first: Array
    false: Array


class SortedRows(NamedTuple):
    """The small p-values of some null rows, in increasing order.

    Row i has `p[ends[i]:ends[i + 1]]`. Beside each p-value, the bit `bits[s]` of `sets` says
    whether its column belongs to set s. `nulls[i, k, s]` counts the true nulls of set s's scenario
    among the first `checkpoints[k]` p-values of row i. `last_checkpoint[n]` is the last k that lies
    within rank n.
    """

    p: Array
    sets: Array
    bits: Array
    ends: Array
    checkpoints: Array
    last_checkpoint: Array
    nulls: Array


class Scenarios:
    """One family of p-values for each row of a batch and each set of false nulls.

    A row needs only its p-values up to `cutoff`, sorted once, for all sets and levels. They
    lie in the `buffers`, and last until those serve the next batch.
    """

    def __init__(
        self, batch: Array, sets: FalseNullSets, cutoff: float, buffers: Buffers | None = None
    ) -> None:
        buffers = buffers or Buffers()
        self.batch, self.sets, self.cutoff = batch, sets, cutoff
        self.m, self.shape = batch.shape[1], (len(batch), len(sets.sizes))
        # The last bits of each p-value carry its column, so one plain sort orders both.
        self.column_mask = column_mask = (1 << self.m.bit_length()) - 1
        keys, ends = buffers.empty("keys", batch.size + 1), np.zeros(len(batch) + 1, np.int64)
        crowded = np.zeros(len(batch), dtype=bool)
        room = (
            np.empty(self.m + 1, np.int64),
            np.empty(self.m, np.int32),
            np.empty(_BUCKETS * self.m + 2, np.int32),
        )
        _sort(
            batch,
            batch.view(np.int64),
            float(cutoff),
            column_mask,
            keys.view(np.int64),
            ends,
            crowded,
            *room,
        )
        for row in np.flatnonzero(crowded):
            keys[ends[row] : ends[row + 1]].sort()
        keys = keys[: ends[-1] + 1]
        keys[-1] = 1  # what a read past the last row gives
        checkpoints, last_checkpoint = _checkpoints(self.m)
        n_counts = last_checkpoint[np.diff(ends).max()] + 1
        nulls = buffers.empty("nulls", len(batch), n_counts, self.shape[1], dtype=np.int32)
        members = buffers.empty("sets", ends[-1], dtype=np.int64)
        self.rows = SortedRows(keys, members, BITS, ends, checkpoints, last_checkpoint, nulls)
        lanes = np.empty(8, np.int64)
        _unpack(
            keys.view(np.int64),
            column_mask,
            sets.membership,
            self.rows,
            lanes,
            lanes.view(np.uint8),
        )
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
        values.view(np.int64)[short] &= ~self.column_mask  # as the others, so that ties stay ties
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


@lru_cache(maxsize=4)
def _checkpoints(m: int) -> tuple[Array, Array]:
    checkpoints = [0]
    while checkpoints[-1] < m:
        checkpoints.append(
            min(checkpoints[-1] + min(1 + checkpoints[-1] // _WIDEST_STEP, _WIDEST_STEP), m)
        )
    return np.array(checkpoints), np.searchsorted(checkpoints, np.arange(m + 1), side="right") - 1


@kernel
def _sort(
    batch: Array,
    bits: Array,
    cutoff: float,
    column_mask: int,
    keys: Array,
    ends: Array,
    crowded: Array,
    packed: Array,
    buckets: Array,
    starts: Array,
) -> None:
    """Pack each p-value up to `cutoff` with its column, and sort each row's keys.

    Positive doubles sort as their `bits` do. Null p-values are close to uniform, so dealing them
    into equal buckets leaves few out of order, and insertion mends those. That takes linear time.
    A row whose values pile up in few buckets is marked as `crowded`, and left to a general sort.
    """
    keep, m = 0x7FFFFFFFFFFFFFFF ^ column_mask, batch.shape[1]
    scale = np.float64(_BUCKETS * m)
    n_buckets = int(scale * cutoff if cutoff < 1 else scale) + 2
    for row in range(len(batch)):
        n, first = 0, ends[row]
        for column in range(m):
            packed[np.uint64(n)] = bits[row, column] & keep | column
            buckets[np.uint64(n)] = np.int32(batch[row, column] * scale)
            n += batch[row, column] <= cutoff  # no branch to mispredict
        for b in range(n_buckets):
            starts[b] = 0
        for i in range(n):
            starts[np.uint32(buckets[i])] += 1
        used, pairs = 0, 0
        for b in range(n_buckets):
            size = int(starts[b])
            starts[b], used, pairs = used, used + size, pairs + size * size
        for i in range(n):
            bucket = np.uint32(buckets[i])
            keys[np.uint64(first + starts[bucket])] = packed[i]
            starts[bucket] += 1
        ends[row + 1], crowded[row] = first + n, pairs > _CROWDED * n
        for i in range(first + 1, first if crowded[row] else first + n):
            key, j = keys[np.uint64(i)], i
            while j > first and keys[np.uint64(j - 1)] > key:
                keys[np.uint64(j)] = keys[np.uint64(j - 1)]
                j -= 1
            keys[np.uint64(j)] = key


@kernel
def _unpack(
    keys: Array, column_mask: int, membership: Array, rows: SortedRows, lanes: Array, members: Array
) -> None:
    """Turn the keys back into p-values, and fill in their sets and the counts at checkpoints.

    `members` is a view of the bytes of `lanes`. Each counts one set, so eight additions serve all.
    """
    sets, checkpoints, nulls = rows.sets, rows.checkpoints, rows.nulls
    for i in range(len(sets)):
        sets[i] = membership[np.uint64(keys[i] & column_mask)]
        keys[i] &= ~column_mask
    for row in range(len(nulls)):
        start = rows.ends[row]
        for s in range(nulls.shape[2]):
            nulls[row, 0, s] = 0
        for k in range(rows.last_checkpoint[rows.ends[row + 1] - start]):
            l0 = l1 = l2 = l3 = l4 = l5 = l6 = l7 = 0
            for i in range(start + checkpoints[k], start + checkpoints[k + 1]):
                bits = sets[np.uint64(i)]
                l0, l1 = l0 + (bits & _BYTES), l1 + (bits >> 1 & _BYTES)
                l2, l3 = l2 + (bits >> 2 & _BYTES), l3 + (bits >> 3 & _BYTES)
                l4, l5 = l4 + (bits >> 4 & _BYTES), l5 + (bits >> 5 & _BYTES)
                l6, l7 = l6 + (bits >> 6 & _BYTES), l7 + (bits >> 7 & _BYTES)
            lanes[0], lanes[1], lanes[2], lanes[3] = l0, l1, l2, l3
            lanes[4], lanes[5], lanes[6], lanes[7] = l4, l5, l6, l7
            size = checkpoints[k + 1] - checkpoints[k]
            for s in range(nulls.shape[2]):
                nulls[row, k + 1, s] = nulls[row, k, s] + size - members[s]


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
    k, start, bit = rows.last_checkpoint[np.uint64(end)], rows.ends[row], rows.bits[s]
    count, rank = rows.nulls[row, k, s] + end - rows.checkpoints[k], rows.checkpoints[k]
    while rank < end:
        count, rank = count - (rows.sets[np.uint64(start + rank)] >> bit & 1), rank + 1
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
        for s in range(len(sizes)):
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
        for s in range(len(sizes)):
            m1, level, count, end = sizes[s], levels[row, s], false[row, s], stops[row, s]
            while end:
                last = np.uint64(start + end - 1)  # unsigned spares the check for a negative index
                in_set = sets[last] >> rows.bits[s] & 1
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
    """Walk down each scenario's sorted p-values once, noting the lowest level that rejects each."""
    p, sets, first, false = rows.p, rows.sets, steps.first, steps.false
    lowest, highest, n_levels = levels[0], levels[len(levels) - 1], len(levels)
    used, per_level = 0, (n_levels - 1) / (highest - lowest + 1e-300)
    for row in range(len(scales)):
        for s in range(len(sizes)):
            m1, bit, unfilled, reach = sizes[s], rows.bits[s], n_levels, m / scales[row, s]
            count, end, enough = at_top[0, row, s], at_top[1, row, s], least[row, s]
            while count > enough and unfilled:
                end -= 1
                i, k = np.uint64(end), np.uint64(used)
                is_null = 1 - (sets[i] >> bit & 1)
                above = (p[i] * reach / (m1 + count) - lowest) * per_level
                place = math.ceil((above + abs(above)) / 2)
                # Every p-value writes a step, and only one that starts a new step keeps it. That
                # is a coin toss, so a mask of all ones or none takes the place of a branch.
                first[k], false[k] = place, count
                drop = (place - unfilled) * is_null
                is_new = drop >> 63
                unfilled, used, count = unfilled + (drop & is_new), used - is_new, count - is_null
            if unfilled:
                first[used], false[used] = 0, 0
                used += 1
            steps.ends[row, s] = used
