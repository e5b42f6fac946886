"""P-values and intervals for rows in time order.

Each feature's standard error comes from its *stand-ins*: low-frequency projections that hold noise
but no effect. How they relate to the effect's variance depends on the autocorrelation function, or
*kind of memory*. So the t-test is averaged over a grid of kinds, by their posterior probabilities.

The assumptions about memory are nested, so a feature takes the result of a weaker assumption than
the user's wherever that gives the smaller p-value.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.features import Features
from copulatest.studies.feature_tests.base import CONFIDENCE, FeatureTest, Observation
from copulatest.studies.feature_tests.correlation import as_correlation
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.margins.parametric import EachPanel, Margins, Observed
from copulatest.studies.margins.serial_noise import Noise, Pattern, learn_noise
from copulatest.studies.margins.serial_sandwich import Corrected
from copulatest.studies.time_series.assumptions import ASSUMPTIONS
from copulatest.studies.time_series.mixture import Mixture
from copulatest.studies.time_series.skew import SkewedTails
from copulatest.studies.time_series.spread import Spread
from copulatest.studies.time_series.stand_ins import (
    FEWEST_STAND_INS,
    MOST_STAND_INS,
)

# Null rows rotate this many stand-ins. Features are more correlated at low frequencies, and with
# all 40, bounds for sets were wrong too often under a slow common factor.
ROTATED = 12


class _Panel(NamedTuple):
    """What was `found` in some features, with their p-values under each assumption."""

    found: Observation
    pvalues: Array
    stand_ins: Array  # for null rows
    effective_sizes: Array
    n_sandwich: int


class SerialMargins(Margins):
    """The posterior mixture of t-tests, for samples at these time `steps`.

    `directions` holds the tested regressor and the stand-ins, of all features or of typical ones.
    `memory` is what the user assumes.
    """

    name = "serial"
    title = "t-tests that are averaged over the kinds of memory that each feature may have"

    # A small error in the prior moves all p-values at once. No null row shows that, and a bound for
    # a large set would count it as effects.
    bound_factor = 2
    suits_own_weights = False  # slow noise moves both a feature's mean and its slope

    test: LinearTest

    def __init__(
        self,
        test: FeatureTest,
        memory: str,
        steps: Array,
        directions: Array,
        skewed: SkewedTails | None,
    ) -> None:
        super().__init__(test)
        self.memory, self.steps, self.directions, self.skewed = memory, steps, directions, skewed

    def observe(self, features: Features, each_panel: EachPanel) -> Observed:
        """Learn the noise, and then test every column, against any least effect too."""
        noise = learn_noise(self.test, self.steps, self.directions, features)
        parts = each_panel(partial(self._observe_panel, noise))
        found, pvalues, slowest, sizes, n_corrected = zip(*parts, strict=True)
        effective_sizes = np.concatenate(sizes)
        return Observed(
            Observation.joined(found),
            by_memory=dict(zip(ASSUMPTIONS, np.hstack(pvalues), strict=True)),
            stand_ins=np.hstack(slowest),
            independent_steps=float(np.median(effective_sizes)) if effective_sizes.size else 0.0,
            n_sandwich=sum(n_corrected),
            is_skewed=self.skewed is not None,
        )

    def beyond(self, found: Observation, each_panel: EachPanel) -> Observation:
        """Return what was found, since `observe` allowed for the least effect."""
        return found

    def _observe_panel(self, noise: Noise, panel: Array) -> _Panel:
        test, m, squares = self.test, panel.shape[1], self.test.squares(panel)
        groups = list(noise.projector.project(panel, squares))
        measured, testable = Spread.blank(m), np.full(m, np.nan)
        for columns, *_, own in groups:
            measured[:, columns], testable[columns] = own, 1
        spread = Spread(*measured)
        # With an error of 1, the statistic is the projection on u, which the mixtures describe. A
        # correlation starts from the slope too, since Fisher's interval is for independent rows.
        of_unit = replace(squares, error=1.0 * (squares.error > 0), df=testable)
        unit, pvalues = LinearTest.from_squares(test, squares, of_unit), []
        for memory, mixture, slowest in self._mixtures(noise, groups, np.abs(unit.statistic)):
            corrected = noise.sandwich.corrected(mixture, spread)
            found = self._with_pvalues(unit, mixture, corrected)
            pvalues.append(found.pvalue)
            if memory == self.memory:
                chosen, rotated = self._with_intervals(found, mixture, corrected), slowest.T
                typical, rows = _typical_error(mixture, corrected), corrected[0]
        if not test.has_sized_effects:
            chosen = as_correlation(chosen, squares, test.effect_unit)
        known = ~np.isnan(chosen.pvalue) & (squares.error > 0)
        efficiency = np.minimum(squares.error / np.maximum(squares.df, 1) / typical**2, 1)
        sizes = np.sum(~np.isnan(test.values(panel)), axis=0) * efficiency
        return _Panel(chosen, np.array(pvalues), rotated, sizes[known], int(known[rows].sum()))

    def _mixtures(
        self, noise: Noise, groups: list[Pattern], z: Array
    ) -> Iterator[tuple[str, Mixture, Array]]:
        """Yield each assumption with the mixtures for estimates z, and the slowest stand-ins."""
        width, weaker = min(ROTATED, self.directions.shape[2] - 1), None
        for memory, prior in noise.priors.items():
            chances, wary, errors = np.ones((3, len(z), len(noise.projector.kinds.families)))
            mixture = Mixture(chances, wary, errors, np.full(len(z), float(MOST_STAND_INS)))
            slowest = np.zeros((len(z), width), np.float32)
            for columns, projections, variances, _ in groups:
                own, stand_ins = prior.posterior(projections, variances)
                mixture.put(columns, own)
                slowest[columns, : stand_ins.shape[1]] = stand_ins[:, :width]
            tails = mixture.rough_tail(z, FEWEST_STAND_INS)
            if weaker is not None:
                lowest, earlier, its_slowest = weaker
                mixture.put(kept := lowest <= tails, earlier.take(kept))
                tails[kept], slowest[kept] = lowest[kept], its_slowest[kept]
            weaker = tails, mixture, slowest
            yield memory, mixture, slowest

    def _with_pvalues(
        self, unit: Observation, mixture: Mixture, corrected: Corrected
    ) -> Observation:
        """Add the p-values: the larger of those with and without the sandwich."""
        (rows, sandwich), tail_sign = corrected, self.test.tail_sign

        def tail(z: Array, _: Array, signs: Array | int) -> Array:
            as_if_normal = signs * z
            if self.skewed:
                typical = mixture.typical_error
                as_if_normal = typical * self.skewed.to_student(as_if_normal / typical, signs)
            tails = mixture.tail(as_if_normal, FEWEST_STAND_INS)
            if rows.size:
                tails[rows] = np.maximum(tails[rows], sandwich.tail((signs * z)[rows], 1))
            return tails

        if size := self.test.min_effect:
            return unit.beyond(unit.shifted(size), unit.shifted(-size), tail_sign, tail)
        tails = tail(unit.statistic, unit.df, tail_sign or np.where(unit.statistic < 0, -1, 1))
        return unit._replace(pvalue=tails if tail_sign else np.minimum(2 * tails, 1))

    def _with_intervals(
        self, found: Observation, mixture: Mixture, corrected: Corrected
    ) -> Observation:
        """Add the intervals that agree with the p-values, and divide the statistic by its error."""
        (rows, sandwich), tail = corrected, (1 - CONFIDENCE) / 2
        reach = np.tile(mixture.quantile(tail, FEWEST_STAND_INS), (2, 1))
        if self.skewed:
            plain = mixture.typical_error
            reach = plain * [self.skewed.from_student(reach[0] / plain, sign) for sign in (1, -1)]
        if rows.size:
            reach[:, rows] = np.maximum(reach[:, rows], sandwich.quantile(tail, 1))
        typical = _typical_error(mixture, corrected)
        return found._replace(
            statistic=found.statistic / typical,
            ci_low=found.effect - found.standard_error * reach[0],
            ci_high=found.effect + found.standard_error * reach[1],
            standard_error=found.standard_error * typical,
            df=mixture.df.copy(),
        )


def _typical_error(mixture: Mixture, corrected: Corrected) -> Array:
    """Return the larger of the standard errors with and without the sandwich."""
    (rows, sandwich), typical = corrected, mixture.typical_error
    typical[rows] = np.maximum(typical[rows], sandwich.typical_error)
    return typical
