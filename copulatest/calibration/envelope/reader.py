"""The envelope's reader of null rows."""

from dataclasses import dataclass
from functools import partial

from copulatest._validation import Array
from copulatest.calibration.deficit import DeficitCheck
from copulatest.calibration.envelope.bound import Envelope
from copulatest.calibration.envelope.learning import EnoughSmallest, kept_ranks, learn_envelope
from copulatest.calibration.order import OrderStatistics, Smallest
from copulatest.calibration.passes import Collectors
from copulatest.calibration.pooled import pooled_counts
from copulatest.resampling.scanner import Collected, Scanner


class EnvelopePass:
    """Learns the envelope. The guard, which sorts the rows anyway, needs only its `checks`."""

    def __init__(self, scanner: Scanner, tie_margin: float) -> None:
        self.n_rows, m = scanner.rows.shape
        self.tie_margin, self.order = tie_margin, OrderStatistics(kept_ranks(m))
        self.smallest = partial(_enough_of, self.order)
        self.deficit = DeficitCheck.at_usual_levels(m)
        self.checks: Collectors = [self.deficit, pooled_counts]
        self.collectors: Collectors = [self.smallest, *self.checks]

    def after(self, collected: Collected) -> Envelope:
        """Return the envelope from the reader's own collectors."""
        return self.finish(collected[self.smallest], collected)

    def finish(self, smallest: Smallest, collected: Collected) -> Envelope:
        """Return the envelope of these rows."""
        light = self.deficit.ratio(collected[self.deficit], self.n_rows).min() < 1
        cdf = collected[pooled_counts].cdf() if light else None
        return learn_envelope(smallest, self.order.ranks, self.tie_margin, cdf)


@dataclass(frozen=True)
class EnvelopePilot:
    """Needs nothing of the first rows."""

    scanner: Scanner
    tie_margin: float = 0.0
    collectors: Collectors = ()

    def after(self, collected: Collected) -> EnvelopePass:
        """Return the main pass."""
        return EnvelopePass(self.scanner, self.tie_margin)


def _enough_of(order: OrderStatistics, batch: Array) -> EnoughSmallest:
    return EnoughSmallest(order(batch).parts)
