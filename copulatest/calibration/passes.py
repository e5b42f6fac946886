"""One pilot and one main pass over the null rows, which several readers share.

A batch is costly to make. So each reader is a chain of stages, and the stages of all readers
collect from a batch together.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias, TypeVar

from copulatest.resampling.batches import BatchTotals, Collector
from copulatest.resampling.scanner import Collected, Scanner

Collectors: TypeAlias = Sequence[Collector[BatchTotals]]
Next_co = TypeVar("Next_co", covariant=True)
First = TypeVar("First")
Second = TypeVar("Second")


class Stage(Protocol[Next_co]):
    """What one reader collects in one pass, and what follows from that."""

    @property
    def collectors(self) -> Collectors:
        """The functions of a batch."""

    def after(self, collected: Collected) -> Next_co:
        """Return the next stage, or the reader's result."""


def read_rows(
    scanner: Scanner, first: Stage[Stage[First]] | None, second: Stage[Stage[Second]] | None = None
) -> tuple[First | None, Second | None]:
    """Run the pilot and the main pass of up to two readers, and return their results."""
    main_stages = _run(scanner.pilot, first, second)
    return _run(scanner.total, *main_stages)


def _run(
    scan: Callable[..., Collected], first: Stage[First] | None, second: Stage[Second] | None
) -> tuple[First | None, Second | None]:
    collected = scan(*(each for stage in (first, second) if stage for each in stage.collectors))
    return first.after(collected) if first else None, second.after(collected) if second else None
