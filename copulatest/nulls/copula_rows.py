"""Null rows of a known copula."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.nulls.batches import NullRows

# A known copula gives as many rows as make this many values, which takes about a second.
_DRAWN_VALUES = 10**7
_DRAWN_ROWS = 2000, 20_000  # the fewest and the most: errors of 10 % and 3 % of an FDR of 0.05


class CopulaRows(NullRows):
    """Null p-values drawn from a known copula with a fixed seed."""

    def __init__(self, copula: ArchimedeanCopula, m: int) -> None:
        self.copula, self.shape = copula, (int(np.clip(_DRAWN_VALUES // m, *_DRAWN_ROWS)), m)
        self.log_z = copula.sample_log_z(self.shape[0], random_state=0)

    def batch(self, number: int) -> Array:
        """Return one batch."""
        rng = np.random.default_rng([1, number])
        return self.copula.sample_given(self.log_z[self.batches[number]], self.shape[1], rng)
