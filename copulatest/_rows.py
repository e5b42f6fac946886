"""Null p-values as blocks of rows, so that nothing needs the whole matrix at once.

Stored and streamed p-values go through the same blocks, and so give the same result to the bit.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from copulatest._parallel import Workers
from copulatest._validation import Array, check_unit_values

_BLOCK_ROWS = 32
_PILOT_ROWS = 512


@lru_cache(maxsize=8)
def row_blocks(n_rows: int, m: int) -> tuple[Array, ...]:
    """Split the rows into blocks: one for a small matrix, else a fixed shuffle of them.

    The shuffle makes every block a fair sample, even of rows that came sorted.
    """
    if n_rows < 2 * _BLOCK_ROWS or (n_rows <= 1024 and n_rows**2 * m <= 2 * 10**8):
        return (np.arange(n_rows),)
    shuffled = np.random.default_rng(0).permutation(n_rows)
    return tuple(np.array_split(shuffled, n_rows // _BLOCK_ROWS))


class NullRows(ABC):
    """A matrix of null p-values without NaN, of which any block can be had on demand."""

    shape: tuple[int, int]

    @property
    def blocks(self) -> tuple[Array, ...]:
        """The row numbers in each block."""
        return row_blocks(*self.shape)

    @abstractmethod
    def block(self, number: int) -> Array:
        """Return one block as a C-ordered float64 array."""


class StoredRows(NullRows):
    """Null p-values that are in memory."""

    def __init__(self, P: Array) -> None:
        self.P, self.shape = P, (P.shape[0], P.shape[1])

    def block(self, number: int) -> Array:
        """Return one block."""
        return np.ascontiguousarray(self.P[self.blocks[number]])


class Scanner:
    """Passes over null rows, spread over workers."""

    def __init__(self, rows: NullRows, workers: Workers | None = None) -> None:
        self.rows, self.workers = rows, workers or Workers()
        self._shared_rows = self.workers.share(rows)

    def pilot(self, summaries: dict[str, Callable[[Array], Array]]) -> dict[str, Array]:
        """Sum each summary over the first blocks, which hold about 512 rows."""
        return self._total(summaries, _PILOT_ROWS // _BLOCK_ROWS, "Ranking features")

    def total(self, summaries: dict[str, Callable[[Array], Array]]) -> dict[str, Array]:
        """Sum each summary over all blocks."""
        return self._total(summaries, len(self.rows.blocks), "Resampling")

    def leading_rows(self, max_values: int) -> Array:
        """Return the whole matrix if it has at most `max_values`, else its first blocks."""
        n_rows, m = self.rows.shape
        if isinstance(self.rows, StoredRows):
            return self.rows.P
        if n_rows * m <= max_values:
            return self.collect(np.empty((n_rows, m)), slice(None))
        chunks = self._chunks(max(1, max_values // (m * len(self.rows.blocks[0]))))
        results = self.workers.map(_blocks, chunks, self._shared_rows, description="Resampling")
        return np.vstack([block for blocks in results for block in blocks])

    def collect(self, out: Array, columns: Array | slice) -> Array:
        """Write every row into these columns of `out`."""
        chunks = self._chunks(len(self.rows.blocks))
        results = self.workers.map(_blocks, chunks, self._shared_rows, description="Resampling")
        for chunk, blocks in zip(chunks, results, strict=True):
            for number, block in zip(chunk, blocks, strict=True):
                rows = self.rows.blocks[number]
                out[rows if isinstance(columns, slice) else rows[:, None], columns] = block
        return out

    def _chunks(self, n_blocks: int) -> list[range]:
        """Group blocks by the size of the data alone, so that sums never depend on n_jobs."""
        numbers = range(min(n_blocks, len(self.rows.blocks)))
        size = int(np.clip(2**15 // max(self.rows.shape[1], 1), 1, 8))
        return [numbers[start : start + size] for start in numbers[::size]]

    def _total(self, summaries: dict[str, Any], n_blocks: int, text: str) -> dict[str, Array]:
        totals: dict[str, Array] = {}
        if summaries:
            shared = self._shared_rows, self.workers.share(_Summaries(summaries))
            chunks = self._chunks(n_blocks)
            for part in self.workers.map(_summarise, chunks, *shared, description=text):
                _accumulate(totals, part)
        return totals


class _Summaries:
    """Functions of a block, boxed so that Dask does not take them for a graph."""

    def __init__(self, functions: dict[str, Callable[[Array], Array]]) -> None:
        self.functions = functions


def _summarise(numbers: Sequence[int], rows: NullRows, summaries: _Summaries) -> dict[str, Array]:
    totals: dict[str, Array] = {}
    for number in numbers:
        block = rows.block(number)
        _accumulate(totals, {key: summary(block) for key, summary in summaries.functions.items()})
    return totals


def _accumulate(totals: dict[str, Array], part: dict[str, Array]) -> None:
    for key, value in part.items():
        totals[key] = totals[key] + value if key in totals else value


def _blocks(numbers: Sequence[int], rows: NullRows) -> list[Array]:
    return [rows.block(number) for number in numbers]


def usable_null(P: Any, min_columns: int) -> tuple[Array, Array]:
    """Return a user's null p-values without NaN, and which columns they keep."""
    values = check_unit_values(P, "P")
    if values.ndim != 2:
        raise ValueError(
            f"P must be a 2D matrix of null p-values with one resample in each row, got shape "
            f"{values.shape}. Make one with permutation_pvalues(X, y).null."
        )
    if values.shape[1] == 0:
        raise ValueError(
            f"P has 0 feature(s) (shape={values.shape}) while a minimum of 1 is required."
        )
    missing = np.isnan(values)
    testable = np.asarray(~missing.all(axis=0))
    if missing.any():
        complete = ~missing[:, testable].any(axis=1)
        if not complete.all():
            warnings.warn(
                f"{np.sum(~complete)} of {len(values)} rows of P hold NaN in a testable column "
                "and are left out.",
                stacklevel=3,
            )
        values = values[np.ix_(complete, testable)]
    if len(values) < 2 or values.shape[1] < min_columns:
        raise ValueError(
            f"P needs at least 2 rows and {min_columns} column(s) without NaN, got "
            f"{len(values)} sample(s) and {values.shape[1]} feature(s). "
            "Make null p-values with permutation_pvalues(X, y).null."
        )
    return values, testable


def with_untestable(P: Array, testable: Array) -> Array:
    """Put the untestable columns back, as NaN."""
    if testable.all():
        return P
    padded = np.full((*P.shape[:-1], len(testable)), np.nan)
    padded[..., testable] = P
    return padded
