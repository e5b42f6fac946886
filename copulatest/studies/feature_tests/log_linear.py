"""The test of raw counts at any depth."""

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.inputs.features import Features
from copulatest.inputs.variables import Outcome
from copulatest.studies.counts.model import CountModel
from copulatest.studies.counts.scaling import PRIOR_COUNT, log_cpm
from copulatest.studies.feature_tests.anova import FTest, from_f_squares
from copulatest.studies.feature_tests.base import Observation
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.linear_model.least_squares import Squares
from copulatest.studies.linear_model.projections import Projections, WeightedProjections
from copulatest.studies.linear_model.sandwich import Fitted, class_scales, sample_spreads, sandwich
from copulatest.studies.linear_model.tails import t_tail

# Some genes come in bursts from a few cells, which a handful of sums cannot show. A prior that
# looked certain gave an FDR of up to 0.3 on real cells, and with this limit it is below 0.05.
_MOST_PRIOR_DF = 16
# The typical gene of such sums has up to about 20 counts. The limit fades from there to twice that.
_FEW_COUNTS, _DEEP_COUNTS = 20, 40
_UNCHECKED_DF = 2
_FACTOR_BY_CHANCE = 1.2  # three standard errors, times the root of the number of features
_WIDEST_LOG_FOLD = 25  # no library has e^25 reads


class CountTest(LinearTest):
    """The moderated t-test or F-test in the weighted log-linear model of `CountModel`.

    The test uses the fit without the tested part, and the effects come from the fit with it.
    """

    name = "counts"
    outcome: ClassVar[Outcome | None] = None
    takes_counts = True
    pools_spread = True
    margins = ("moderated",)

    counts: CountModel
    spreads: Array | None = None  # of the samples, if they differ by more than the model says

    def __init__(self, design: Design, alternative: str) -> None:
        self.directional = self.has_sized_effects = design.tested.shape[1] == 1
        self.title = f"the {'t' if self.directional else 'F'}-test of counts at a common depth"
        self.effect_title = "log₂ fold change" if self.directional else FTest.effect_title
        super().__init__(design, alternative)
        self.effect_unit /= np.log(2)
        if design.continuous and design.y:
            self.effect_title += " for each unit of y"

    def learn(self, features: Features) -> None:
        """Learn the samples' sizes, the noise, and how far the prior can be trusted."""
        excerpt = features.read_some()
        self.counts = CountModel.learn(self.design, features.row_totals(), excerpt)
        typical = self.counts.typical_count(excerpt)
        need = float(np.interp(typical, [_FEW_COUNTS, _DEEP_COUNTS], [1, 0]))
        # With so few degrees of freedom no null row can check a common factor, which misleads the
        # prior as bursts do. On real yeast, the limit halves the FDR of three pairs.
        by_chance = 1 + _FACTOR_BY_CHANCE / np.sqrt(excerpt.shape[1])
        unchecked = need < 1 and self.model.df <= _UNCHECKED_DF
        if unchecked and self.counts.common_factor(excerpt) > by_chance:
            need = 1
        self.most_prior_df = _MOST_PRIOR_DF / need if need else np.inf

    def allow_for_spread(self, features: Features) -> None:
        """Give each feature the sandwich test's result from now on, where that is the weaker."""
        self.spreads = sample_spreads(self.fits(features.read_some()))

    def fits(self, panel: Array) -> list[Fitted]:
        """Return the weighted model without the tested part, and its working values."""
        return [self.counts.fit(np.nan_to_num(panel), full=False)[:2]]

    def additive(self, features: Features) -> Features:
        """Return log2 counts per million at the learned sizes."""
        sizes = self.counts.sizes
        return features.converted(
            partial(log_cpm, sizes=sizes, mean_size=sizes.mean(), prior_count=PRIOR_COUNT)
        )

    def squares(self, panel: Array, effect: float = 0) -> Squares:
        """Return those of the fit in which the tested part has this effect."""
        counts = self.counts.shifted(effect / self.effect_unit) if effect else self.counts
        return self._squares(counts, panel, full=False)

    def can_show(self, effect: float) -> bool:
        """Return whether any counts could show so large an effect over the range of y."""
        return bool(effect / self.effect_unit * np.ptp(self.design.tested) < _WIDEST_LOG_FOLD)

    def effect_squares(self, panel: Array) -> Squares | None:
        """Return those of the full fit. A lower precision widens an effect with its interval."""
        if not self.directional:
            return None
        squares = self._squares(self.counts, panel, full=True)
        if not self.counts.is_sparse:
            return squares
        factors = self.counts.understatement(np.nan_to_num(panel))
        return replace(squares, precision=squares.precision / factors**2)

    def from_squares(self, squares: Squares, tested: Squares) -> Observation:
        """Return t with the log2 fold change, or F with the share of variance explained."""
        if not self.directional:
            return from_f_squares(squares, tested)
        pooled = super().from_squares(squares, tested)
        if self.spreads is None:
            return pooled
        error, df = tested.sandwich * tested.sandwich_df, tested.sandwich_df
        robust = super().from_squares(squares, replace(tested, error=error, df=df))
        robust_p, pooled_p = (t_tail(each.statistic, each.df, 0) for each in (robust, pooled))
        return Observation(*np.where(robust_p > pooled_p, robust, pooled))

    def permuted(self, tail_sign: int, least_df: int = 1) -> Projections:
        """Return the model that projects each feature's weighted residuals."""
        return WeightedProjections(self.model, tail_sign, least_df, self._fit)

    def _fit(self, panel: Array) -> Fitted:
        ((model, values),) = self.fits(panel)
        if self.spreads is None:
            return model, values
        # Permuting unequal spreads would move all features' p-values together.
        evened = model.residuals(values) / class_scales(self.design, self.spreads)[:, None]
        return model, model.unwhiten(evened)

    def _squares(self, counts: CountModel, panel: Array, *, full: bool) -> Squares:
        # A column that cannot be tested comes as NaN. No count varies less than Poisson's law says.
        weighted, values, expected = counts.fit(np.nan_to_num(panel), full=full)
        squares = weighted.squares(values, 1 / expected)
        if self.spreads is None:
            return squares
        variance, df = sandwich(weighted, values, self.spreads)
        return replace(squares, sandwich=variance, sandwich_df=df)


class CountTrendTest(CountTest):
    """The same for a slope, even where y holds a few whole numbers such as doses."""

    name = "counts-trend"
    outcome = Outcome.NUMBERS
