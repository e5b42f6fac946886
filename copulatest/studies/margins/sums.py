"""Each feature's permutation sum: its distinct values in each group, and its exact short tails."""

import math
from typing import NamedTuple, Self

import numpy as np

from copulatest._utils.compile import helper, kernel
from copulatest._utils.validation import Array

_TIED = 1e-12  # values this close, relative to the largest, differ by rounding alone
# A tail of a few choices is too lumpy for the saddlepoint, which can overstate it a hundredfold.
_MOST_CHOICES = 32
_ROUNDED_SUM = 1e-9  # sums this close, in standard deviations, are equal


class Sums(NamedTuple):
    """One permutation sum in each row, scaled to mean 0 and variance 1.

    Each of a row's `n_groups` is a row (first, stop, chosen, size) of `groups`: it has the distinct
    `values[first:stop]`, each `counts` times, and sums `chosen` of its `size` samples. Pairs hold
    the lower tail first: how far one exchange moves the observed sum `z` at the least (infinity at
    the end of its range), the ends of that range, and their log chances.
    """

    values: Array
    counts: Array
    groups: Array
    n_groups: Array
    scale: Array
    z: Array
    steps: Array
    extremes: Array
    log_chances: Array
    least_gap: Array

    @classmethod
    def of(cls, x: Array, in_class: Array, starts: Array) -> Self:
        """Read rows that are sorted within the groups that begin at `starts`, NaN last."""
        size = len(x)
        values, counts = np.zeros((2, *x.shape))
        groups, n_groups = np.zeros((size, len(starts) - 1, 4), np.int64), np.zeros(size, np.int64)
        steps, totals = np.full((size, 3), np.inf), np.zeros((size, 2))
        tied = _TIED * np.fmax.reduce(np.abs(x), axis=1)
        _gather(x, in_class, starts, tied, values, counts, groups, n_groups, steps, totals)
        extremes, log_chances = np.zeros((2, size, 2))
        _find_extremes(values, counts, groups, n_groups, extremes, log_chances)
        scale = np.sqrt(np.where(n_groups > 0, totals[:, 1], 1))
        return cls(
            values=values / scale[:, None],
            counts=counts,
            groups=groups,
            n_groups=n_groups,
            scale=scale,
            z=totals[:, 0] / scale,
            steps=steps[:, :2] / scale[:, None],
            extremes=extremes / scale[:, None],
            log_chances=log_chances,
            least_gap=steps[:, 2],
        )

    def counted_tails(self, rows: Array, signs: Array) -> Array:
        """Return P(sign sum >= sign z) if few choices of distinct values make it up, or NaN."""
        slacks = signs * (self.extremes[rows, (1 + signs) // 2] - self.z[rows]) + _ROUNDED_SUM
        tails, width = np.empty(len(rows)), self.values.shape[1] + 1
        room = (
            np.zeros((3, width)),
            np.zeros((3, width), np.int64),
            np.empty((_MOST_CHOICES + 2, 5)),
        )
        _count_choices(
            self.values, self.counts, self.groups, self.n_groups, rows, signs, slacks, *room, tails
        )
        return np.minimum(tails, 1)


@helper
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def _gather(
    x: Array,
    in_class: Array,
    starts: Array,
    tied: Array,
    values: Array,
    counts: Array,
    groups: Array,
    n_groups: Array,
    steps: Array,
    totals: Array,
) -> None:
    """Count equal values once. `totals` get the sum and variance, `steps` also the least gap."""
    for j in range(len(x)):
        k = -1
        for group in range(len(starts) - 1):
            start, n, n1, mean = starts[group], 0, 0, 0.0
            for i in range(start, starts[group + 1]):
                if x[j, i] == x[j, i]:
                    n, n1, mean = n + 1, n1 + in_class[j, i], mean + x[j, i]
            if not 0 < n1 < n or x[j, start + n - 1] - x[j, start] <= tied[j]:
                continue  # no exchange within this group moves the sum
            g, mean, value = n_groups[j], mean / n, 0.0
            groups[j, g, 0] = k + 1
            # The nearest lower value outside the class and within it, and who has the current one.
            below_out, below_in, seen_out, seen_in = -math.inf, -math.inf, False, False
            for i in range(start, start + n):
                gap = x[j, i] - x[j, i - 1] if i > start else math.inf
                if gap > tied[j]:
                    below_out, below_in = (
                        value if seen_out else below_out,
                        value if seen_in else below_in,
                    )
                    k, value, seen_out, seen_in = k + 1, x[j, i] - mean, False, False
                    values[j, k] = value
                    steps[j, 2] = gap if gap < steps[j, 2] else steps[j, 2]
                inside = in_class[j, i]
                seen_in, seen_out = seen_in | inside, seen_out | (not inside)
                tail, step = (0, value - below_out) if inside else (1, value - below_in)
                steps[j, tail] = step if step < steps[j, tail] else steps[j, tail]
                counts[j, k] += 1
                totals[j, 0] += value if inside else 0.0
                totals[j, 1] += n1 * (n - n1) / (n * (n - 1.0)) * (value * value)
            groups[j, g, 1], groups[j, g, 2], groups[j, g, 3], n_groups[j] = k + 1, n1, n, g + 1


@kernel
def _find_extremes(
    values: Array,
    counts: Array,
    groups: Array,
    n_groups: Array,
    extremes: Array,
    log_chances: Array,
) -> None:
    """Choose values from each end of each group. Only the last tie leaves a choice."""
    for j in range(len(values)):
        for g in range(n_groups[j]):
            chosen, size = 1.0 * groups[j, g, 2], 1.0 * groups[j, g, 3]
            for tail in range(2):
                k, left = groups[j, g, tail] - tail, chosen
                while left > counts[j, k]:
                    extremes[j, tail] += counts[j, k] * values[j, k]
                    left, k = left - counts[j, k], k + 1 - 2 * tail
                extremes[j, tail] += left * values[j, k]
                log_chances[j, tail] += _log_choose(counts[j, k], left) - _log_choose(size, chosen)


@kernel
def _count_choices(
    values: Array,
    counts: Array,
    groups: Array,
    n_groups: Array,
    rows: Array,
    signs: Array,
    slacks: Array,
    numbers: Array,
    places: Array,
    choices: Array,
    tails: Array,
) -> None:
    """From the extreme choice, each value is taken fewer times while the sum can afford it.

    Values are laid out from the extreme inwards. `numbers` holds them, their counts, and the
    running sum over single samples; `places` each value's first sample, each group's first value,
    and how many it sums. An open one of the `choices` is the group, the next value, how many the
    group still takes, the slack, and the log chance.
    """
    for i in range(len(rows)):
        j, sign, n_values, log_all = rows[i], signs[i], 0, 0.0
        last_group = n_groups[j] - 1
        for g in range(last_group + 1):
            own = last_group - g if sign > 0 else g
            first, stop = groups[j, own, 0], groups[j, own, 1]
            for step in range(stop - first):
                k, start = stop - 1 - step if sign > 0 else first + step, places[0, n_values]
                numbers[0, n_values], numbers[1, n_values] = sign * values[j, k], counts[j, k]
                n_values += 1
                places[0, n_values] = start + np.int64(counts[j, k])
                for sample in range(start, places[0, n_values]):
                    numbers[2, sample + 1] = numbers[2, sample] + sign * values[j, k]
            places[1, g + 1], places[2, g] = n_values, groups[j, own, 2]
            log_all += _log_choose(1.0 * groups[j, own, 3], 1.0 * groups[j, own, 2])

        choices[0, 0], choices[0, 1], choices[0, 2] = 0.0, 0.0, places[2, 0]
        choices[0, 3], choices[0, 4] = slacks[i], -log_all
        n_open, n_done, total = 1, 0, 0.0
        while n_open and n_done + n_open <= _MOST_CHOICES:
            n_open -= 1
            g, k, left = int(choices[n_open, 0]), int(choices[n_open, 1]), int(choices[n_open, 2])
            slack, log_chance = choices[n_open, 3], choices[n_open, 4]
            if left == 0 and g == last_group:
                total, n_done = total + math.exp(log_chance), n_done + 1
                continue
            if left == 0:
                g, k, left = g + 1, places[1, g + 1], places[2, g + 1]
            start, after = places[0, k], places[0, k + 1]
            best = numbers[2, start + left] - numbers[2, start]
            taken = left if left < after - start else after - start
            while taken >= 0 and left - taken <= places[0, places[1, g + 1]] - after:
                loss = (
                    best
                    - taken * numbers[0, k]
                    - (numbers[2, after + left - taken] - numbers[2, after])
                )
                if loss > slack or n_done + n_open > _MOST_CHOICES:
                    break
                ways = _log_choose(numbers[1, k], 1.0 * taken) if numbers[1, k] > 1 else 0.0
                choices[n_open, 0], choices[n_open, 1], choices[n_open, 2] = g, k + 1, left - taken
                choices[n_open, 3], choices[n_open, 4] = slack - loss, log_chance + ways
                n_open, taken = n_open + 1, taken - 1
        tails[i] = math.nan if n_open else total
