"""The rank-sum test of Wilcoxon, Mann and Whitney."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.stats import mannwhitneyu, rankdata

from copulatest._validation import Array
from copulatest.resampling.marginal import MarginalTest, class_residuals
from copulatest.resampling.tails import tabulated_tail

_EXACT_UP_TO = 8  # scipy's default is exact for a class this small, if nothing is tied


class WilcoxonTest(MarginalTest):
    """Null rows permute the ranks of the residuals from each class's median."""

    def observe(self, panel: Array) -> tuple[Array, Array]:
        """Return U of the class that sorts last, and scipy's default p-value for each column."""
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
        return results[0], results[1]

    def prepare(self, panel: Array, dtype: Any) -> tuple[Array, ...]:
        """Return centred ranks, NaN where missing, their sums of squares, and where none is tied.

        Medians keep the ties that the classes share, such as the zeros of counts. Means would
        break them in the same way in every column, which looks like dependence.
        """
        residuals = class_residuals(panel, self.design.codes, np.nanmedian)
        ranks = rankdata(residuals, axis=0, nan_policy="omit")
        ranks -= np.nanmean(ranks, axis=0)
        plain = _untied(panel) & ~np.isnan(panel).any(axis=0)
        return ranks.astype(dtype), np.nansum(ranks**2, axis=0), plain

    def null(self, prepared: tuple[Array, ...], draws: Array) -> Array:
        """Return the p-values for each assignment."""
        ranks, squares, plain = prepared
        labels, present = draws.astype(ranks.dtype), ~np.isnan(ranks)
        size, n = int(draws[0].sum()), present.sum(axis=0)
        counts = size if present.all() else labels @ present
        shift = (labels @ np.nan_to_num(ranks)).astype(float, copy=False)
        towards = self.side * shift if self.side else np.abs(shift)
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.sqrt(counts * (n - counts) * squares / (n * (n - 1)))
            z = (towards - 0.5) / np.where(spread > 0, spread, np.nan)
        pvalues = tabulated_tail(z, np.inf, 1, (np.inf, np.inf))
        smaller, larger = sorted([size, len(ranks) - size])
        if smaller <= _EXACT_UP_TO:
            cdf = _exact_cdf(smaller, larger)
            u = smaller * larger / 2 - towards[:, plain]
            pvalues[:, plain] = np.interp(u, np.arange(len(cdf)), cdf)
        return pvalues if self.side else np.minimum(2 * pvalues, 1)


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
