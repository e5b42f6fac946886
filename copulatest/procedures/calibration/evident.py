"""Real effects that stay in the permuted data, where they can make a sound test look too liberal.

Counts whose rate differs between the classes are overdispersed once the labels are shuffled, so a
Poisson test gives them p-values that are too small. But only the features without an effect matter
to the FDR. So those that evidently have one are not held against the test.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.nulls.batches import BatchTotals, NullRows
from copulatest.nulls.scanner import Scanner


@dataclass(frozen=True)
class _Least(BatchTotals):
    """The least p-value of each column."""

    values: Array

    def __add__(self, other: Self) -> Self:
        return type(self)(np.minimum(self.values, other.values))


def _least(batch: Array) -> _Least:
    return _Least(batch.min(axis=0))


def evident_effects(scanner: Scanner, observed: Array) -> Array:
    """Return the columns that the step-down test of Westfall and Young rejects at its lowest level.

    In turn, each observed p-value must lie below every null p-value of the columns that are left.
    A feature without an effect gets that far once in B + 1 studies, for B rows.
    """
    order = np.argsort(observed, kind="stable")
    least = scanner.total(by_row=[_least])[_least].values[order]
    of_the_rest = np.minimum.accumulate(least[::-1])[::-1] * (1 - scanner.rows.traits.tie_margin)
    return order[np.logical_and.accumulate(observed[order] < of_the_rest)]


class EvenedRows(NullRows):
    """Rows in which some `columns` are made uniform. Their ranks keep their dependence."""

    def __init__(self, rows: NullRows, columns: Array) -> None:
        self.rows, self.columns, self.shape = rows, columns, rows.shape

    def batch(self, number: int) -> Array:
        """Return one batch. Each rank stands for a random place within its share of [0, 1]."""
        batch, rng = self.rows.batch(number).copy(), np.random.default_rng([2, number])
        ranks = batch[:, self.columns].argsort(axis=0, kind="stable").argsort(axis=0)
        batch[:, self.columns] = (ranks + rng.random(ranks.shape)) / len(batch)
        return batch
