"""The guard: the FDR that null p-values themselves show at each level, whatever their copula."""

from dataclasses import dataclass

import numpy as np

from copulatest._compile import kernel
from copulatest._rows import NullRows
from copulatest._validation import Array
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.fdr.level import HIGHEST_LEVEL
from copulatest.fdr.stepup import first_stage_level

_N_LEVELS = 385
_HIGHEST_RISE = 4
# Proportions are summed as integers, so the order of the rows cannot change a result.
_UNIT = 2.0**32


class CopulaRows(NullRows):
    """Null p-values drawn from a known copula with a fixed seed."""

    def __init__(self, copula: ArchimedeanCopula, m: int) -> None:
        self.copula, self.shape = copula, (int(np.clip(10**7 // m, 2000, 20_000)), m)
        self.log_z = copula.sample_log_z(self.shape[0], random_state=0)

    def block(self, number: int) -> Array:
        """Return one block."""
        log_z = self.log_z[self.blocks[number], None]
        draws = np.random.default_rng([1, number]).standard_exponential((len(log_z), self.shape[1]))
        return self.copula.psi_of_log(np.log(draws) - log_z)


def column_moments(block: Array) -> Array:
    """Return the sums from which `Guard` ranks columns by their correlation with the row means."""
    means = block.mean(axis=1)
    squares = np.einsum("ij,ij->j", block, block)
    sums = np.array([block.sum(axis=0), squares, means @ block])
    return np.column_stack([sums, [len(block), 0, 0]])


@dataclass(frozen=True)
class GuardEstimates:
    """The FDR at each level, indexed by rule (one stage, two stages), set and level."""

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
        """Whether even the plain step-up test clearly exceeds q."""
        return bool(np.any(self.mean[0, :, 0] - 4 * self.standard_error[0, :, 0] > self.levels[0]))

    def cap(self) -> float:
        """Return the highest level up to which every set's estimate is at most q."""
        return self._last_level(self.upper[0] <= self.levels[0])

    def two_stage_cap(self, m: int, one_stage_level: float) -> float:
        """Return the same for the two-stage rule, where a set may also stay as it is at q."""
        q = self.levels[0]
        affected = first_stage_level(q) * m <= one_stage_level * (m - self.set_sizes)
        upper = self.upper[1, affected]
        return self._last_level(upper <= np.maximum(q, upper[:, :1]))

    def _last_level(self, holds: Array) -> float:
        n_held = np.logical_and.accumulate(holds.all(axis=0)).sum()
        return float(self.levels[max(n_held - 1, 0)])


class Guard:
    """Runs the step-up test on blocks of null rows, with sets of columns made false nulls."""

    def __init__(self, moments: Array, q: float, m0: tuple[int, int], two_stage: bool) -> None:
        m = moments.shape[1] - 1
        low, high = m0
        top = max(q, min(_HIGHEST_RISE * q * m / max(high, 1), HIGHEST_LEVEL))
        self.levels, self.two_stage = np.linspace(q, top, _N_LEVELS), two_stage
        ranking = _rank_columns(moments)
        sets: list[Array] = []
        for m1 in _false_null_counts(m, low, high):
            sets.append(ranking[:m1])
            if m1:
                sets.append(ranking[((np.arange(m1) + 0.5) * m / m1).astype(int)])
        self.set_sizes = np.array([len(columns) for columns in sets])
        self.membership = np.zeros(m, dtype=np.int64)  # bit s is on for the columns of set s
        for bit, columns in enumerate(sets):
            self.membership[columns] |= 1 << bit

    def __call__(self, block: Array) -> Array:
        """Return the block's sums of FDP and FDP squared, as steps from level to level."""
        sums = np.zeros((1 + self.two_stage, len(self.set_sizes), _N_LEVELS + 1, 2), np.int64)
        step = max(1, 2**20 // block.shape[1])  # keeps the sort keys small
        for start in range(0, len(block), step):
            rows = block[start : start + step]
            # Only a second stage can ask for a p-value above the highest level.
            for row in np.flatnonzero(self._tally(rows, self.levels[-1], sums)):
                self._tally(rows[row : row + 1], 1.0, sums)
        return sums

    def tail_counts(self, block: Array) -> Array:
        """Count p-values up to t / m by level t; then a row's pairs in that tail, and up to q."""
        m = block.shape[1]
        critical = self.levels / m
        small = np.flatnonzero(block <= critical[-1])
        by_level = np.bincount(np.searchsorted(critical, block.flat[small]), minlength=_N_LEVELS)
        far = np.bincount(small // m)
        near = np.array([np.count_nonzero(row <= self.levels[0]) for row in block])
        return np.r_[by_level, far @ (far - 1.0), near @ (near - 1.0)]

    def estimates(self, sums: Array, tail_counts: Array, n_rows: int) -> GuardEstimates:
        """Finish the sums, with one more row of FDP = 1 so that few rows cannot claim too much."""
        n = n_rows + 1
        moments = (np.cumsum(sums, axis=2)[:, :, :-1] / _UNIT + 1) / n
        mean = moments[..., 0]
        variance = np.maximum(moments[..., 1] - mean**2, 0) / (n - 1)
        ratio = self._tail_ratio(tail_counts, n_rows)
        return GuardEstimates(self.levels, self.set_sizes, mean, np.sqrt(variance), ratio)

    def _tail_ratio(self, tail_counts: Array, n_rows: int) -> Array:
        """Return the share of its due that the far tail holds, where it clearly falls short.

        Permuted residuals of unequal variance give too few small p-values, and the observed ones
        do not. That deficit must not pass for room to spend. Under strong dependence the counts
        are too erratic to show it, and the ratio is 1.
        """
        counts, due = np.cumsum(tail_counts[:-2]), n_rows * self.levels
        far_pairs, near_pairs = tail_counts[-2:]
        dispersion = 1 + max(far_pairs / max(counts[-1], 1) - counts[-1] / n_rows, 0)
        # Dependence can leave the far tail empty in every row, so it is also judged at q.
        pairs_if_independent = n_rows * (len(self.membership) * self.levels[0]) ** 2
        erratic = dispersion > 2 or near_pairs > 1.3 * pairs_if_independent
        if erratic or counts[-1] > due[-1] - 3 * np.sqrt(dispersion * due[-1]):
            return np.ones(_N_LEVELS)
        return np.minimum((counts + 1) / due, 1)

    def _tally(self, block: Array, cutoff: float, sums: Array) -> Array:
        # The last bits of each p-value carry its column, so NumPy's fast plain sort orders both.
        column_mask = (1 << block.shape[1].bit_length()) - 1
        keys = np.empty(np.count_nonzero(block <= cutoff) + 1)
        ends = _gather(block, cutoff, column_mask, keys)
        for start, end in zip(ends.tolist(), ends[1:].tolist(), strict=False):
            keys[start:end].sort()
        first_level = first_stage_level(self.levels[0])
        return _tally_rows(
            keys, ends, column_mask, cutoff, self.membership, self.set_sizes,
            self.levels, first_level, sums,
        )  # fmt: skip


def _rank_columns(moments: Array) -> Array:
    n_rows = moments[0, -1]
    mean, square, product = moments[:, :-1] / n_rows
    spread = np.sqrt(np.maximum(square - mean**2, 1e-12))
    return np.argsort(-(product - mean * mean.mean()) / spread, kind="stable")


def _false_null_counts(m: int, low: int, high: int) -> list[int]:
    fewest, most = m - high, m - low
    counts = {fewest, *np.rint(m * np.geomspace(0.001, 0.7, 16)).astype(int).tolist()}
    if (low, high) != (1, m):
        counts |= set(np.rint(np.linspace(fewest, most, 5)).astype(int).tolist())
    return sorted(count for count in counts if fewest <= count <= most)


@kernel
def _gather(block: Array, cutoff: float, column_mask: int, keys: Array) -> Array:
    """Pack each p-value up to `cutoff` with its column; return where each row's keys end."""
    bits, packed = block.view(np.int64), keys.view(np.int64)
    keep = 0x7FFFFFFFFFFFFFFF ^ column_mask
    ends, used = np.zeros(len(block) + 1, np.int64), 0
    for row in range(len(block)):
        for column in range(block.shape[1]):
            packed[used] = bits[row, column] & keep | column
            used += block[row, column] <= cutoff  # no branch to mispredict
        ends[row + 1] = used
    return ends


@kernel
def _tally_rows(
    keys: Array,
    ends: Array,
    column_mask: int,
    cutoff: float,
    membership: Array,
    set_sizes: Array,
    levels: Array,
    first_level: float,
    sums: Array,
) -> Array:
    """Add each row's FDP at every level to `sums`; flag the rows that need a higher cutoff."""
    m, packed = len(membership), keys.view(np.int64)
    member = np.empty(len(keys), np.int64)
    for i in range(ends[-1]):
        member[i] = membership[packed[i] & column_mask]
        packed[i] &= ~column_mask
    deferred = np.zeros(len(ends) - 1, np.bool_)
    second = np.zeros(len(set_sizes), np.int64)  # false rejections at the second stage's level
    for row in range(len(deferred)):
        p, sets = keys[ends[row] : ends[row + 1]], member[ends[row] : ends[row + 1]]
        for s in range(len(set_sizes) if len(sums) == 2 else 0):
            m1, second[s] = set_sizes[s], 0
            if first_level * m <= levels[-1] * (m - m1):
                left = m - m1 - _false_rejections(p, sets, s, m1, m, first_level)[0]
                level = min(first_level * m / left, 1.0) if left else 1.0
                deferred[row] |= level > cutoff
                second[s] = _false_rejections(p, sets, s, m1, m, level)[0]
        if not deferred[row]:
            for s in range(len(set_sizes)):
                _tally_set(p, sets, s, set_sizes[s], m, levels, second[s], sums)
    return deferred


@kernel
def _false_rejections(
    p: Array, sets: Array, s: int, m1: int, m: int, level: float
) -> tuple[int, int]:
    """Return V at one level, and how many of the sorted p-values reach up to the last rejected."""
    end, before = len(p), len(p) + 1
    while (
        end < before - before // 8
    ):  # bisect towards the crossing, as if no column were in the set
        before, end = end, int(np.searchsorted(p[:end], level * (m1 + end) / m, side="right"))
    count = end
    for i in range(end):
        count -= sets[i] >> s & 1
    while end and (sets[end - 1] >> s & 1) | (p[end - 1] * m > level * (m1 + count)):
        end -= 1
        count -= 1 - (sets[end] >> s & 1)
    return count, end


@kernel
def _tally_set(
    p: Array, sets: Array, s: int, m1: int, m: int, levels: Array, second: int, sums: Array
) -> None:
    """Walk down the sorted p-values once: V is a step function of the level."""
    count, end = _false_rejections(p, sets, s, m1, m, levels[-1])
    unfilled = len(levels)
    per_level = (unfilled - 1) / max(levels[-1] - levels[0], 1e-300)
    for i in range(end - 1, -1, -1):
        is_null = 1 - (sets[i] >> s & 1)
        if is_null & (p[i] * m <= levels[unfilled - 1] * (m1 + count)):
            place = np.ceil(max(p[i] * m / (m1 + count) - levels[0], 0.0) * per_level)
            first = int(min(place, unfilled - 1))
            _add_step(sums, s, first, unfilled, m1, count, second)
            unfilled = first
            if unfilled == 0:
                return
        count -= is_null
    _add_step(sums, s, 0, unfilled, m1, 0, second)


@kernel
def _add_step(sums: Array, s: int, start: int, stop: int, m1: int, count: int, second: int) -> None:
    for rule in range(len(sums)):
        false = max(count, second) if rule else count
        fdp = false / max(m1 + false, 1)
        value, square = int(fdp * _UNIT), int(fdp * fdp * _UNIT)
        sums[rule, s, start, 0] += value
        sums[rule, s, stop, 0] -= value
        sums[rule, s, start, 1] += square
        sums[rule, s, stop, 1] -= square
