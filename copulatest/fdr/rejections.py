"""The law of the number of rejections R given Z, when the false nulls have p = 0."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from copulatest._utils.compile import helper, kernel
from copulatest._utils.validation import Array

# Ranks further from a crossing than (so many standard deviations, plus so many ranks for a Poisson
# tail) are skipped. That loses about 1e-10 of the mass, and in a rough search about 1e-5.
_REACH = 6.5, 8.0
_ROUGH_REACH = 4.5, 5.0
# A binomial term is below exp(-22), or 3e-10, once its squared distance is 44 variances.
_BAND = 44
# The terms of the recursion vary on the scale of their distance, so a step may be this part of it.
_STEPS_PER_DISTANCE = 8
_EXPECTED_NODES = 64  # of one law; only the first size of a buffer that grows


@dataclass(frozen=True)
class RejectionLaws:
    """One law of R for each value of Z, laid end to end.

    Entry i says that law `owner[i]` has `mass[i]` on `width[i]` ranks centred on `rank[i]`.
    """

    owner: Array
    rank: Array
    width: Array
    mass: Array

    def mean(self, values: Array) -> Array:
        """Return, for each law, the mean of a function given at every entry."""
        return np.bincount(self.owner, self.mass * values)

    def cdf(self, k: Array) -> Array:
        """Return P(R <= k), with one k for each law."""
        return self.mean(np.clip(0.5 + (k[self.owner] + 0.5 - self.rank) / self.width, 0, 1))


def rejection_laws(log_z: Array, log_t: Array, m1: int, stride: float) -> RejectionLaws:
    """Return the laws for `m1` false nulls, where `log_t[k]` is log psi_inv(q_k) for k = 0..m.

    A law that spreads over many ranks is computed at ranks `stride` standard deviations apart,
    so that its cost does not grow with m. A stride of 0 visits every rank.
    """
    log_factorial = _log_factorials(len(log_t))
    counts, done, used = np.empty(len(log_z), np.int64), 0, 0
    # The array always has room for one more law. Unused room costs no memory until it is written.
    entries = np.empty((_EXPECTED_NODES * len(log_z) + len(log_t), 5))
    while (
        done := _stack_laws(log_z, log_t, log_factorial, m1, stride, done, used, counts, entries)
    ) < len(log_z):
        used = int(counts[:done].sum())
        entries = np.concatenate([entries[:used], np.empty((used + len(log_t), 5))])
    entries = entries[: counts.sum()]
    owner = np.repeat(np.arange(len(log_z)), counts)
    return RejectionLaws(
        owner,
        entries[:, 0].astype(np.intp),
        entries[:, 1],
        entries[:, 2] / np.bincount(owner, entries[:, 2])[owner],
    )


@lru_cache(maxsize=2)
def _log_factorials(size: int) -> Array:
    return gammaln(np.arange(1, size + 1))


@kernel
def _stack_laws(
    log_z: Array,
    log_t: Array,
    log_factorial: Array,
    m1: int,
    stride: float,
    done: int,
    used: int,
    counts: Array,
    entries: Array,
) -> int:
    """Go on from `done` laws in `used` entries while a whole law fits; return the laws done."""
    while done < len(log_z) and used + len(log_t) <= len(entries):
        counts[done] = _solve_law(log_z[done], log_t, log_factorial, m1, stride, entries[used:])
        used, done = used + counts[done], done + 1
    return done


@helper
def _solve_law(
    log_z: float, log_t: Array, log_factorial: Array, m1: int, stride: float, nodes: Array
) -> int:
    """Fill rows (rank, width, mass, c, rho) of `nodes`, from the top rank down; return how many.

    P(R = k) = Bin(m - k; m0, c_k) rho_k, where c_k is the chance that a null exceeds q_k and
    rho_k the chance of no crossing above k given that m - k nulls do. Only ranks within a few
    standard deviations of a crossing have any mass.
    """
    m = len(log_t) - 1
    m0, k, count, last_step = m - m1, m, 0, 0
    deviations, ranks = _REACH if stride < 1 else _ROUGH_REACH
    while k >= m1:
        exponent = math.exp(log_z + log_t[k])
        c = -math.expm1(-exponent)
        mean = m0 * (1 - c)
        sd = math.sqrt(mean * c)
        margin = deviations * sd + ranks
        if k - m1 > mean + margin:  # too few nulls lie below q_k, and no more below a lower one
            k, last_step = min(k - 1, m1 + int(mean + margin)), 0
            continue
        if k - m1 < mean - margin or (c == 0 and k < m):  # a higher rank has surely crossed
            break
        step = 1
        if stride * sd >= 2:
            slope = mean - m0 * math.exp(-math.exp(log_z + log_t[k - 1]))
            step = max(1, min(int(stride * sd / max(1.0, slope - 1)), k - m1))
        rho = _no_crossing(k, c, log_z, log_t, log_factorial, nodes[:count])
        log_mass = log_factorial[m0] - log_factorial[m - k] - log_factorial[k - m1]
        if k < m:
            log_mass += (m - k) * math.log(c)
        if k > m1:
            log_mass -= (k - m1) * exponent
        width = (step + last_step) / 2 if last_step else float(step)
        node = nodes[count]
        node[0], node[1], node[2], node[3], node[4] = (
            k, width, width * rho * math.exp(log_mass), c, rho
        )  # fmt: skip
        k, last_step, count = k - step, step, count + 1
    return count


@helper
def _no_crossing(
    k: int, c: float, log_z: float, log_t: Array, log_factorial: Array, above: Array
) -> float:
    """Return rho_k = 1 - sum over j > k of Bin(j - k; m - k, 1 - c_j / c_k) rho_j.

    This is Bolshev's recursion with every term a probability, so nothing cancels. Between the
    ranks already solved rho is linear, which brings rho_k itself into the sum. There the
    sum is taken by the trapezoid rule, in steps that grow with j - k.
    """
    n = len(log_t) - 1 - k
    known, own, j, last_gap = 0.0, 1.0, k + 1, 1
    for i in range(len(above) - 1, -1, -1):
        nearest = i == len(above) - 1
        upper, lower = int(above[i, 0]), k if nearest else int(above[i + 1, 0])
        while j <= upper:
            d = j - k
            end = upper if j < upper else (int(above[i - 1, 0]) if i else j + 1)
            gap = min(max(1, d // _STEPS_PER_DISTANCE), end - j)
            c_j = above[i, 3] if j == upper else -math.expm1(-math.exp(log_z + log_t[j]))
            chance = (c - c_j) / c
            if chance > 0 and (d - n * chance) ** 2 < _BAND * max(d, n * chance):
                log_term = log_factorial[n] - log_factorial[d] - log_factorial[n - d]
                log_term += d * math.log(chance) + ((n - d) * math.log(c_j / c) if d < n else 0)
                term = math.exp(log_term) * (last_gap + gap) / 2
                share = (j - lower) / (upper - lower)
                known += term * share * above[i, 4]
                if nearest:
                    own += term * (1 - share)
                else:
                    known += term * (1 - share) * above[i + 1, 4]
            j, last_gap = j + gap, gap
    return max(0.0, (1 - known) / own)
