"""Fitting a copula: from totals if its estimator streams, else from the leading rows."""

from typing import NamedTuple

from sklearn.base import clone

from copulatest._validation import Array
from copulatest.calibration.passes import Collectors
from copulatest.estimation.goodness import diagonal_counts
from copulatest.estimation.protocols import Estimator, StreamingEstimator
from copulatest.inputs.pvalues import with_untestable
from copulatest.resampling.batches import BatchTotals, Collector, StoredRows
from copulatest.resampling.scanner import Collected, Scanner

_MAX_HELD_VALUES = 2**25  # 256 MiB, for an estimator that cannot stream


class FittedCopula(NamedTuple):
    """The fitted estimator, and the diagonal of the null rows by which its fit is judged."""

    estimator: Estimator
    diagonal: tuple[Array, Array]


class EstimatorPilot:
    """Runs the pilot of a clone of the estimator, if that streams."""

    def __init__(self, scanner: Scanner, estimator: Estimator, testable: Array) -> None:
        self.scanner, self.estimator, self.testable = scanner, clone(estimator), testable
        self.streams = isinstance(self.estimator, StreamingEstimator) and self.estimator.streams
        self.collectors: Collectors = [self.estimator.collect_pilot] if self.streams else []

    def after(self, collected: Collected) -> "EstimatorPass":
        """Return the main pass."""
        if not self.streams:
            return EstimatorPass(self, None)
        totals = collected[self.estimator.collect_pilot]
        return EstimatorPass(self, self.estimator.collector(totals, self.testable))


class EstimatorPass:
    """Collects the diagonal, and the totals of an estimator that has its `own` collector."""

    def __init__(self, pilot: EstimatorPilot, own: Collector[BatchTotals] | None) -> None:
        self.pilot, self.own = pilot, own
        self.collectors: Collectors = [diagonal_counts] if own is None else [diagonal_counts, own]

    def after(self, collected: Collected) -> FittedCopula:
        """Fit the estimator."""
        estimator, testable = self.pilot.estimator, self.pilot.testable
        if self.own is None:
            estimator.fit(self._matrix())
        else:
            estimator.fit_totals(collected[self.own], testable)
        return FittedCopula(estimator, collected[diagonal_counts].diagonal())

    def _matrix(self) -> Array:
        """Return rows with NaN for the untestable features, as a user's matrix has them already."""
        scanner = self.pilot.scanner
        if isinstance(stored := scanner.rows, StoredRows):
            return stored.P if len(stored.rows) == len(stored.P) else stored.P[stored.rows]
        return with_untestable(scanner.leading_rows(_MAX_HELD_VALUES), self.pilot.testable)
