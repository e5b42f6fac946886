"""P-values and intervals for rows in time order.

Each feature's standard error comes from its *stand-ins*: low-frequency projections that hold noise
but no effect. How they relate to the effect's variance depends on the autocorrelation function, or
*kind of memory*. So the t-test is averaged over a grid of kinds, by their posterior probabilities.

The assumptions about memory are nested, so a feature takes the result of a weaker assumption than
the user's wherever that gives the smaller p-value.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.features import Features, learned_columns
from copulatest.studies.feature_tests.base import CONFIDENCE, FeatureTest, Observation
from copulatest.studies.feature_tests.correlation import as_correlation
from copulatest.studies.feature_tests.linear import LinearTest
from copulatest.studies.linear_model.least_squares import Squares
from copulatest.studies.linear_model.tails import t_tail
from copulatest.studies.margins.parametric import EachPanel, Margins
from copulatest.studies.time_series.assumptions import ASSUMPTIONS
from copulatest.studies.time_series.gaps import bridged, kept_shares
from copulatest.studies.time_series.kinds import Kinds
from copulatest.studies.time_series.mixture import Mixture
from copulatest.studies.time_series.prior import Prior, n_effective_with_gaps
from copulatest.studies.time_series.skew import SkewedTails
from copulatest.studies.time_series.spread import Spread, measure_spread
from copulatest.studies.time_series.stand_ins import (
    FEWEST_STAND_INS,
    MOST_STAND_INS,
    directions,
    patterns,
)

# Null rows rotate this many stand-ins. Features are more correlated at low frequencies, and with
# all 40, bounds for sets were wrong too often under a slow common factor.
ROTATED = 12
_FEW_PATTERNS = 8  # of gaps, for each of which directions of its own cost little

# Columns with the same gaps, their projections on u and the stand-ins, the kinds' variances along
# those, and the columns' spread.
_Pattern: TypeAlias = tuple[Array, Array, Array, Spread]


class SerialMargins(Margins):
    """The posterior mixture of t-tests, for samples at these time `steps`.

    `directions` holds the tested regressor and the stand-ins. After `observe`, `by_memory` has the
    p-values under each assumption, of which `memory` is the user's. `slowest` then has the
    stand-ins for null rows, each divided by its posterior standard deviation.
    """

    name = "serial"
    title = "Student's law, averaged over the kinds of memory that each feature may have"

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
        self.memory, self.kinds, self.skewed = memory, Kinds(steps, directions[:, 0]), skewed
        self.directions, self._variances = directions, self.kinds.variances(directions)

    def learn(self, features: Features) -> None:
        """Learn from some features which kinds of memory occur, and whether the spread differs."""
        panels = features.panels(learned_columns(features.shape[1]))
        self._bridges = _have_many_patterns(map(features.read, panels))
        groups, spreads = [], [np.empty((3, 0))]
        for panel in map(features.read, panels):
            panel[:, ~features.varies(panel)] = np.nan
            for _, projections, variances, spread in self._project(panel, self.test.squares(panel)):
                noisy = np.abs(projections[:, 1:]).max(axis=1) > 1e-9
                groups.append((projections[noisy], variances))
                spreads.append(np.array(spread)[:, noisy])
        excerpt = features.read_some()
        is_bridged = ~np.isnan(self._bridged_shares(~np.isnan(excerpt)))
        n_effective = n_effective_with_gaps(excerpt, self.kinds.steps, is_bridged)
        record = self.kinds, self.directions, self._variances, groups, n_effective
        self._priors = {name: Prior(each, *record) for name, each in ASSUMPTIONS.items()}
        self._common_need = Spread(*np.hstack(spreads)).common_need(self.directions)

    def observe(self, each_panel: EachPanel) -> Observation:
        """Test every column, against any least effect too."""
        found, pvalues, slowest, sizes = zip(*each_panel(self._observe_panel), strict=True)
        self.by_memory = dict(zip(ASSUMPTIONS, np.hstack(pvalues), strict=True))
        self.slowest, effective_sizes = np.hstack(slowest), np.concatenate(sizes)
        self.independent_steps = float(np.median(effective_sizes)) if effective_sizes.size else 0.0
        return Observation.joined(found)

    def beyond(self, found: Observation, each_panel: EachPanel) -> Observation:
        """Return what was found, since `observe` allowed for the least effect."""
        return found

    def _project(self, panel: Array, squares: Squares) -> Iterator[_Pattern]:
        """Yield what the testable columns show, for one pattern of gaps after another."""
        model, steps, design = self.test.model, self.kinds.steps, self.test.design
        order, known = np.argsort(steps), ~np.isnan(panel)
        residuals = model.residuals(panel, model.scaled(panel)).values
        shares = self._bridged_shares(known)
        if (gappy := np.flatnonzero(~np.isnan(shares))).size:
            place = np.ix_(order, gappy)
            # Gaps weaken white noise along every direction, by the root of the share that is kept.
            residuals[place] = bridged(residuals[place], known[place]) / np.sqrt(shares[gappy])
            known[:, gappy] = True
        for present, columns in patterns(known):
            if present.all():
                own, variances = self.directions, self._variances
            elif (found := directions(design, steps, present)) is not None:
                own = found[:, : self.directions.shape[1]]  # the prior knows no further ones
                variances = self.kinds.variances(own)
            else:
                continue
            some = slice(None) if len(columns) == panel.shape[1] else columns  # without a copy
            spread = measure_spread(design, order[present[order]], own, residuals[:, some])
            projections = residuals[:, some].T @ own
            projections[:, 0] = np.sqrt(np.nan_to_num(squares.effect[some]))  # without its sign
            yield columns, projections, variances, spread

    def _bridged_shares(self, present: Array) -> Array:
        """Return the share of the effect's weight in columns whose gaps are bridged, else NaN."""
        shares = np.full(present.shape[1], np.nan)
        if self._bridges and (gappy := ~present.all(axis=0)).any():
            shares[gappy] = kept_shares(present[:, gappy], self.directions)
        return shares

    def _observe_panel(self, panel: Array) -> tuple[Observation, Array, Array, Array]:
        """Return the tests, all p-values, stand-ins for null rows, and effective sample sizes."""
        test, m, squares = self.test, panel.shape[1], self.test.squares(panel)
        groups = list(self._project(panel, squares))
        measured, testable = np.ones((3, m)), np.full(m, np.nan)
        for columns, *_, own in groups:
            measured[:, columns], testable[columns] = own, 1
        spread = Spread(*measured)
        # With an error of 1, the statistic is the projection on u, which the mixtures describe. A
        # correlation starts from the slope too, since Fisher's interval is for independent rows.
        of_unit = replace(squares, error=1.0 * (squares.error > 0), df=testable)
        unit, pvalues = LinearTest.from_squares(test, squares, of_unit), []
        for memory, mixture, slowest in self._mixtures(groups, np.abs(unit.statistic)):
            found = self._with_pvalues(unit, mixture, spread)
            pvalues.append(found.pvalue)
            if memory == self.memory:
                typical, rotated = mixture.typical_error, slowest.T
                chosen = self._with_intervals(found, mixture, spread)
        if not test.has_sized_effects:
            chosen = as_correlation(chosen, squares, test.effect_unit)
        known = ~np.isnan(chosen.pvalue) & (squares.error > 0)
        efficiency = np.minimum(squares.error / np.maximum(squares.df, 1) / typical**2, 1)
        sizes = np.sum(~np.isnan(panel), axis=0) * efficiency
        return chosen, np.array(pvalues), rotated, sizes[known]

    def _mixtures(self, groups: list[_Pattern], z: Array) -> Iterator[tuple[str, Mixture, Array]]:
        """Yield each assumption with the mixtures for estimates z, and the slowest stand-ins."""
        width, weaker = min(ROTATED, self.directions.shape[1] - 1), None
        for memory, prior in self._priors.items():
            chances, wary, errors = np.ones((3, len(z), len(self._variances)))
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

    def _sandwich(self, mixture: Mixture, spread: Spread) -> tuple[Array, Mixture]:
        """Return the features that need a correction for unequal spread, and their mixture."""
        needs = spread.need(self._common_need)
        some, need = mixture.take(rows := np.flatnonzero(needs)), needs[needs > 0]
        df = 1 / ((1 - need) / some.df + need / np.minimum(some.df, spread.df[rows]))
        factors = spread.ratio[rows] ** (need / 2)
        return rows, some._replace(errors=some.errors * factors[:, None], df=df)

    def _with_pvalues(self, unit: Observation, mixture: Mixture, spread: Spread) -> Observation:
        """Add the p-values: the larger of those with and without the sandwich."""
        (rows, sandwich), tail_sign = self._sandwich(mixture, spread), self.test.tail_sign

        def tail(z: Array, _: Array, signs: Array | int) -> Array:
            tails = mixture.tail(signs * z, FEWEST_STAND_INS)
            tails = self.skewed(tails, signs) if self.skewed else tails
            if rows.size:
                tails[rows] = np.maximum(tails[rows], sandwich.tail((signs * z)[rows], 1))
            return tails

        if size := self.test.min_effect:
            return unit.beyond(unit.shifted(size), unit.shifted(-size), tail_sign, tail)
        tails = tail(unit.statistic, unit.df, tail_sign or np.where(unit.statistic < 0, -1, 1))
        return unit._replace(pvalue=tails if tail_sign else np.minimum(2 * tails, 1))

    def _with_intervals(self, found: Observation, mixture: Mixture, spread: Spread) -> Observation:
        """Add the intervals that agree with the p-values, and divide the statistic by its error."""
        (rows, sandwich), (up, down) = self._sandwich(mixture, spread), self._tails_of_interval
        below, typical = mixture.quantile(up, FEWEST_STAND_INS), mixture.typical_error
        reach = np.array([below, below if up == down else mixture.quantile(down, FEWEST_STAND_INS)])
        if rows.size:
            reach[:, rows] = np.maximum(reach[:, rows], sandwich.quantile((1 - CONFIDENCE) / 2, 1))
            typical[rows] = np.maximum(typical[rows], sandwich.typical_error)
        return found._replace(
            statistic=found.statistic / typical,
            ci_low=found.effect - found.standard_error * reach[0],
            ci_high=found.effect + found.standard_error * reach[1],
            standard_error=found.standard_error * typical,
            df=mixture.df.copy(),
        )

    @cached_property
    def _tails_of_interval(self) -> tuple[float, float]:
        """The nominal upper and lower tail probabilities that are 2.5 % under any skewness."""
        tail = (1 - CONFIDENCE) / 2
        if (skewed := self.skewed) is None:
            return tail, tail
        least, most = np.quantile(skewed.pooled, [tail, 1 - tail])
        up, down = np.minimum(t_tail(np.array([most, -least]), skewed.df, 1), tail)
        return up, down


def _have_many_patterns(panels: Iterable[Array]) -> bool:
    seen: set[bytes] = set()
    for panel in panels:
        seen.update(missing.tobytes() for missing, _ in patterns(np.isnan(panel)))
        if len(seen) > _FEW_PATTERNS:
            return True
    return False
