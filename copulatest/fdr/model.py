"""The step-up test at one level under one copula, and averages of it over Z."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from copulatest._utils.memory import check_memory
from copulatest._utils.validation import Array
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.logspace import log1mexp
from copulatest.copulas.quadrature import Quadrature
from copulatest.fdr.interpolation import cubic_spline, monotone_cubic
from copulatest.fdr.rejections import RejectionLaws, rejection_laws

_EVERY_RANK_UP_TO = 1000
_BYTES_PER_RANK = 120  # the critical values, their crossings and temporaries, for two levels


class StepUpModel:
    """The quantities of Bodnar and Dickhaus for `m` hypotheses at level `q`.

    With g_k(z) = P(p <= q_k | Z = z) / q_k, each bound is m0 q / m times 1 - E[loss(Z)].
    A loss vanishes under independence, so errors of quadrature shrink with the dependence.
    `rough` trades the sixth digit for speed, in a search.
    """

    def __init__(self, copula: ArchimedeanCopula, m: int, q: float, *, rough: bool = False) -> None:
        check_memory(_BYTES_PER_RANK * m, f"The law of the test for m={m:,}", "Lower m.")
        self.copula, self.m, self.q, self.rough = copula, m, q, rough
        self.tolerance = 1e-4 if rough else 1e-7 if m <= _EVERY_RANK_UP_TO else 2e-6
        self.log_t = copula.log_psi_inv(np.arange(m + 1) / m * q)
        if not np.isfinite(self.log_t[1:]).all():
            raise ValueError(f"psi_inv of {copula!r} is not finite and positive on [q / m, q].")

    def laws(self, log_z: Array, m1: int) -> RejectionLaws:
        """Return the law of R for each z."""
        stride = 1.0 if self.rough else 0.0 if self.m <= _EVERY_RANK_UP_TO else 0.25
        return rejection_laws(log_z, self.log_t, m1, stride)

    def g(self, log_z: Array, k: int | Array) -> Array:
        """Return g_k(z)."""
        return np.exp(-np.exp(np.minimum(log_z + self.log_t[k], 700))) / (k / self.m * self.q)

    def log_crossing(self, lower: int | Array, upper: int | Array) -> Array:
        """Return the log of the z at which g is the same at two ranks."""
        log_gap = self.log_t[lower] + log1mexp(self.log_t[lower] - self.log_t[upper])
        return np.log(np.log(upper / lower)) - log_gap

    @property
    def window(self) -> tuple[float, float]:
        """The range of log z below which all is rejected, and above which no null is."""
        scale = -self.log_t[-1]
        return scale - np.log(self.m) - 18, scale + np.log(25 + np.log(self.m / self.q))

    @cached_property
    def quadrature(self) -> Quadrature:
        """The copula's quadrature for averages over the window."""
        return self.copula.z_rule(*self.window, tolerance=1e-6 if self.rough else 1e-8)

    def tabulate(self, function: Callable[[Array], Array], quadrature: Quadrature) -> Array:
        """Return a costly function of log z at every node, mostly by interpolation."""
        log_z, weights = quadrature.log_z, quadrature.weights
        by_value = np.searchsorted(log_z, np.arange(log_z[0], log_z[-1], 0.75))
        by_mass = np.searchsorted(np.cumsum(weights), np.linspace(0.02, 0.98, 9))
        start = np.r_[by_value, by_mass]
        return _refine(
            lambda i: function(log_z[i]), log_z, weights, start, self.tolerance, cubic_spline
        )

    def average(self, function: Callable[[Array], Array]) -> float:
        """Return E[function(log Z)]."""
        return float(self.tabulate(function, self.quadrature) @ self.quadrature.weights)

    def exact_loss(self, m0: int) -> Callable[[Array], Array]:
        """Return g_m - E[g_R | z], where R counts one null as already rejected."""

        def loss(log_z: Array) -> Array:
            laws = self.laws(log_z, self.m - m0 + 1)
            return self.g(log_z, self.m) - laws.mean(self.g(log_z[laws.owner], laws.rank))

        return loss

    def sharper_loss(self, m0: int) -> Callable[[Array], Array]:
        """Return the sum of (g_(k+1) - g_k) (G_k(z) - G_k(z*_k)) over the k with z*_k <= z.

        g rises up to some rank and then falls. Summed by parts, each of the two terms is the
        mean shortfall of g from that peak, so no sum runs over all m ranks.
        """
        m1 = self.m - m0 + 1
        star_ranks, star_masses = self._star_increments(m1)

        def shortfall(log_z: Array, peak: Array, k: Array) -> Array:
            return self.g(log_z, peak) - self.g(log_z, np.minimum(k, peak))

        def loss(log_z: Array) -> Array:
            peak = np.searchsorted(self._log_z_stars, log_z, side="right") + 1
            laws = self.laws(log_z, m1)
            actual = laws.mean(shortfall(log_z[laws.owner], peak[laws.owner], laws.rank))
            return actual - shortfall(log_z[:, None], peak[:, None], star_ranks) @ star_masses

        return loss

    def bound(self, kind: str, m0: int) -> float:
        """Return the "sharper" bound or the "exact" FDR."""
        classical = m0 * self.q / self.m
        if m0 <= 1 or self.copula.is_independence:
            return classical
        loss = self.sharper_loss(m0) if kind == "sharper" else self.exact_loss(m0)
        return classical * (1 - max(self.average(loss), 0.0))

    @cached_property
    def _log_z_stars(self) -> Array:
        """log z*_k for k = 1..m - 1, which increases because psi is log-convex."""
        k = np.arange(1, self.m)
        return np.maximum.accumulate(self.log_crossing(k, k + 1))

    def _star_increments(self, m1: int) -> tuple[Array, Array]:
        """Return the ranks at which G_k(z*_k) changes, and by how much."""
        growth = 1.004 if self.rough else 1.001
        size = int(np.log((self.m - 1) / m1) / np.log(growth)) + 2
        grid = np.rint(np.geomspace(m1, self.m - 1, size)).astype(np.intp)
        steps = np.diff(grid, prepend=m1 - 1)
        ranks, gaps = grid[steps > 0], steps[steps > 0]

        def star_cdf(i: Array) -> Array:
            return self.laws(self._log_z_stars[ranks[i] - 1], m1).cdf(ranks[i])

        # Rank k weighs at most 1 / (k + 1) in the bound. Monotone pieces keep flat parts flat.
        start = np.searchsorted(ranks, np.geomspace(m1, ranks[-1], 17)[:-1])
        values = _refine(
            star_cdf, np.log(ranks), gaps / (ranks + 1), start, self.tolerance, monotone_cubic
        )
        increments = np.diff(values, prepend=0.0)
        changes = np.abs(increments) > 1e-11
        return (ranks - gaps // 2)[changes], increments[changes]


def _refine(
    function: Callable[[Array], Array],
    x: Array,
    weights: Array,
    start: Array,
    tolerance: float,
    interpolate: Callable[[Array, Array, Array], Array],
) -> Array:
    """Return function(i) at every index of x, calling it only where interpolation falls short.

    An interval is halved while the error at its middle, times its weight, exceeds `tolerance`.
    """
    if len(x) <= 64:
        return function(np.arange(len(x)))
    values, cumulative = np.full(len(x), np.nan), np.cumsum(weights)
    known = np.unique([0, *np.minimum(start, len(x) - 1).tolist(), len(x) - 1])
    values[known] = function(known)
    left, right = known[:-1], known[1:]
    while (divisible := right - left > 1).any():
        left, right = left[divisible], right[divisible]
        middle = x.searchsorted((x[left] + x[right]) / 2)
        middle = np.minimum(np.maximum(middle, left + 1), right - 1)
        guess = interpolate(x[known], values[known], x[middle])
        values[middle] = function(middle)
        known = np.sort(np.concatenate([known, middle]))
        weight = cumulative[right - 1] - cumulative[left]
        poor = np.abs(values[middle] - guess) * weight > tolerance
        edges = left[poor], middle[poor], right[poor]
        left, right = np.concatenate(edges[:2]), np.concatenate(edges[1:])
    return interpolate(x[known], np.asarray_chkfinite(values[known]), x)
