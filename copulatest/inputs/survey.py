"""What one pass over X shows of each column, for the many steps that need no more than that."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from copulatest._utils.validation import Array

_DIGITS = 10  # beyond which two ratios differ by rounding alone


class Survey(NamedTuple):
    """Each column's `low` and `high` value, its number of values, and its length about its mean.

    Its `fingerprint` tells it from other columns, whatever its unit. `has_values` says which rows
    have any.
    """

    low: Array
    high: Array
    sizes: Array
    spread: Array
    fingerprint: Array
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
        fingerprint = np.abs(np.random.default_rng(0).normal(size=len(panel)) @ panel)
        return cls(low, high, sizes, spread, fingerprint, seen)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return those of several panels as one."""
        *of_columns, has_values = zip(*parts, strict=True)
        return cls._make([*map(np.concatenate, of_columns), np.any(has_values, axis=0)])

    def own_order(self) -> Array:
        """Return the columns in an order that their values alone decide.

        Their ranges over their spreads depend on no unit, nor on the order of the rows. The
        fingerprints only break ties, of which whole numbers have many.
        """
        shapes = (self.high - self.low) / np.maximum(self.spread, 1e-300)
        return np.lexsort((self.fingerprint, shapes.round(_DIGITS)))
