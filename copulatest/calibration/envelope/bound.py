"""The bound of Blanchard, Neuvial and Roquain (2020), for all sets at once.

Suppose that, for every k, fewer than k true nulls have p < t_k. Then a set with n_k such p-values
holds at least n_k - (k - 1) real effects.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Self

import numpy as np

from copulatest._validation import Array

# Thresholds are kept for these, and an alpha in between takes the next lower.
ALPHAS = np.r_[10:100, 100:501:5] / 1000


def place_of(alpha: object) -> int:
    """Return the place in `ALPHAS` that serves a user's alpha."""
    if not isinstance(alpha, Real) or not 0.01 - 1e-9 <= float(alpha) <= 0.5:
        raise ValueError(f"alpha must lie between 0.01 and 0.5, got {alpha=}.")
    return int(np.searchsorted(ALPHAS, float(alpha) + 1e-8)) - 1


@dataclass(frozen=True, eq=False)
class Envelope:
    """`thresholds[i, j]` is t_k for `ALPHAS[i]` and k = `ranks[j]`; NaN if rows were too few."""

    ranks: Array
    thresholds: Array

    @classmethod
    def unknown(cls) -> Self:
        """Return the envelope of no rows."""
        return cls(np.ones(1, dtype=int), np.full((len(ALPHAS), 1), np.nan))

    def at(self, alpha: float) -> "Thresholds | None":
        """Return the thresholds for one alpha, if the rows sufficed for it."""
        values = self.thresholds[place_of(alpha)]
        return None if np.isnan(values).any() else Thresholds(self.ranks, values)


@dataclass(frozen=True, eq=False)
class Thresholds:
    """The t_k for some `ranks` k."""

    ranks: Array
    values: Array

    @classmethod
    def of_simes(cls, alpha: float, m: int) -> Self:
        """Return alpha k / m, which holds under positive dependence."""
        ranks = np.arange(1, m + 1)
        return cls(ranks, alpha * ranks / max(m, 1))

    def bound(self, p: Array) -> int:
        """Return how many of these p-values are real effects, at the least."""
        below = np.searchsorted(np.sort(p), self.values, side="left")
        return int(np.max(below - (self.ranks - 1), initial=0))

    def curve(self, p: Array) -> Array:
        """Return the bound for the 1, 2, 3... smallest p-values.

        Of the first n, min(n, n_k) lie below t_k. So each k gives a line that rises until n_k.
        """
        below, n = np.searchsorted(np.sort(p), self.values, side="left"), np.arange(len(p) + 1)
        ended, least_lost = np.zeros(len(n), int), np.full(len(n), len(n))
        np.maximum.at(ended, below, below - (self.ranks - 1))
        np.minimum.at(least_lost, below, self.ranks - 1)
        rising = n - np.minimum.accumulate(least_lost[::-1])[::-1]
        return np.maximum(np.maximum.accumulate(ended), rising)[1:]
