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

import numpy as np
from scipy.special import ndtr

from copulatest._utils.compile import helper, kernel
from copulatest._utils.validation import Array
from copulatest.studies.margins.sums import Sums

_CENTRE = 0.01  # nearer to z = 0 the deviate is 0 / 0, so its limit is read here
_MOST_STEPS = 200  # of a search that at worst bisects
_KNOT_SPACING = 0.6  # in w, so that eleven knots reach p = 1e-10
KNOTS = 11  # in each tail


def permutation_tails(sums: Sums, tail_sign: int) -> Array:
    """Return the p-value of each observed sum; two-sided is twice the smaller tail."""
    rows, a = np.arange(len(sums.z)), _central_a(sums)
    if tail_sign:
        return _tails(sums, a, rows, np.full(len(rows), tail_sign))
    signs = np.where(sums.z > 0, 1, -1)
    p = _tails(sums, a, rows, signs)
    again = rows[p > 0.5]  # a skewed law has its median away from its mean
    p[again] = np.minimum(p[again], _tails(sums, a, again, -signs[again]))
    return np.minimum(2 * p, 1)


def knots(sums: Sums, last_deviates: Array) -> tuple[Array, Array]:
    """Return `2 KNOTS + 1` points (z, deviate) of each sum's rising deviate.

    Knots placed by b need no search for b. Each tail ends once it passes its `last_deviates`, and
    goes on in a straight line.
    """
    size = len(sums.z)
    z, deviates = np.zeros((2, size, 2 * KNOTS + 1), np.float32)
    rows = np.flatnonzero(sums.n_groups)  # other sums are constant, and never read
    deviates[rows, KNOTS] = _deviates(sums, _central_a(sums), rows, np.zeros(len(rows)))
    for tail, sign in enumerate((-1, 1)):
        ends, last = sums.extremes[:, tail].copy(), last_deviates[:, tail].copy()
        _place_knots(*sums[:4], _central_a(sums), sign, ends, last, z, deviates)
    return z, deviates


def _central_a(sums: Sums) -> Array:
    """Return each group's a at b = 0. A search starts there, and leaves where it ended."""
    chosen, size = sums.groups[..., 2], sums.groups[..., 3]
    return np.log(np.maximum(chosen, 1) / np.maximum(size - chosen, 1))


def _tails(sums: Sums, a: Array, rows: Array, signs: Array) -> Array:
    """Return P(sum >= z) for the sign 1, and P(sum <= z) for -1."""
    is_upper = (1 + signs) // 2
    back, tails = sums.steps[rows, 1 - is_upper], np.ones(len(rows))
    inner = back < np.inf
    tails[inner] = sums.counted_tails(rows[inner], signs[inner])
    long = np.isnan(tails)
    # Half a step back is the continuity correction for counts, ranks and ties.
    targets = (sums.z[rows] - signs * back / 2)[long]
    tails[long] = ndtr(-signs[long] * _deviates(sums, a, rows[long], targets))
    return np.maximum(tails, np.exp(sums.log_chances[rows, is_upper]))


def _deviates(sums: Sums, a: Array, rows: Array, targets: Array) -> Array:
    deviates = np.empty(len(rows))
    _solve_deviates(*sums[:4], a, rows, targets, deviates)
    return deviates


@helper
def _tilt_one(
    values: Array, counts: Array, group: Array, b: float
) -> tuple[float, float, float, float]:
    """Return the exact K, K', K'' and 0 for a group with one sample chosen or left out."""
    sign = 1.0 if group[2] == 1 else -1.0
    top = values[group[1] - 1 if sign * b > 0 else group[0]]
    total = mean = square = 0.0
    for k in range(group[0], group[1]):
        x = values[k] - top
        weight = counts[k] * math.exp(sign * b * x)
        total, mean, square = total + weight, mean + weight * x, square + weight * x * x
    mean /= total
    level = sign * b * top + math.log(total / group[3])
    return level, sign * (top + mean), square / total - mean * mean, 0.0


@helper
def _tilt_many(
    values: Array, counts: Array, group: Array, start: Array, g: int, b: float, accuracy: float
) -> tuple[float, float, float, float]:
    """Return K, K', K'' and log D of a group, by Newton's method in a, kept within a bracket."""
    first, stop, n1, n = group[0], group[1], 1.0 * group[2], 1.0 * group[3]
    centre, lowest, highest = math.log(n1 / (n - n1)), b * values[first], b * values[stop - 1]
    low, high = (
        (centre - highest, centre - lowest) if b > 0 else (centre - lowest, centre - highest)
    )
    a = low if start[g] < low else high if start[g] > high else start[g]
    excess = mean = weight = moment = square = logs = product = 0.0
    for _ in range(_MOST_STEPS):
        excess, mean, weight, moment, square = -n1, 0.0, 1e-300, 0.0, 0.0
        logs, product = 0.0, 1.0
        for k in range(first, stop):
            x, count = values[k], counts[k]
            small = math.exp(-abs(a + b * x))
            large = 1 / (1 + small)
            chance = count * (large if a + b * x > 0 else small * large)
            spread = count * small * large * large
            excess, mean = excess + chance, mean + chance * x
            weight, moment, square = weight + spread, moment + spread * x, square + spread * x * x
            # K sums log(1 + e^(a + b x)). One logarithm of a product stands in for many.
            logs += count * (a + b * x) if a + b * x > 0 else 0.0
            if count == 1 and product < 1e300:
                product *= 1 + small
            else:
                logs += count * math.log1p(small)
        if abs(excess) <= accuracy * weight or high - low <= 1e-15 * abs(a):
            break
        low, high = (low, a) if excess > 0 else (a, high)
        a = a - excess / weight if low < a - excess / weight < high else (low + high) / 2
    level = n * math.log1p(-n1 / n) - n1 * (a - centre) - excess * excess / weight / 2
    level += logs + math.log(product)
    start[g] = a
    mean -= excess * moment / weight  # the step in a that was not taken
    return level, mean, square - moment * moment / weight, math.log(weight * n / (n1 * (n - n1)))


@helper
def _tilt(
    values: Array, counts: Array, groups: Array, n_groups: int, a: Array, b: float, accuracy: float
) -> tuple[float, float, float, float]:
    """Return z = K'(b), K''(b), w and the deviate of one sum."""
    level = z = curvature = log_d = 0.0
    for g in range(n_groups):
        if groups[g, 2] == 1 or groups[g, 3] - groups[g, 2] == 1:
            own = _tilt_one(values, counts, groups[g], b)
        else:
            own = _tilt_many(values, counts, groups[g], a, g, b, accuracy)
        level, z, curvature, log_d = level + own[0], z + own[1], curvature + own[2], log_d + own[3]
    curvature, square = curvature if curvature > 1e-300 else 1e-300, 2 * (b * z - level)
    w = math.copysign(math.sqrt(square if square > 1e-300 else 1e-300), b)
    return z, curvature, w, w + (math.log(b / w) + (math.log(curvature) + log_d) / 2) / w


@kernel
def _solve_deviates(
    values: Array,
    counts: Array,
    groups: Array,
    n_groups: Array,
    a: Array,
    rows: Array,
    targets: Array,
    deviates: Array,
) -> None:
    """Find the deviate at each z in `targets`, by Newton's method in b, kept within a bracket."""
    for i in range(len(rows)):
        j, target = rows[i], targets[i]
        central = abs(target) < _CENTRE
        sign = 1.0 if central or target > 0 else -1.0
        low = 0.0
        high = math.inf
        b = _CENTRE if central else abs(target) if abs(target) < 1 else 1.0
        for _ in range(_MOST_STEPS):
            accuracy = 1e-9 if central else 1e-7
            z, curvature, _, deviate = _tilt(
                values[j], counts[j], groups[j], n_groups[j], a[j], sign * b, accuracy
            )
            deviates[i] = deviate + target - z if central else deviate
            step = sign * (target - z) / curvature
            if central or abs(step) <= 1e-7 * b or high - low <= 1e-12 * b:
                break
            low, high = (b, high) if step > 0 else (low, b)
            if low < b + step < high and b + step < 4 * b:
                b += step
            else:
                b = (low + high) / 2 if (low + high) / 2 < 4 * b else 4 * b


@kernel
def _place_knots(
    values: Array,
    counts: Array,
    groups: Array,
    n_groups: Array,
    a: Array,
    sign: int,
    ends: Array,
    last: Array,
    z: Array,
    deviates: Array,
) -> None:
    """Fill one tail's knots, outwards from the centre."""
    outermost = KNOTS + sign * KNOTS
    for j in range(len(z)):
        k, b, w, step = KNOTS, 0.0, 0.0, _KNOT_SPACING
        for _ in range(3 * KNOTS):
            if k == outermost or sign * deviates[j, k] >= last[j]:
                break
            here, curvature, reach, deviate = _tilt(
                values[j], counts[j], groups[j], n_groups[j], a[j], sign * (b + step), 0.02
            )
            if abs(reach) - w > 1.5 * _KNOT_SPACING:  # an outlier makes w rise abruptly
                step *= _KNOT_SPACING / (abs(reach) - w)
                continue
            if sign * (ends[j] - here) < 1e-4:
                break
            b, w = b + step, abs(reach)
            step = _KNOT_SPACING * w / (b * curvature)
            step = step if step < 2 * b else 2 * b
            if sign * (deviate - deviates[j, k]) > 0 and sign * (here - z[j, k]) > 1e-4:
                k += sign
                z[j, k], deviates[j, k] = here, deviate
        if k != outermost and sign * deviates[j, k] < last[j]:
            beyond = z[j, k] + sign * 1e-4
            k += sign
            z[j, k] = ends[j] if sign * ends[j] > sign * beyond else beyond
            deviates[j, k] = sign * last[j]
        while k != outermost:
            k += sign
            z[j, k], deviates[j, k] = z[j, k - sign] + sign, deviates[j, k - sign] + sign
