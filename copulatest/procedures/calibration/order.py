"""The smallest p-values of every null row."""

from dataclasses import dataclass

import numpy as np

from copulatest._utils.validation import Array
from copulatest.nulls.batches import RowParts, to_be_sorted


@dataclass(frozen=True, eq=False)
class OrderStatistics:
    """Collects each row's p-values at some increasing `ranks`, which count from 1."""

    ranks: Array
    most_rows: float = np.inf

    def __call__(self, batch: Array) -> RowParts:
        """Sort only as far as the last rank."""
        last = self.ranks[-1]
        smallest = (np.partition(rows, last - 1)[:, :last] for rows in to_be_sorted(batch))
        return RowParts(
            tuple(np.sort(rows)[:, self.ranks - 1] for rows in smallest), self.most_rows
        )
