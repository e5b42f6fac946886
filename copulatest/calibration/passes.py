"""One pilot and one main pass over the null rows, which several readers share.

A batch is costly to make. So all readers collect from it together, and after a pass each returns
the reader of the next one, or its result.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias, TypeVar

from copulatest.resampling.batches import BatchTotals, Collector
from copulatest.resampling.scanner import Collected, Scanner

Collectors: TypeAlias = Sequence[Collector[BatchTotals]]
Next_co = TypeVar("Next_co", covariant=True)
First = TypeVar("First")
Second = TypeVar("Second")


class Reader(Protocol[Next_co]):
    """What to collect in one pass, and what follows from that."""

    @property
    def collectors(self) -> Collectors:
        """The functions of a batch."""

    def after(self, collected: Collected) -> Next_co:
        """Return the next reader, or the result."""


def read_rows(
    scanner: Scanner,
    first: Reader[Reader[First]] | None,
    second: Reader[Reader[Second]] | None = None,
) -> tuple[First | None, Second | None]:
    """Run the pilot and the main pass of up to two readers, and return their results."""
    main_readers = _run(scanner.pilot, first, second)
    return _run(scanner.total, *main_readers)


def _run(
    scan: Callable[..., Collected], first: Reader[First] | None, second: Reader[Second] | None
) -> tuple[First | None, Second | None]:
    collected = scan(*(each for reader in (first, second) if reader for each in reader.collectors))
    return first.after(collected) if first else None, second.after(collected) if second else None
