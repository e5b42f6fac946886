"""The guard's readers: the pilot ranks the columns, and the main pass sums and gives findings."""

from dataclasses import dataclass

from copulatest._validation import Array
from copulatest.calibration.deficit import DeficitCheck
from copulatest.calibration.guard.boost import Boost, BoostGuard
from copulatest.calibration.guard.correction import Correction
from copulatest.calibration.guard.estimates import GuardEstimates
from copulatest.calibration.guard.sets import FalseNullSets, column_moments
from copulatest.calibration.guard.sums import Guard
from copulatest.calibration.passes import Collectors
from copulatest.calibration.pooled import pooled_counts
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
    by_class: bool = False

    @property
    def collectors(self) -> Collectors:
        """The columns' moments."""
        return [column_moments]

    def after(self, collected: Collected) -> "GuardPass":
        """Return the main pass."""
        return GuardPass(self, collected[column_moments].ranking())


class GuardPass:
    """Runs every stage of the rule on all rows, and counts their small p-values."""

    def __init__(self, pilot: GuardPilot, ranking: Array) -> None:
        self.pilot, self.ranking = pilot, ranking
        self.guard = Guard(pilot.rule.stages, FalseNullSets.choose(ranking, pilot.m0))
        self.deficit = DeficitCheck(self.guard.levels, len(ranking))
        self.collectors: Collectors = [self.guard, self.deficit, pooled_counts]

    def after(self, collected: Collected) -> "GuardFindings":
        """Return the estimates, and a correction if they call for one."""
        pilot, correction = self.pilot, None
        ratio = self.deficit.ratio(collected[self.deficit], pilot.scanner.rows.shape[0])
        estimates = self.guard.estimates(collected[self.guard], ratio)
        if estimates.clearly_exceeds(pilot.rule.q * (_BY_CLASS_SLACK if pilot.by_class else 1)):
            cdf = collected[pooled_counts].cdf()
            correction = Correction(cdf, estimates.plain_fdr, pilot.by_class)
        return GuardFindings(pilot, self.ranking, estimates, correction)


@dataclass(frozen=True, eq=False)
class GuardFindings:
    """What the main pass showed, with all that a further pass needs."""

    pilot: GuardPilot
    ranking: Array
    estimates: GuardEstimates
    correction: Correction | None

    def boost(self, rule: Rule) -> Boost:
        """Pass over the same rows again, to calibrate the c of a rule whose t is now known."""
        guard = BoostGuard(rule, FalseNullSets.choose(self.ranking, self.pilot.m0, for_boost=True))
        sums = self.pilot.scanner.total(guard)[guard]
        return guard.choose(sums, self.estimates.tail_ratio.min())
