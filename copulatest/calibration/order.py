"""The smallest p-values of every null row."""

from dataclasses import dataclass

import numpy as np

from copulatest._validation import Array
from copulatest.resampling.batches import BatchTotals, to_be_sorted


@dataclass(frozen=True)
class Smallest(BatchTotals):
    """The p-values of the rows at some ranks, some rows in each array."""

    parts: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class OrderStatistics:
    """Collects each row's p-values at some increasing `ranks`, which count from 1."""

    ranks: Array

    def __call__(self, batch: Array) -> Smallest:
        """Sort only as far as the last rank."""
        last = self.ranks[-1]
        smallest = (np.partition(rows, last - 1)[:, :last] for rows in to_be_sorted(batch))
        return Smallest(tuple(np.sort(rows)[:, self.ranks - 1] for rows in smallest))
