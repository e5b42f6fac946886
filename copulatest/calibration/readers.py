"""The readers of a step-up rule: a pilot ranks the columns, and one pass feeds all that sorts."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

from copulatest._validation import Array
from copulatest.calibration.deficit import DeficitCheck
from copulatest.calibration.envelope.bound import Envelope
from copulatest.calibration.envelope.learning import EnoughSmallest, kept_ranks
from copulatest.calibration.envelope.reader import EnvelopePass
from copulatest.calibration.guard.boost import BoostGuard
from copulatest.calibration.guard.correction import Correction
from copulatest.calibration.guard.estimates import GuardEstimates
from copulatest.calibration.guard.scenarios import scenarios_of
from copulatest.calibration.guard.sets import FalseNullSets, column_moments
from copulatest.calibration.guard.sums import FdpSums, Guard
from copulatest.calibration.guard.survey import EDGES, Survey, SurveySums
from copulatest.calibration.ladder import Rung
from copulatest.calibration.passes import Collectors
from copulatest.calibration.pooled import pooled_counts
from copulatest.resampling.batches import BatchTotals
from copulatest.resampling.scanner import Collected, Scanner
from copulatest.rules import Rule

# Rotations within the classes have a degree of freedom less than the data, and so overstate the
# FDR of Welch's test: by about a tenth with ten samples in a class.
_BY_CLASS_SLACK = 1.1


@dataclass(frozen=True)
class GuardPilot:
    """Ranks the columns. `by_class` says that the rows are rotations within the classes."""

    scanner: Scanner
    rule: Rule
    m0: tuple[int, int]
    tie_margin: float = 0.0
    by_class: bool = False

    @property
    def collectors(self) -> Collectors:
        """The columns' moments."""
        return [column_moments]

    def after(self, collected: Collected) -> "GuardPass":
        """Return the main pass."""
        return GuardPass(self, collected[column_moments].ranking())


@dataclass(frozen=True)
class _SortedTotals(BatchTotals):
    guard: FdpSums
    survey: SurveySums
    smallest: EnoughSmallest


@dataclass(frozen=True, eq=False)
class _Sorter:
    """Sorts each row once, for the guard, its survey of the other rates, and the envelope."""

    guard: Guard
    survey: Survey
    ranks: Array

    def __call__(self, batch: Array) -> _SortedTotals:
        cutoff = max(self.guard.levels[-1], self.survey.cutoff)
        parts = (
            _SortedTotals(
                self.guard(each), self.survey(each), EnoughSmallest((each.smallest(self.ranks),))
            )
            for each in scenarios_of(batch, self.survey.sets, cutoff)
        )
        return reduce(add, parts)


class GuardPass:
    """Runs every stage of the rule on all rows, and counts their small p-values."""

    def __init__(self, pilot: GuardPilot, ranking: Array) -> None:
        rule, m = pilot.rule, len(ranking)
        own = FalseNullSets.choose(ranking, pilot.m0)
        sets = (
            FalseNullSets.choose(ranking, pilot.m0, for_boost=True) if rule.boost_ceiling else own
        )
        self.pilot = pilot
        self.sorter = _Sorter(Guard(rule.stages, own), Survey(rule, sets, own), kept_ranks(m))
        self.deficit = DeficitCheck(self.sorter.guard.levels, m)
        self.wide_deficit = DeficitCheck(EDGES[: self.sorter.survey.windows[-1][1]], m)
        self.envelope = EnvelopePass(pilot.scanner, pilot.tie_margin)
        self.collectors: Collectors = [
            self.sorter,
            self.deficit,
            self.wide_deficit,
            *self.envelope.checks,
        ]

    def after(self, collected: Collected) -> "GuardFindings":
        """Return the estimates at every rate, with a correction where they call for one."""
        totals, survey, n_rows = (
            collected[self.sorter],
            self.sorter.survey,
            self.pilot.scanner.rows.shape[0],
        )
        cdf = collected[pooled_counts].cdf()
        ratio = self.deficit.ratio(collected[self.deficit], n_rows)
        estimates = self.sorter.guard.estimates(totals.guard, ratio)

        rungs, ratios = [], self.wide_deficit.ratio(collected[self.wide_deficit], n_rows)
        for i, rule in enumerate(survey.rules):
            found, boost = survey.estimates(totals.survey, i, ratios), None
            if rule.boost_ceiling:
                boost = survey.boost_estimates(totals.survey, i, found.tail_ratio.min())
            rung = Rung(rule.q, found, len(survey.own.sizes), boost)
            rungs.append(
                replace(
                    rung, correction=self._correction(rung.guard, EDGES[survey.windows[i][0]], cdf)
                )
            )
        return GuardFindings(
            scanner=self.pilot.scanner,
            boost_sets=survey.sets,
            estimates=estimates,
            correction=self._correction(estimates, self.pilot.rule.q, cdf),
            rungs=tuple(rungs),
            envelope=self.envelope.finish(totals.smallest, collected),
        )

    def _correction(
        self, estimates: GuardEstimates | None, level: float, cdf: Array
    ) -> Correction | None:
        """Return a correction if the plain test clearly exceeds the level at which it ran."""
        by_class = self.pilot.by_class
        if estimates and estimates.clearly_exceeds(level * (_BY_CLASS_SLACK if by_class else 1)):
            return Correction(cdf, estimates.plain_fdr, by_class)
        return None


@dataclass(frozen=True, eq=False)
class GuardFindings:
    """What the main pass showed, with all that a further pass needs."""

    scanner: Scanner
    boost_sets: FalseNullSets
    estimates: GuardEstimates
    correction: Correction | None
    rungs: tuple[Rung, ...]
    envelope: Envelope

    def boost(self, rule: Rule) -> float:
        """Pass over the same rows again, to calibrate the c of a rule whose t is now known."""
        guard = BoostGuard(rule, self.boost_sets)
        sums = self.scanner.total(guard, text="Calibrating Storey's rule")[guard]
        return guard.estimates(sums, self.estimates.tail_ratio.min()).choose()
