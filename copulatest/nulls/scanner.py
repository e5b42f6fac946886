"""Passes over null rows, spread over workers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from operator import add
from typing import cast

import numpy as np

from copulatest._utils.parallel import Workers
from copulatest._utils.validation import Array
from copulatest.nulls.batches import (
    BATCH_ROWS,
    BatchTotals,
    Buffers,
    Collector,
    NullRows,
    Totals,
)

# These rows estimate a correlation to about 0.04, which is enough to rank the columns.
_PILOT_ROWS = 512
# Handing out a task and calling a collector cost time, so a task of a narrow matrix joins several
# batches. Each entry is a number of batches, and the most columns that they may have. More would
# take too much memory.
_BATCHES_IN_A_TASK = (8, 2**9), (4, 2**13), (2, 2**14)
_FOR_COPULA = "Rows for the copula"


@dataclass(frozen=True)
class Collected:
    """The totals of one pass, looked up by the collector that made them."""

    collectors: Sequence[Collector[BatchTotals]]
    totals: Sequence[BatchTotals]

    def __getitem__(self, collector: Collector[Totals]) -> Totals:
        return cast(Totals, self.totals[self.collectors.index(collector)])


class Scanner:
    """Runs collectors over null rows. Each batch is made once in a pass, for all of them.

    `text` names the progress bar of the main pass.
    """

    def __init__(
        self, rows: NullRows, workers: Workers | None = None, text: str = "Resampling"
    ) -> None:
        self.rows, self.workers, self.text = rows, workers or Workers(), text
        self._shared_rows = self.workers.share(rows)

    def pilot(self, *collectors: Collector[BatchTotals]) -> Collected:
        """Collect from the first batches, which hold about 512 rows."""
        return self._collect(
            _Box(collectors), _PILOT_ROWS // BATCH_ROWS, f"{self.text}, first rows"
        )

    def total(
        self,
        *collectors: Collector[BatchTotals],
        by_row: Sequence[Collector[BatchTotals]] = (),
        text: str | None = None,
    ) -> Collected:
        """Collect from all batches.

        The collectors `by_row` treat each row on its own, so they may get several batches as one.
        """
        box = _Box(collectors, by_row)
        return self._collect(box, len(self.rows.batches), text or self.text)

    def leading_rows(self, max_values: int) -> Array:
        """Return the whole matrix if it has at most `max_values`, else its first batches."""
        n_rows, m = self.rows.shape
        if n_rows * m <= max_values:
            return Scanner(self.rows, self.workers, _FOR_COPULA).store(
                np.empty((n_rows, m)), slice(None)
            )
        tasks = self._tasks(max(1, max_values // (m * len(self.rows.batches[0]))))
        with self.workers.map(_batches, tasks, self._shared_rows, text=_FOR_COPULA) as results:
            return np.vstack([batch for batches in results for batch in batches])

    def store(self, out: Array, columns: Array | slice) -> Array:
        """Write every row into these columns of `out`."""
        tasks = self._tasks(len(self.rows.batches))
        with self.workers.map(_batches, tasks, self._shared_rows, text=self.text) as results:
            for number, batch in enumerate(chain.from_iterable(results)):
                rows = self.rows.batches[number]
                out[rows if isinstance(columns, slice) else rows[:, None], columns] = batch
        return out

    def _tasks(self, n_batches: int) -> list[range]:
        """Bundle batches by the size of the data alone, so that sums never depend on n_jobs."""
        numbers = range(min(n_batches, len(self.rows.batches)))
        size = next((size for size, most in _BATCHES_IN_A_TASK if self.rows.shape[1] <= most), 1)
        return [numbers[start : start + size] for start in numbers[::size]]

    def _collect(self, box: "_Box", n_batches: int, text: str) -> Collected:
        totals: list[BatchTotals] = []
        if box.collectors:
            shared = self._shared_rows, self.workers.share(box)
            with self.workers.map(_sum, self._tasks(n_batches), *shared, text=text) as parts:
                totals = reduce(_add, parts)
        return Collected(box.collectors, totals)


class _Box:
    """Holds collectors, so that Dask does not take a tuple of functions for a graph."""

    def __init__(
        self,
        by_batch: Sequence[Collector[BatchTotals]],
        by_row: Sequence[Collector[BatchTotals]] = (),
    ) -> None:
        # A user's collector is among those by batch. They come last, in case one changes its batch.
        self.collectors, self.n_by_row = [*by_row, *by_batch], len(by_row)
        self.buffers = Buffers()


def _sum(numbers: Sequence[int], rows: NullRows, box: _Box) -> list[BatchTotals]:
    batches = _batches(numbers, rows)
    joined = batches[0]
    if len(batches) > 1 and box.n_by_row:
        room = box.buffers.empty("joined", sum(map(len, batches)), rows.shape[1])
        joined = np.concatenate(batches, out=room)
    return [
        reduce(add, map(collector, [joined] if place < box.n_by_row else batches))
        for place, collector in enumerate(box.collectors)
    ]


def _add(totals: list[BatchTotals], part: list[BatchTotals]) -> list[BatchTotals]:
    return [old + new for old, new in zip(totals, part, strict=True)]


def _batches(numbers: Sequence[int], rows: NullRows) -> list[Array]:
    return [rows.batch(number) for number in numbers]
