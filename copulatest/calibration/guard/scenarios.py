"""The step-up test on null rows in which sets of columns are false nulls with p = 0."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from copulatest._compile import kernel
from copulatest._validation import Array
from copulatest.calibration.guard.sets import FalseNullSets
from copulatest.resampling.batches import to_be_sorted

# Bisection towards a crossing stops once a step cuts off less than this part; a walk is cheaper.
_WORTH_BISECTING = 8


class Steps(NamedTuple):
    """V as a step function of the level, for one scenario after another.

    Scenario i owns the steps up to `ends[i]`, from the highest level down. From the level with
    the index `first[k]` upwards, step k has `false[k]` false rejections.
    """

    ends: Array
    first: Array
    false: Array


class _SortedRows(NamedTuple):
    """Row i's small p-values are `p[ends[i]:ends[i + 1]]`, with the bits of their `sets`."""

    p: Array
    sets: Array
    ends: Array


class Scenarios:
    """One family of p-values for each row of a batch and each set of false nulls.

    A row needs only its p-values up to `cutoff`, sorted once, for all sets and levels.
    """

    def __init__(self, batch: Array, sets: FalseNullSets, cutoff: float) -> None:
        self.batch, self.sets, self.cutoff = batch, sets, cutoff
        self.m, self.shape = batch.shape[1], (len(batch), len(sets.sizes))
        # The last bits of each p-value carry its column, so NumPy's fast plain sort orders both.
        column_mask = (1 << self.m.bit_length()) - 1
        keys = np.empty(np.count_nonzero(batch <= cutoff) + 1)
        ends = _pack(batch, cutoff, column_mask, keys)
        for start, end in zip(ends.tolist(), ends[1:].tolist(), strict=False):
            keys[start:end].sort()
        self._rows = _SortedRows(keys, _unpack(keys[:-1], column_mask, sets.membership), ends)
        self._rejections: dict[float, Array] = {}

    def rejections(self, level: float) -> Array:
        """Return R for each row and set."""
        if level not in self._rejections:  # a rule's floor and its boost ask for the same
            false = self.false_rejections(np.full(self.shape, level))
            self._rejections[level] = self.sets.sizes + false
        return self._rejections[level]

    def count_above(self, value: float) -> Array:
        """Return how many p-values exceed a value up to the cutoff, for each row and set."""
        return self.m - self.sets.sizes - _count_nulls(*self._rows, self.shape[1], value)

    def false_rejections(self, levels: Array) -> Array:
        """Return V for each row and set, each at a level of its own."""
        counts = _count_all(*self._rows, self.sets.sizes, self.m, levels)
        if (rows := np.flatnonzero(levels.max(axis=1) > self.cutoff)).size:
            again = Scenarios(self.batch[rows], self.sets, levels.max())
            counts[rows] = again.false_rejections(levels[rows])
        return counts

    def steps(self, levels: Array, scales: Array | float = 1.0, ceiling: float = 1.0) -> Steps:
        """Return V at min(scale * level, ceiling), for evenly spaced levels up to the cutoff."""
        scales = np.full(self.shape, scales)
        room = self.shape[1] * np.minimum(np.diff(self._rows.ends) + 1, len(levels)).sum()
        steps = Steps(np.empty(self.shape, np.int64), *np.empty((2, room), np.int32))
        _walk_all(*self._rows, self.sets.sizes, self.m, levels, scales, ceiling, *steps)
        return steps


def scenarios_of(batch: Array, sets: FalseNullSets, cutoff: float) -> Iterator[Scenarios]:
    """Yield the scenarios of a batch, some rows at a time."""
    return (Scenarios(rows, sets, cutoff) for rows in to_be_sorted(batch))


@kernel
def _pack(batch: Array, cutoff: float, column_mask: int, keys: Array) -> Array:
    """Pack each p-value up to `cutoff` with its column; return where each row's keys end."""
    bits, packed = batch.view(np.int64), keys.view(np.int64)
    keep = 0x7FFFFFFFFFFFFFFF ^ column_mask
    ends, used = np.zeros(len(batch) + 1, np.int64), 0
    for row in range(len(batch)):
        for column in range(batch.shape[1]):
            packed[used] = bits[row, column] & keep | column
            used += batch[row, column] <= cutoff  # no branch to mispredict
        ends[row + 1] = used
    return ends


@kernel
def _unpack(keys: Array, column_mask: int, membership: Array) -> Array:
    """Turn the keys back into p-values, and return the sets of each."""
    packed, sets = keys.view(np.int64), np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        sets[i] = membership[packed[i] & column_mask]
        packed[i] &= ~column_mask
    return sets


@kernel
def _count_up_to(p: Array, end: int, value: float) -> int:
    """Bisect the first `end` sorted p-values, without a branch to mispredict."""
    low = 0
    while end > 1:
        half = end >> 1
        low += half * (p[np.uint64(low + half - 1)] <= value)
        end -= half
    return low + (end == 1 and p[low] <= value)


@kernel
def _outside(sets: Array, end: int, s: int) -> int:
    count = end
    for i in range(end):
        count -= sets[i] >> s & 1
    return count


@kernel
def _count(p: Array, sets: Array, s: int, m1: int, m: int, level: float) -> tuple[int, int]:
    """Return V at one level, and how many of the sorted p-values reach up to the last rejected."""
    end, before = len(p), len(p) + 1
    while end < before - before // _WORTH_BISECTING:  # as if no column were in the set
        before, end = end, _count_up_to(p, end, level * (m1 + end) / m)
    count = _outside(sets, end, s)
    while end:
        last = np.uint64(end - 1)  # unsigned, which spares the check for a negative index
        in_set = sets[last] >> s & 1
        if not in_set | (p[last] * m > level * (m1 + count)):
            break
        end, count = end - 1, count - 1 + in_set
    return count, end


@kernel
def _count_all(p: Array, sets: Array, ends: Array, sizes: Array, m: int, levels: Array) -> Array:
    counts = np.empty(levels.shape, np.int64)
    for row in range(len(levels)):
        own_p, own_sets = p[ends[row] : ends[row + 1]], sets[ends[row] : ends[row + 1]]
        for s in range(len(sizes)):
            counts[row, s] = _count(own_p, own_sets, s, sizes[s], m, levels[row, s])[0]
    return counts


@kernel
def _count_nulls(p: Array, sets: Array, ends: Array, n_sets: int, value: float) -> Array:
    """Count the p-values up to `value` that lie outside each set."""
    counts = np.empty((len(ends) - 1, n_sets), np.int64)
    for row in range(len(counts)):
        own_p, own_sets = p[ends[row] : ends[row + 1]], sets[ends[row] : ends[row + 1]]
        end = _count_up_to(own_p, len(own_p), value)
        for s in range(n_sets):
            counts[row, s] = _outside(own_sets, end, s)
    return counts


@kernel
def _walk_all(
    p: Array,
    sets: Array,
    ends: Array,
    sizes: Array,
    m: int,
    levels: Array,
    scales: Array,
    ceiling: float,
    step_ends: Array,
    first: Array,
    false: Array,
) -> None:
    """Walk down each scenario's sorted p-values once, noting the lowest level that rejects each."""
    used, per_level = 0, (len(levels) - 1) / max(levels[-1] - levels[0], 1e-300)
    for row in range(len(step_ends)):
        own_p, own_sets = p[ends[row] : ends[row + 1]], sets[ends[row] : ends[row + 1]]
        for s in range(len(sizes)):
            m1, unfilled, reach = sizes[s], len(levels), m / scales[row, s]
            top = min(scales[row, s] * levels[-1], ceiling)
            count, end = _count(own_p, own_sets, s, m1, m, top)
            while end and unfilled:
                end -= 1
                i, k = np.uint64(end), np.uint64(used)
                is_null = 1 - (own_sets[i] >> s & 1)
                needed = own_p[i] * reach / max(m1 + count, 1)
                place = np.ceil(max(needed - levels[0], 0.0) * per_level)
                # Every p-value writes a step, and only one that starts a new step keeps it.
                first[k], false[k] = min(place, len(levels)), count
                is_new = is_null & (first[k] < unfilled)
                unfilled = first[k] if is_new else unfilled
                used, count = used + is_new, count - is_null
            if unfilled:
                first[used], false[used] = 0, 0
                used += 1
            step_ends[row, s] = used
