"""Fitting a copula: from totals if its estimator streams, else from the leading rows."""

from sklearn.base import clone

from copulatest._utils.validation import Array
from copulatest._utils.warnings import withheld
from copulatest.estimation.base import warn_beyond_chance
from copulatest.estimation.diagonal import DiagonalCounts, diagonal_counts, tail_counts
from copulatest.estimation.protocols import Estimator, StreamingEstimator
from copulatest.nulls.batches import BatchTotals, Collector, StoredRows
from copulatest.nulls.hypotheses import with_untestable
from copulatest.nulls.scanner import Collected, Scanner

_MAX_HELD_VALUES = 2**25  # 256 MiB, for an estimator that cannot stream


class CopulaFitter:
    """Fits a clone of an estimator during the passes that others make over the null rows.

    After `finish`, it holds the fitted `estimator`, and the rows' `diagonal` C(u, u) and `tail`,
    by which the fit is judged.
    """

    diagonal: tuple[Array, Array]
    tail: DiagonalCounts

    def __init__(self, scanner: Scanner, estimator: Estimator, testable: Array) -> None:
        self.scanner, self.estimator, self.testable = scanner, clone(estimator), testable
        streams = isinstance(self.estimator, StreamingEstimator) and self.estimator.streams
        self.pilot_collectors = [self.estimator.collect_pilot] if streams else []
        self._streaming: list[Collector[BatchTotals]] = []

    def collectors(self, pilot: Collected) -> list[Collector[BatchTotals]]:
        """Return the collectors of the main pass."""
        self._streaming = [
            self.estimator.collector(pilot[each], self.testable) for each in self.pilot_collectors
        ]
        return [diagonal_counts, tail_counts, *self._streaming]

    def finish(self, totals: Collected) -> None:
        """Fit the estimator."""
        with withheld() as doubts:
            if self._streaming:
                self.estimator.fit_totals(totals[self._streaming[0]], self.testable)
            else:
                self.estimator.fit(self._matrix())
        warn_beyond_chance(
            doubts, self.estimator, self.scanner.rows.traits, int(self.testable.sum())
        )
        self.diagonal, self.tail = totals[diagonal_counts].diagonal(), totals[tail_counts]

    def _matrix(self) -> Array:
        """Return rows with NaN for the untestable features, as a user's matrix has them already."""
        if isinstance(stored := self.scanner.rows, StoredRows):
            return stored.P if len(stored.rows) == len(stored.P) else stored.P[stored.rows]
        return with_untestable(self.scanner.leading_rows(_MAX_HELD_VALUES), self.testable)
