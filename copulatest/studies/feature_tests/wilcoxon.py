"""The rank-sum test of Wilcoxon, Mann and Whitney."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.stats import mannwhitneyu, rankdata

from copulatest._utils.validation import Array
from copulatest.inputs.variables import Outcome
from copulatest.studies.feature_tests.base import FeatureTest, Observation
from copulatest.studies.feature_tests.residuals import RotatedResiduals
from copulatest.studies.linear_model.null_model import NullModel, SumModel
from copulatest.studies.linear_model.products import Columns, Rows, Storage, times
from copulatest.studies.linear_model.tails import tabulated_tail

_EXACT_UP_TO = 8  # scipy's default is exact for a class this small, if nothing is tied


class WilcoxonTest(FeatureTest):
    """Null rows permute the ranks of the residuals from each class's median."""

    name = "wilcoxon"
    title = "the Wilcoxon rank-sum test"
    effect_title = "Probability of superiority"
    no_effect = 0.5
    outcome = Outcome.TWO_CLASSES
    pools_spread = True
    margins = ("parametric", "permutation")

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
        n_pairs = present[last].sum(axis=0) * present[~last].sum(axis=0)
        return Observation.of(results[0], results[1], results[0] / np.maximum(n_pairs, 1))

    def explain_sign(self) -> str:
        """Say which class U counts for."""
        return super().explain_sign().replace("A positive statistic", "A large U")

    def permuted(self, tail_sign: int) -> NullModel:
        """Return the model that permutes the residuals' ranks."""
        return _PermutedRanks(self, tail_sign)

    def rotated(self) -> NullModel:
        """Return the model that rotates the residuals' ranks, and ranks them again."""
        return RotatedResiduals(self, self.residual_scores)

    def standardised(self) -> SumModel:
        """Return the model of the permuted rank sums."""
        return _StandardisedRanks(self, self.tail_sign)

    def scores(self, panel: Array) -> Array:
        """Return the centred ranks, NaN where a value is missing."""
        ranks = np.where(
            np.isnan(panel), np.nan, rankdata(np.nan_to_num(panel, nan=np.inf), axis=0)
        )
        return ranks - (np.sum(~np.isnan(panel), axis=0) + 1) / 2

    def residual_scores(self, panel: Array) -> Array:
        """Return the centred ranks of the residuals.

        Medians keep the ties that the classes share, such as the zeros of counts. Means would
        break them in the same way in every column, which looks like dependence.
        """
        return self.scores(_about_class_medians(panel, self.design.codes))


class _Ranks(NamedTuple):
    """Centred ranks, and where they are present if not everywhere. `plain` has no ties or gaps."""

    ranks: Columns
    present: Array | None
    sizes: Array
    squares: Array
    plain: Array


class _PermutedRanks(NullModel[_Ranks, Rows]):
    def __init__(self, test: WilcoxonTest, tail_sign: int) -> None:
        self.test, self.codes, self.tail_sign = test, test.design.codes, tail_sign
        self.size, self.values_per_draw = int(self.codes.sum()), len(self.codes)
        self.smaller, self.larger = sorted([self.size, len(self.codes) - self.size])

    def prepare(self, panel: Array, storage: Storage) -> _Ranks:
        present = ~np.isnan(panel)
        ranks = np.where(present, self.test.residual_scores(panel), 0)
        return _Ranks(
            storage.hold(ranks, panel, self.codes),
            None if present.all() else present,
            present.sum(axis=0),
            np.sum(ranks**2, axis=0),
            _untied(panel) & present.all(axis=0),
        )

    def draws_of(self, assignments: Array) -> Rows:
        return Rows(assignments)

    def compute(self, prepared: _Ranks, draws: Rows) -> Array:
        tail_sign = self.tail_sign
        plain = prepared.plain
        smaller = self.smaller
        larger = self.larger
        shift, spread = self.sums(prepared, draws)
        towards = tail_sign * shift if tail_sign else np.abs(shift)
        pvalues = tabulated_tail((towards - 0.5) / spread, np.inf, 1, (np.inf, np.inf))
        if smaller <= _EXACT_UP_TO:
            cdf = _exact_cdf(smaller, larger)
            u = smaller * larger / 2 - towards[:, plain]
            pvalues[:, plain] = np.interp(u, np.arange(len(cdf)), cdf)
        return pvalues if tail_sign else np.minimum(2 * pvalues, 1)

    def sums(self, prepared: _Ranks, draws: Rows) -> tuple[Array, Array]:
        """Return the centred rank sums and their standard deviations, NaN instead of 0."""
        n, present, shift = prepared.sizes, prepared.present, times(draws, prepared.ranks)
        counts = self.size if present is None else times(draws, present.astype(np.float32))
        with np.errstate(divide="ignore", invalid="ignore"):
            spread = np.sqrt(counts * (n - counts) * prepared.squares / (n * (n - 1)))
        return shift, np.where(spread > 0, spread, np.nan)


class _StandardisedRanks(_PermutedRanks, SumModel[_Ranks, Rows]):
    def stretch(self, draws: Rows) -> Array:
        return np.ones(len(draws.values))

    def compute(self, prepared: _Ranks, draws: Rows) -> Array:
        return np.divide(*self.sums(prepared, draws))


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


def _about_class_medians(panel: Array, codes: Array) -> Array:
    residuals = panel.copy()
    for code in np.unique(codes):
        part = panel[codes == code]
        empty = np.isnan(part).all(axis=0)  # of which numpy would warn
        residuals[codes == code] -= np.nanmedian(np.where(empty, 0, part), axis=0)
    return residuals
