"""The rank-sum test of Wilcoxon, Mann and Whitney."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.stats import mannwhitneyu, rankdata

from copulatest._validation import Array
from copulatest.margins.base import (
    MarginalTest,
    NullModel,
    Observation,
    Outcome,
    RotatedResiduals,
    class_residuals,
)
from copulatest.margins.tails import tabulated_tail

_EXACT_UP_TO = 8  # scipy's default is exact for a class this small, if nothing is tied


class WilcoxonTest(MarginalTest):
    """Null rows permute the ranks of the residuals from each class's median."""

    name = "wilcoxon"
    title = "the Wilcoxon rank-sum test"
    outcome = Outcome.TWO_CLASSES

    def observe(self, panel: Array) -> Observation:
        """Return U of the last class, and scipy's default p-value for each column."""
        last, present = self.design.codes == 1, ~np.isnan(panel)
        smaller = np.minimum(present[last].sum(axis=0), present[~last].sum(axis=0))
        testable = (smaller > 0) & (np.fmax.reduce(panel) > np.fmin.reduce(panel))
        exact, complete = (smaller <= _EXACT_UP_TO) & _untied(panel), present.all(axis=0)
        results = np.full((2, panel.shape[1]), np.nan)
        for method, alike in (("exact", exact), ("asymptotic", ~exact)):
            # Only columns with gaps go through scipy's slow loop.
            for columns in (testable & alike & complete, testable & alike & ~complete):
                if columns.any():
                    results[:, columns] = mannwhitneyu(
                        panel[last][:, columns],
                        panel[~last][:, columns],
                        alternative=self.alternative,
                        method=method,
                        nan_policy="omit",
                    )
        return Observation(*results)

    def explain_sign(self) -> str:
        """Say which class U counts for."""
        return super().explain_sign().replace("A positive statistic", "A large U")

    def permuted(self) -> NullModel:
        """Return the model that permutes the residuals' ranks."""
        return _PermutedRanks(self)

    def rotated(self) -> NullModel:
        """Return the model that rotates the residuals' ranks, and ranks them again."""
        return RotatedResiduals(self, self.residual_ranks)

    def residual_ranks(self, panel: Array) -> Array:
        """Return the centred ranks of the residuals, NaN where a value is missing.

        Medians keep the ties that the classes share, such as the zeros of counts. Means would
        break them in the same way in every column, which looks like dependence.
        """
        residuals = class_residuals(panel, self.design.codes, np.nanmedian)
        ranks = rankdata(residuals, axis=0, nan_policy="omit")
        return ranks - np.nanmean(ranks, axis=0)


class _Ranks(NamedTuple):
    """Centred ranks, their sums of squares, and the columns without ties or gaps."""

    ranks: Array
    squares: Array
    plain: Array


class _PermutedRanks(NullModel[_Ranks]):
    def __init__(self, test: WilcoxonTest) -> None:
        self.test = test

    def prepare(self, panel: Array, dtype: DTypeLike) -> _Ranks:
        ranks = self.test.residual_ranks(panel)
        plain = _untied(panel) & ~np.isnan(panel).any(axis=0)
        return _Ranks(ranks.astype(dtype), np.nansum(ranks**2, axis=0), plain)

    def compute(self, prepared: _Ranks, draws: Array) -> Array:
        (ranks, squares, plain), side = prepared, self.test.side
        labels, present = draws.astype(ranks.dtype), ~np.isnan(ranks)
        size, n = int(draws[0].sum()), present.sum(axis=0)
        counts = size if present.all() else labels @ present
        shift = (labels @ np.nan_to_num(ranks)).astype(float, copy=False)
        towards = side * shift if side else np.abs(shift)
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.sqrt(counts * (n - counts) * squares / (n * (n - 1)))
            z = (towards - 0.5) / np.where(spread > 0, spread, np.nan)
        pvalues = tabulated_tail(z, np.inf, 1, (np.inf, np.inf))
        smaller, larger = sorted([size, len(ranks) - size])
        if smaller <= _EXACT_UP_TO:
            cdf = _exact_cdf(smaller, larger)
            u = smaller * larger / 2 - towards[:, plain]
            pvalues[:, plain] = np.interp(u, np.arange(len(cdf)), cdf)
        return pvalues if side else np.minimum(2 * pvalues, 1)


def _untied(panel: Array) -> Array:
    return ~np.any(np.diff(np.sort(panel, axis=0), axis=0) == 0, axis=0)


@lru_cache(maxsize=4)
def _exact_cdf(smaller: int, larger: int) -> Array:
    """Return the null cdf of U, from the coefficients of the Gaussian binomial in whole numbers."""
    counts = np.zeros(smaller * larger + 1, dtype=object)
    counts[0] = 1
    for i in range(1, smaller + 1):
        counts[larger + i :] -= counts[: -(larger + i)].copy()
        for start in range(i):
            counts[start::i] = np.cumsum(counts[start::i])
    return (np.cumsum(counts) / counts.sum()).astype(float)
