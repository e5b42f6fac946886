"""One pilot and one pass over the null rows, which feed the estimator and the guard together."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from sklearn.base import clone

from copulatest._validation import Array
from copulatest.calibration.boost import Boost, BoostGuard
from copulatest.calibration.correction import Correction, pooled_counts
from copulatest.calibration.guard import Guard, GuardEstimates
from copulatest.calibration.sets import FalseNullSets, column_moments
from copulatest.calibration.tail import TailCheck
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.estimation.goodness import diagonal_counts
from copulatest.estimation.protocols import Estimator, StreamingEstimator
from copulatest.inputs.pvalues import with_untestable
from copulatest.resampling.batches import BatchTotals, Collector, NullRows
from copulatest.resampling.scanner import Collected, Scanner
from copulatest.rules import Rule

_MAX_HELD_VALUES = 2**25  # 256 MiB, for an estimator that cannot stream
# A known copula gives as many rows as make this many values, which takes about a second.
_DRAWN_VALUES = 10**7
_DRAWN_ROWS = 2000, 20_000  # the fewest and the most: errors of 10 % and 3 % of an FDR of 0.05
# Rotations within the classes have a degree of freedom less than the data, and so overstate the
# FDR of Welch's test: by about a tenth with ten samples in a class.
_BY_CLASS_SLACK = 1.1

Collectors = Sequence[Collector[BatchTotals]]


class CopulaRows(NullRows):
    """Null p-values drawn from a known copula with a fixed seed."""

    def __init__(self, copula: ArchimedeanCopula, m: int) -> None:
        self.copula, self.shape = copula, (int(np.clip(_DRAWN_VALUES // m, *_DRAWN_ROWS)), m)
        self.log_z = copula.sample_log_z(self.shape[0], random_state=0)

    def batch(self, number: int) -> Array:
        """Return one batch."""
        rng = np.random.default_rng([1, number])
        return self.copula.sample_given(self.log_z[self.batches[number]], self.shape[1], rng)


class Reader(Protocol):
    """A reader of null rows. Several share each batch, which is costly to make."""

    def pilot(self) -> Collectors:
        """Return what to collect from the first rows."""

    def main(self, pilot: Collected) -> Collectors:
        """Return what to collect from all rows."""

    def finish(self, totals: Collected, scanner: Scanner) -> None:
        """Keep the result."""


def read_rows(scanner: Scanner, readers: Sequence[Reader]) -> None:
    """Run the pilot and the main pass for all readers."""
    pilot = scanner.pilot(*(each for reader in readers for each in reader.pilot()))
    totals = scanner.total(*(each for reader in readers for each in reader.main(pilot)))
    for reader in readers:
        reader.finish(totals, scanner)


class EstimatorReader:
    """Fits a clone of an estimator: from totals if it streams, else from the leading rows."""

    def __init__(self, estimator: Estimator, testable: Array) -> None:
        self.estimator, self.testable = clone(estimator), testable
        self.streams = isinstance(self.estimator, StreamingEstimator) and self.estimator.streams

    def pilot(self) -> Collectors:
        """Return the estimator's own collector."""
        return [self.estimator.collect_pilot] if self.streams else []

    def main(self, pilot: Collected) -> Collectors:
        """Return the estimator's own collector, and the diagonal by which its fit is judged."""
        if not self.streams:
            return [diagonal_counts]
        first = pilot[self.estimator.collect_pilot]
        self.collector = self.estimator.collector(first, self.testable)
        return [diagonal_counts, self.collector]

    def finish(self, totals: Collected, scanner: Scanner) -> None:
        """Fit the estimator."""
        self.diagonal = totals[diagonal_counts].diagonal()
        if self.streams:
            self.estimator.fit_totals(totals[self.collector], self.testable)
        else:
            rows = scanner.leading_rows(_MAX_HELD_VALUES)
            self.estimator.fit(with_untestable(rows, self.testable))


class GuardReader:
    """Runs the guard on every stage of a rule, and has a `correction` if the rows call for one.

    `by_class` says that the rows are rotations within the classes.
    """

    estimates: GuardEstimates
    correction: Correction | None = None

    def __init__(self, rule: Rule, m0: tuple[int, int], *, by_class: bool = False) -> None:
        self.rule, self.m0, self.by_class = rule, m0, by_class

    def pilot(self) -> Collectors:
        """Return what ranks the columns."""
        return [column_moments]

    def main(self, pilot: Collected) -> Collectors:
        """Return the guard, the check of the tail, and the pooled histogram."""
        self.ranking = ranking = pilot[column_moments].ranking()
        self.guard = Guard(self.rule.stages, FalseNullSets.choose(ranking, self.m0))
        self.tail = TailCheck(self.guard.levels, len(ranking))
        return [self.guard, self.tail, pooled_counts]

    def finish(self, totals: Collected, scanner: Scanner) -> None:
        """Keep the estimates."""
        self.scanner = scanner
        ratio = self.tail.ratio(totals[self.tail], scanner.rows.shape[0])
        self.estimates = self.guard.estimates(totals[self.guard], ratio)
        if self.estimates.clearly_exceeds(self.rule.q * (_BY_CLASS_SLACK if self.by_class else 1)):
            cdf = totals[pooled_counts].cdf()
            self.correction = Correction(cdf, self.estimates.plain_fdr, self.by_class)

    def boost(self, rule: Rule) -> Boost:
        """Pass over the same rows again, to calibrate the c of a rule whose t is now known."""
        guard = BoostGuard(rule, FalseNullSets.choose(self.ranking, self.m0, for_boost=True))
        return guard.choose(self.scanner.total(guard)[guard], self.estimates.tail_ratio.min())
