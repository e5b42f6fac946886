"""What one pass over X shows of each column, for the many steps that need no more than that."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from copulatest._utils.validation import Array


class Survey(NamedTuple):
    """Each column's `low` and `high` value, its number of values, and its length about its mean.

    `has_values` says which rows have any.
    """

    low: Array
    high: Array
    sizes: Array
    spread: Array
    has_values: Array

    @classmethod
    def of(cls, panel: Array) -> Self:
        """Survey a panel, which is overwritten."""
        low, high, missing = np.fmin.reduce(panel), np.fmax.reduce(panel), np.isnan(panel)
        panel[missing], sizes = 0, len(panel) - np.count_nonzero(missing, axis=0)
        panel -= (means := panel.sum(axis=0) / np.maximum(sizes, 1))
        panel[missing] = 0
        largest = np.fmax(np.fmax(high - means, means - low), 1e-300)  # so that no square overflows
        panel /= largest
        spread, seen = largest * np.linalg.norm(panel, axis=0), np.asarray(~missing.all(axis=1))
        return cls(low, high, sizes, spread, seen)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return those of several panels as one."""
        *of_columns, has_values = zip(*parts, strict=True)
        return cls._make([*map(np.concatenate, of_columns), np.any(has_values, axis=0)])
