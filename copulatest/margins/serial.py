"""P-values and intervals for rows in time order.

Each feature's standard error comes from its *stand-ins*: low-frequency projections that hold noise
but no effect. How they relate to the effect's variance depends on the autocorrelation function, or
*kind of memory*. So the t-test is averaged over a grid of kinds, by their posterior probabilities.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from copulatest._validation import Array
from copulatest.feature_tests.base import CONFIDENCE, FeatureTest, Observation
from copulatest.feature_tests.correlation import as_correlation
from copulatest.feature_tests.linear import LinearTest
from copulatest.inputs.features import Features
from copulatest.linear_model.null_model import NullModel
from copulatest.linear_model.tails import t_tail, tabulated_tail
from copulatest.margins.parametric import EachPanel, Margins
from copulatest.time_series.kinds import Kinds
from copulatest.time_series.prior import Prior, n_effective_with_gaps, typical_error
from copulatest.time_series.rotations import RotatedStandIns
from copulatest.time_series.skew import SkewedTails
from copulatest.time_series.stand_ins import (
    FEWEST_STAND_INS,
    MOST_STAND_INS,
    directions,
    patterns,
)

# Null rows rotate this many stand-ins. Features are more correlated at low frequencies, and with
# all 40, bounds for sets were wrong too often under a slow common factor.
_ROTATED = 12
_PRIOR_FEATURES = 2000  # are enough to fit the prior
_TABLE_ENDS = 1e-5  # the table of tails is too rough for smaller p-values
# A few features with hidden memory hardly matter among many discoveries, but ruin a short list. So
# only p-values below this one must also hold under the wary prior, which expects such features.
_WARY_BELOW = 0.001
_BISECTIONS = 16  # which find the end of an interval to four digits


class SerialMargins(Margins):
    """The posterior mixture of t-tests, for samples at these time `steps`.

    `directions` holds the tested regressor and the stand-ins, and `excerpt` some features.
    """

    name = "serial"
    title = "Student's law, averaged over the kinds of memory that each feature may have"
    assumption = (
        "the noise having a memory that fades. A cycle longer than the record cannot be told from "
        "a trend"
    )

    # A small error in the prior moves all p-values at once. No null row shows that, and a bound for
    # a large set would count it as effects.
    bound_factor = 2
    suits_own_weights = False  # slow noise moves both a feature's mean and its slope

    test: LinearTest

    def __init__(
        self,
        test: FeatureTest,
        steps: Array,
        directions: Array,
        excerpt: Array,
        skewed: SkewedTails | None,
    ) -> None:
        super().__init__(test)
        self.kinds, self.skewed = Kinds(steps, directions[:, 0]), skewed
        self.directions, self._variances = directions, self.kinds.variances(directions)
        self._n_effective = n_effective_with_gaps(excerpt, steps)

    def learn(self, features: Features) -> None:
        """Learn from some features which kinds of memory occur."""
        columns = np.sort(np.random.default_rng(0).permutation(features.shape[1])[:_PRIOR_FEATURES])
        groups = []
        for panel in map(features.read, features.panels(columns)):
            panel[:, ~features.varies(panel)] = np.nan
            for _, stand_ins, variances in self._stand_ins(panel):
                noisy = np.abs(stand_ins).max(axis=1) > 1e-9
                groups.append((stand_ins[noisy], variances))
        self._prior = Prior(self.kinds, self.directions, self._variances, groups, self._n_effective)

    def observe(self, each_panel: EachPanel) -> Observation:
        """Test every column, against any least effect too."""
        found, slowest, effective_sizes = zip(*each_panel(self._observe_panel), strict=True)
        self._slowest, sizes = np.hstack(slowest), np.concatenate(effective_sizes)
        self.independent_steps = float(np.median(sizes)) if sizes.size else 0.0
        return Observation.joined(found)

    def beyond(self, found: Observation, each_panel: EachPanel) -> Observation:
        """Return what was found, since `observe` allowed for the least effect."""
        return found

    def rotated(self, each_panel: EachPanel) -> NullModel:
        """Return the model that tests a random direction among the slowest stand-ins."""
        return RotatedStandIns(len(self._slowest), self.test.tail_sign)

    def to_rotate(self, features: Features) -> Features:
        """Return those stand-ins, each divided by its posterior standard deviation."""
        return Features(self._slowest)

    def _stand_ins(self, panel: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the columns of each pattern of gaps, their stand-ins, and the kinds' variances."""
        values = self.test.model.scaled(panel)
        for present, columns in patterns(~np.isnan(panel)):
            if present.all():
                yield columns, values[:, columns].T @ self.directions[:, 1:], self._variances
            elif (own := directions(self.test.design, self.kinds.steps, present)) is not None:
                own = own[
                    :, : self.directions.shape[1]
                ]  # the prior was fitted to no more than these
                yield columns, values[:, columns].T @ own[:, 1:], self.kinds.variances(own)

    def _observe_panel(self, panel: Array) -> tuple[Observation, Array, Array]:
        """Return the tests, the stand-ins for null rows, and the effective sample sizes."""
        test, shape = self.test, (panel.shape[1], len(self._variances))
        chances, errors, df = np.ones(shape), np.ones(shape), np.full(len(panel.T), np.nan)
        slow = np.zeros((min(_ROTATED, self.directions.shape[1] - 1), panel.shape[1]))
        for columns, stand_ins, variances in self._stand_ins(panel):
            chances[columns], errors[columns] = self._prior.posterior(stand_ins, variances)
            df[columns], k = stand_ins.shape[1], min(len(slow), stand_ins.shape[1])
            sizes = np.exp(chances[columns] @ np.log(variances[:, 1 : k + 1]) / 2)
            slow[:k, columns] = (stand_ins[:, :k] / sizes).T

        squares, typical = test.squares(panel), typical_error(chances, errors)
        error = np.where(squares.error > 0, typical**2, 0) * df
        # Fisher's interval assumes independent rows, so a correlation's is a rescaled slope's.
        found = LinearTest.from_squares(test, squares, replace(squares, error=error, df=df))
        wary = chances * (self._prior.wary / self._prior.shares)
        wary /= wary.sum(axis=1, keepdims=True)
        mixture = _Mixture(chances, wary, errors / typical[:, None], self.skewed)
        found = self._with_tails(found, mixture)
        if not test.has_sized_effects:
            found = as_correlation(found, squares, test.effect_unit)
        known = ~np.isnan(found.pvalue) & (squares.error > 0)
        efficiency = np.minimum(squares.error / np.maximum(squares.df, 1) / typical**2, 1)
        return found, slow, (np.sum(~np.isnan(panel), axis=0) * efficiency)[known]

    def _with_tails(self, found: Observation, mixture: "_Mixture") -> Observation:
        """Replace the p-values and intervals of Student's law by those of the mixture."""
        t = found.statistic
        df = found.df
        error = found.standard_error
        tail_sign = self.test.tail_sign
        pvalue = mixture.tail(t, df, tail_sign or np.where(t < 0, -1, 1))
        up, down = self._tails_of_interval
        reach = mixture.quantile(df, up)
        found = found._replace(
            pvalue=pvalue if tail_sign else np.minimum(2 * pvalue, 1),
            ci_low=found.effect - error * reach,
            ci_high=found.effect + error * (reach if up == down else mixture.quantile(df, down)),
        )
        if size := self.test.min_effect:
            return found.beyond(found.shifted(size), found.shifted(-size), tail_sign, mixture.tail)
        return found

    @cached_property
    def _tails_of_interval(self) -> tuple[float, float]:
        """The nominal upper and lower tail probabilities that are 2.5 % under any skewness."""
        tail = (1 - CONFIDENCE) / 2
        if (skewed := self.skewed) is None:
            return tail, tail
        least, most = np.quantile(skewed.pooled, [tail, 1 - tail])
        up, down = np.minimum(t_tail(np.array([most, -least]), skewed.df, 1), tail)
        return up, down


@dataclass(frozen=True)
class _Mixture:
    """With the chance `chances[j, g]`, feature j's t is Student's times `scales[j, g]`.

    `wary` holds the chances under the wary prior.
    """

    chances: Array
    wary: Array
    scales: Array
    skewed: SkewedTails | None

    def tail(self, t: Array, df: Array, signs: Array | int) -> Array:
        """Return the chance of a statistic beyond t, upwards for the sign 1."""
        along = signs * t
        tails = self._from_table(along, df)
        far = tails < _TABLE_ENDS
        exact = t_tail(along[far, None] / self.scales[far], df[far, None], 1)
        tails[far] = self._mixed(exact, far)
        return self.skewed(tails, signs) if self.skewed else tails

    def quantile(self, df: Array, tail: float) -> Array:
        """Return the statistic that leaves this upper tail under normal noise."""
        low, high = np.log(self.scales.min(axis=1)), np.log(self.scales.max(axis=1) / tail)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_low = self._from_table(np.exp(middle), df) > tail
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return np.exp((low + high) / 2)

    def _from_table(self, t: Array, df: Array) -> Array:
        known_df = np.nan_to_num(df, nan=MOST_STAND_INS)[:, None]
        span = FEWEST_STAND_INS, MOST_STAND_INS
        tails = tabulated_tail(t[:, None] / self.scales, known_df, 1, span)
        return np.minimum(self._mixed(tails, slice(None)), 1)

    def _mixed(self, tails: Array, rows: Array | slice) -> Array:
        usual, wary = (
            np.einsum("jg,jg->j", each[rows], tails) for each in (self.chances, self.wary)
        )
        return np.maximum(usual, wary / (1 + wary / _WARY_BELOW))
