"""The smallest p-values of every null row."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.nulls.batches import BatchTotals, to_be_sorted


@dataclass(frozen=True)
class Smallest(BatchTotals):
    """The p-values of the rows at some ranks, some rows in each array.

    It stops growing at `most_rows`.
    """

    parts: tuple[Array, ...]
    most_rows: float = np.inf

    def __add__(self, other: Self) -> Self:
        full = self.most_rows < np.inf and sum(map(len, self.parts)) >= self.most_rows
        return self if full else replace(self, parts=self.parts + other.parts)


@dataclass(frozen=True, eq=False)
class OrderStatistics:
    """Collects each row's p-values at some increasing `ranks`, which count from 1."""

    ranks: Array
    most_rows: float = np.inf

    def __call__(self, batch: Array) -> Smallest:
        """Sort only as far as the last rank."""
        last = self.ranks[-1]
        smallest = (np.partition(rows, last - 1)[:, :last] for rows in to_be_sorted(batch))
        return Smallest(
            tuple(np.sort(rows)[:, self.ranks - 1] for rows in smallest), self.most_rows
        )
