"""The law of a permutation sum, by Skovgaard's double saddlepoint.

The sum runs over the samples of one class, and samples move within their groups. With K(b) its
cumulant function, and b such that K'(b) = z, the tail is P(sum >= z) = 1 - Phi(deviate), where

    deviate = w + log(u / w) / w,    w = sign(b) sqrt(2 (b z - K)),    u = b sqrt(K'' D).

For a group of n with n1 in the class, K is the minimum over a of sum log(1 + exp(a + b x)) - a n1,
and D its curvature in a, both relative to b = 0. A group in which a single sample is chosen or left
out, such as a pair, has its exact K instead, which spares one approximation for each such group.
A tail that consists of a few choices of values is counted exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from copulatest._compile import kernel
from copulatest._validation import Array

_TIED = 1e-12  # values this close, relative to the largest, differ by rounding alone
_CENTRE = 0.01  # nearer to z = 0 the deviate is 0 / 0, so its limit is read here
_MOST_STEPS = 200  # of a search that at worst bisects
# A tail of a few choices is too lumpy for the saddlepoint, which can overstate it a hundredfold.
_MOST_CHOICES = 32
_ROUNDED_SUM = 1e-9  # sums this close, in standard deviations, are equal
_KNOT_SPACING = 0.6  # in w, so that eleven knots reach p = 1e-10
KNOTS = 11  # on each side of the centre


class Law(NamedTuple):
    """One feature's permutation sum, scaled to mean 0 and variance 1.

    Group g has the distinct `values[ends[g]:ends[g + 1]]`, each `counts` times, and `chosen[g]` of
    its `sizes[g]` samples are summed. `a` is where each group's last search ended. Pairs hold the
    lower side first: how far one exchange moves the observed sum `z` at the least (infinity at the
    end of its range), the ends of that range, and their log chances.
    """

    values: Array
    counts: Array
    ends: Array
    chosen: Array
    sizes: Array
    a: Array
    scale: float
    z: float
    steps: Array
    extremes: Array
    log_chances: Array
    least_gap: float


@kernel
def _make_law(x: Array, in_class: Array, starts: Array) -> Law:
    """Return the law for values sorted within the groups that begin at `starts`, NaN last."""
    values, counts = np.empty(len(x)), np.empty(len(x))
    ends, (chosen, sizes) = np.zeros(len(starts), np.int64), np.empty((2, len(starts)))
    steps, extremes, log_chances = np.full(2, np.inf), np.zeros(2), np.zeros(2)
    tied, least_gap, total, variance, g = _TIED * np.nanmax(np.abs(x)), np.inf, 0.0, 0.0, 0
    for group in range(len(starts) - 1):
        start, stop = starts[group], starts[group + 1]
        while stop > start and np.isnan(x[stop - 1]):
            stop -= 1
        n, n1 = stop - start, in_class[start:stop].sum()
        if not 0 < n1 < n or x[stop - 1] - x[start] <= tied:
            continue  # no exchange within this group moves the sum
        mean, k = x[start:stop].mean(), ends[g] - 1
        below = np.full(2, -np.inf)  # the nearest lower value outside the class, and within it
        seen = np.zeros(2, np.bool_)  # which of them the current value has
        for i in range(start, stop):
            if i == start or x[i] - x[i - 1] > tied:
                k += 1
                values[k], counts[k] = x[i] - mean, 0
                for side in range(2):
                    below[side], seen[side] = values[k - 1] if seen[side] else below[side], False
                least_gap = min(least_gap, x[i] - x[i - 1] if i > start else np.inf)
            side = int(in_class[i])
            counts[k], seen[side] = counts[k] + 1, True
            steps[1 - side] = min(steps[1 - side], values[k] - below[1 - side])
            total += side * values[k]
            variance += n1 * (n - n1) / (n * (n - 1.0)) * values[k] ** 2
        _add_extreme(values, counts, ends[g], 1, n1, n, 0, extremes, log_chances)
        _add_extreme(values, counts, k, -1, n1, n, 1, extremes, log_chances)
        ends[g + 1], chosen[g], sizes[g] = k + 1, n1, n
        g += 1
    scale = math.sqrt(variance) if g else 1.0
    a = np.log(chosen[:g] / (sizes[:g] - chosen[:g]))
    return Law(
        values=values[: ends[g]] / scale,
        counts=counts,
        ends=ends[: g + 1],
        chosen=chosen[:g],
        sizes=sizes[:g],
        a=a,
        scale=scale,
        z=total / scale,
        steps=steps / scale,
        extremes=extremes / scale,
        log_chances=log_chances,
        least_gap=least_gap,
    )


@kernel
def _log_choose(n: float, k: float) -> float:
    """Return the log of the binomial coefficient."""
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def _add_extreme(
    values: Array,
    counts: Array,
    k: int,
    direction: int,
    n1: int,
    n: int,
    side: int,
    extremes: Array,
    log_chances: Array,
) -> None:
    """Choose `n1` values from one end of a group. Only the last tie leaves a choice."""
    left = float(n1)
    while left > counts[k]:
        extremes[side] += counts[k] * values[k]
        left, k = left - counts[k], k + direction
    extremes[side] += left * values[k]
    log_chances[side] += _log_choose(counts[k], left) - _log_choose(float(n), float(n1))


@kernel
def _tilt_one(law: Law, g: int, b: float) -> tuple[float, float, float]:
    """Return the exact K, K' and K'' of a group from which one sample is chosen or left out."""
    sign, first, last = 1.0 if law.chosen[g] == 1 else -1.0, law.ends[g], law.ends[g + 1] - 1
    top = law.values[last if sign * b > 0 else first]
    total = mean = square = 0.0
    for k in range(first, last + 1):
        x = law.values[k] - top
        weight = law.counts[k] * math.exp(sign * b * x)
        total, mean, square = total + weight, mean + weight * x, square + weight * x * x
    mean /= total
    level = sign * b * top + math.log(total / law.sizes[g])
    return level, sign * (top + mean), square / total - mean**2


@kernel
def _tilt_many(law: Law, g: int, b: float, accuracy: float) -> tuple[float, float, float, float]:
    """Return K, K', K'' and log D of a group, by Newton's method in a, kept within a bracket."""
    first, last, n1, n = law.ends[g], law.ends[g + 1] - 1, law.chosen[g], law.sizes[g]
    centre = math.log(n1 / (n - n1))
    low = centre - max(b * law.values[first], b * law.values[last])
    high = centre - min(b * law.values[first], b * law.values[last])
    a = min(max(law.a[g], low), high)
    for _ in range(_MOST_STEPS):
        excess, mean, weight, moment, square = -n1, 0.0, 1e-300, 0.0, 0.0
        for k in range(first, last + 1):
            x, count = law.values[k], law.counts[k]
            small = math.exp(-abs(a + b * x))
            large = 1 / (1 + small)
            chance = count * (large if a + b * x > 0 else small * large)
            spread = count * small * large * large
            excess, mean = excess + chance, mean + chance * x
            weight, moment, square = weight + spread, moment + spread * x, square + spread * x * x
        if abs(excess) <= accuracy * weight or high - low <= 1e-15 * abs(a):
            break
        low, high = (low, a) if excess > 0 else (a, high)
        a = a - excess / weight if low < a - excess / weight < high else (low + high) / 2
    level = n * math.log1p(-n1 / n) - n1 * (a - centre) - excess**2 / weight / 2
    for k in range(first, last + 1):
        exponent = a + b * law.values[k]
        level += law.counts[k] * (max(exponent, 0.0) + math.log1p(math.exp(-abs(exponent))))
    law.a[g] = a
    mean -= excess * moment / weight  # the step in a that was not taken
    return level, mean, square - moment**2 / weight, math.log(weight * n / (n1 * (n - n1)))


@kernel
def _tilt(law: Law, b: float, accuracy: float) -> tuple[float, float, float, float]:
    """Return z = K'(b), K''(b), w and the deviate."""
    level = z = curvature = log_d = 0.0
    for g in range(len(law.sizes)):
        if min(law.chosen[g], law.sizes[g] - law.chosen[g]) == 1:
            own = _tilt_one(law, g, b) + (0.0,)
        else:
            own = _tilt_many(law, g, b, accuracy)
        level, z, curvature, log_d = level + own[0], z + own[1], curvature + own[2], log_d + own[3]
    curvature = max(curvature, 1e-300)
    w = math.copysign(math.sqrt(max(2 * (b * z - level), 1e-300)), b)
    return z, curvature, w, w + (math.log(b / w) + (math.log(curvature) + log_d) / 2) / w


@kernel
def _deviate(law: Law, target: float) -> float:
    """Return the deviate at z = `target`, by Newton's method in b, kept within a bracket."""
    if abs(target) < _CENTRE:
        z, _, _, deviate = _tilt(law, _CENTRE, 1e-9)
        return deviate + target - z
    sign = math.copysign(1.0, target)
    low, high, b = 0.0, np.inf, min(abs(target), 1.0)
    for _ in range(_MOST_STEPS):
        z, curvature, _, deviate = _tilt(law, sign * b, 1e-7)
        step = sign * (target - z) / curvature
        if abs(step) <= 1e-7 * b or high - low <= 1e-12 * b:
            break
        low, high = (b, high) if step > 0 else (low, b)
        b = b + step if low < b + step < min(high, 4 * b) else min((low + high) / 2, 4 * b)
    return deviate


@kernel
def _counted_tail(law: Law, sign: int) -> float:
    """Return the exact tail if few choices of distinct values make it up, and otherwise NaN.

    From the extreme choice, each value is taken fewer times for as long as the sum can afford it.
    """
    values, counts = law.values[::-sign] * sign, law.counts[: len(law.values)][::-sign]
    ends = law.ends if sign < 0 else len(values) - law.ends[::-1]
    chosen, sizes = law.chosen[::-sign], law.sizes[::-sign]
    places = np.concatenate((np.zeros(1), np.cumsum(counts))).astype(np.int64)
    sums = np.concatenate((np.zeros(1), np.cumsum(np.repeat(values, np.diff(places)))))
    log_all = 0.0
    for g in range(len(sizes)):
        log_all += _log_choose(sizes[g], chosen[g])
    slack = sign * (law.extremes[(1 + sign) // 2] - law.z) + _ROUNDED_SUM
    # The group, the next value, how many the group still takes, the slack, and the log chance.
    open_choices, total, n_done = [(0, 0, int(chosen[0]), slack, -log_all)], 0.0, 0
    while open_choices:
        g, k, left, slack, log_chance = open_choices.pop()
        if left == 0 and g + 1 == len(sizes):
            total, n_done = total + math.exp(log_chance), n_done + 1
            continue
        if left == 0:
            g, k, left = g + 1, ends[g + 1], int(chosen[g + 1])
        best, after = sums[places[k] + left] - sums[places[k]], places[k + 1]
        for taken in range(
            min(left, int(counts[k])), max(left - places[ends[g + 1]] + after, 0) - 1, -1
        ):
            loss = best - taken * values[k] - (sums[after + left - taken] - sums[after])
            if loss > slack:
                break
            ways = _log_choose(counts[k], float(taken)) if counts[k] > 1 else 0.0
            open_choices.append((g, k + 1, left - taken, slack - loss, log_chance + ways))
        if n_done + len(open_choices) > _MOST_CHOICES:
            return np.nan
    return min(total, 1.0)


@kernel
def _tail(law: Law, sign: int) -> float:
    """Return P(sum >= z) for `sign` 1, and P(sum <= z) for -1."""
    side = (1 + sign) // 2
    floor = math.exp(law.log_chances[side])
    if law.steps[1 - side] == np.inf:
        return 1.0
    exact = _counted_tail(law, sign)
    if not np.isnan(exact):
        return max(exact, floor)
    # Half a step back is the continuity correction for counts, ranks and ties.
    deviate = sign * _deviate(law, law.z - sign * law.steps[1 - side] / 2)
    return max(math.erfc(deviate / math.sqrt(2)) / 2, floor)


@kernel
def permutation_tails(x: Array, in_class: Array, starts: Array, side: int) -> Array:
    """Return the p-value of each row of `x`; two-sided is twice the smaller tail."""
    pvalues = np.empty(len(x))
    for j in range(len(x)):
        law = _make_law(x[j], in_class[j], starts)
        sign = side if side else 1 if law.z > 0 else -1
        p = _tail(law, sign)
        if side == 0 and p > 0.5:  # a skewed law has its median away from its mean
            p = min(p, _tail(law, -sign))
        pvalues[j] = p if side else min(2 * p, 1.0)
    return pvalues


@kernel
def _place_knots(law: Law, last_deviates: Array, z: Array, deviates: Array) -> None:
    """Fill `2 KNOTS + 1` points of the deviate as a rising function of z.

    Knots placed by b need no search for b. Each side ends once it passes its `last_deviates`, and
    goes on in a straight line.
    """
    start = law.a.copy()
    z[KNOTS], deviates[KNOTS] = 0.0, _deviate(law, 0.0)
    for sign in (-1, 1):
        law.a[:] = start
        k, b, w, step = KNOTS, 0.0, 0.0, _KNOT_SPACING
        last, end = last_deviates[(1 + sign) // 2], law.extremes[(1 + sign) // 2]
        for _ in range(3 * KNOTS):
            if k == KNOTS + sign * KNOTS or sign * deviates[k] >= last:
                break
            here, curvature, reach, deviate = _tilt(law, sign * (b + step), 0.02)
            if abs(reach) - w > 1.5 * _KNOT_SPACING:  # an outlier makes w rise abruptly
                step *= _KNOT_SPACING / (abs(reach) - w)
                continue
            if sign * (end - here) < 1e-4:
                break
            b, w = b + step, abs(reach)
            step = min(_KNOT_SPACING * w / (b * curvature), 2 * b)
            if sign * (deviate - deviates[k]) > 0 and sign * (here - z[k]) > 1e-4:
                k += sign
                z[k], deviates[k] = here, deviate
        if k != KNOTS + sign * KNOTS and sign * deviates[k] < last:
            k += sign
            z[k], deviates[k] = sign * max(sign * end, sign * z[k - sign] + 1e-4), sign * last
        while k != KNOTS + sign * KNOTS:
            k += sign
            z[k], deviates[k] = z[k - sign] + sign, deviates[k - sign] + sign


@kernel
def floors(x: Array, in_class: Array, starts: Array) -> tuple[Array, Array]:
    """Return, for each row of `x`, the log chances of its two extremes and its least step."""
    log_chances, gaps = np.empty((len(x), 2)), np.empty(len(x))
    for j in range(len(x)):
        law = _make_law(x[j], in_class[j], starts)
        log_chances[j, 0], log_chances[j, 1] = law.log_chances
        gaps[j] = law.least_gap
    return log_chances, gaps


@kernel
def fill_knots(
    x: Array, in_class: Array, starts: Array, limits: Array, z: Array, deviates: Array
) -> Array:
    """Fill the knots for each row of `x`, and return the standard deviations of the sums."""
    scales = np.empty(len(x))
    for j in range(len(x)):
        law = _make_law(x[j], in_class[j], starts)
        _place_knots(law, limits[j], z[j], deviates[j])
        scales[j] = law.scale
    return scales
