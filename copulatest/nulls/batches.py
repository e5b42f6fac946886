"""Null p-values as batches of rows, so that nothing needs the whole matrix at once.

Stored and streamed p-values go through the same batches, and so give the same result to the bit.
"""

import copy
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from copulatest._utils.validation import Array
from copulatest.nulls.traits import Traits

# Enough rows for a fast matrix product, and few enough that 10^6 columns take 256 MB.
BATCH_ROWS = 32
# A small matrix is one batch, so that Kendall's tau uses all pairs of its rows. These limits, on
# its rows and on rows^2 m, keep that to a fraction of a second.
_SINGLE_BATCH_ROWS = 1024
_SINGLE_BATCH_COMPARISONS = 2 * 10**8
# Up to 64 MB are kept between passes, and only of narrow rows, which cost most for their size.
_KEPT_VALUES, _MOST_KEPT_COLUMNS = 2**23, 2**12
_SORTED_VALUES = 2**20  # sorted at one time, so that the copies stay small beside a batch


@dataclass(frozen=True)
class BatchTotals:
    """What a pass over null rows collects from one batch: named fields that add up over batches.

    Subclass it as a frozen dataclass whose fields are numbers or arrays.

    See Also
    --------
    StreamingEstimator : An estimator that is fitted from such totals.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from copulatest import BatchTotals
    >>> @dataclass(frozen=True)
    ... class Small(BatchTotals):
    ...     n_rows: int
    ...     n_small: int
    >>> Small(32, 3) + Small(32, 4)
    Small(n_rows=64, n_small=7)
    """

    def __add__(self, other: Self) -> Self:
        names = [field.name for field in fields(self)]
        return type(self)(*(getattr(self, name) + getattr(other, name) for name in names))


@dataclass(frozen=True)
class RowParts(BatchTotals):
    """A few values of each row, some rows in each array. It stops growing at `most_rows`."""

    parts: tuple[Array, ...]
    most_rows: float = np.inf

    def __add__(self, other: Self) -> Self:
        full = self.most_rows < np.inf and sum(map(len, self.parts)) >= self.most_rows
        return self if full else replace(self, parts=self.parts + other.parts)


Totals = TypeVar("Totals", bound=BatchTotals)
# A function of one batch. It may run in another process, so it must not keep a state.
Collector: TypeAlias = Callable[[Array], Totals]


@lru_cache(maxsize=8)
def row_batches(n_rows: int, m: int) -> tuple[Array, ...]:
    """Split the rows into batches: one for a small matrix, else a fixed shuffle of them.

    The shuffle makes every batch a fair sample, even of rows that came sorted.
    """
    small = n_rows <= _SINGLE_BATCH_ROWS and n_rows**2 * m <= _SINGLE_BATCH_COMPARISONS
    if small or n_rows < 2 * BATCH_ROWS:
        return (np.arange(n_rows),)
    shuffled = np.random.default_rng(0).permutation(n_rows)
    return tuple(np.array_split(shuffled, n_rows // BATCH_ROWS))


def to_be_sorted(batch: Array) -> Iterator[Array]:
    """Yield a batch in parts of as many rows as are worth sorting at one time."""
    size = max(1, _SORTED_VALUES // batch.shape[1])
    return (batch[start : start + size] for start in range(0, len(batch), size))


class Buffers(threading.local):
    """Large arrays that each thread uses again for batch after batch, until their owner is gone.

    Memory that is freed goes back to the system, and getting it anew took a quarter of a fit.
    """

    def __init__(self) -> None:
        self._held: dict[str, Array] = {}

    def __reduce__(self) -> tuple[type[Self], tuple[()]]:
        return type(self), ()

    def empty(self, name: str, *shape: int, dtype: DTypeLike = float) -> Array:
        """Return an array that may be used until this thread asks for the same name again."""
        size = math.prod(shape)
        if name not in self._held or self._held[name].size < size:
            self._held[name] = np.empty(size + size // 4, dtype)  # the next may need a little more
        return self._held[name][:size].reshape(shape)


class NullRows(ABC):
    """A matrix of null p-values without NaN, of which any batch can be had on demand.

    This is all that estimators and procedures see of a stored matrix, of a study's stream and of a
    copula's draws.
    """

    shape: tuple[int, int]
    traits: Traits = Traits()

    @property
    def batches(self) -> tuple[Array, ...]:
        """The row numbers in each batch."""
        return row_batches(*self.shape)

    @abstractmethod
    def batch(self, number: int) -> Array:
        """Return one batch as a C-ordered float64 array."""

    def having(self, traits: Traits) -> Self:
        """Return the same rows with these traits."""
        rows = copy.copy(self)
        rows.traits = traits
        return rows


class KeptRows(NullRows):
    """Rows that are read more than once, of which the first batches are kept for the next pass."""

    def __init__(self, rows: NullRows) -> None:
        self.rows, self.shape = rows, rows.shape
        self.kept: dict[int, Array] = {}

    @property
    def _n_kept(self) -> int:
        """How many batches fit. None is larger than the first."""
        return _KEPT_VALUES // max(len(self.batches[0]) * self.shape[1], 1)

    def batch(self, number: int) -> Array:
        """Return one batch, which must not be changed."""
        if (batch := self.kept.get(number)) is None:
            batch = self.rows.batch(number)
            if self.shape[1] <= _MOST_KEPT_COLUMNS and number < self._n_kept:
                self.kept[number] = batch
        return batch


class StoredRows(NullRows):
    """Null p-values that are in memory. Masks choose the `rows` and `columns` that count."""

    def __init__(self, P: Array, rows: Array | None = None, columns: Array | None = None) -> None:
        self.P = P
        self.rows = np.arange(len(P)) if rows is None else np.flatnonzero(rows)
        self.columns = None if columns is None or columns.all() else np.flatnonzero(columns)
        self.shape = len(self.rows), P.shape[1] if self.columns is None else len(self.columns)

    def batch(self, number: int) -> Array:
        """Return one batch."""
        batch = self.P[self.rows[self.batches[number]]]
        return np.ascontiguousarray(batch if self.columns is None else batch[:, self.columns])
