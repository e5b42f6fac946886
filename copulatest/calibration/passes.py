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
    scanner: Scanner, first: Reader[Reader[First]], second: Reader[Reader[Second]] | None
) -> tuple[First, Second | None]:
    """Run the pilot and the main pass of one or two readers, and return their results."""
    main_readers = _run(scanner.pilot, first, second)
    return _run(scanner.total, *main_readers)


def read_alone(scanner: Scanner, reader: Reader[Reader[First]]) -> First:
    """Do so for one reader."""
    return read_rows(scanner, reader, None)[0]


def _run(
    scan: Callable[..., Collected], first: Reader[First], second: Reader[Second] | None
) -> tuple[First, Second | None]:
    collected = scan(*first.collectors, *(second.collectors if second else ()))
    return first.after(collected), second.after(collected) if second else None
