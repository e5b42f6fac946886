"""A lazy array that stays where Dask computes it. Only results and a few columns come back."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, repeat
from typing import Any, TypeVar

import numpy as np

from copulatest._utils.blas import ONE_BLAS_THREAD
from copulatest._utils.memory import memory_limit
from copulatest._utils.parallel import Workers, as_worker, send_once
from copulatest._utils.validation import Array
from copulatest.inputs.conventions import Decode
from copulatest.inputs.features import Features
from copulatest.inputs.lazy import Scratch, decoded, decoded_type, is_lazy

T = TypeVar("T")

_BLOCK_BYTES = 2**25  # of whole columns in one task
# If every chunk has a part of every column, all of X must be held before one column is whole. A
# cluster spills that to its disks. Without one, X is read again for each band of columns, which
# holds at most these shares of X and of the memory.
_SHARE_OF_X, _SHARE_OF_MEMORY, _FEWEST_BLOCKS = 1 / 4, 1 / 16, 2


class Remote:
    """An array of Dask as samples by features. Its samples lie along `axis`.

    Getting any column may cost a pass over all chunks, so those that were fetched are held. A
    sample of `n_sampled` columns will be asked for, which can so come with the first that are.
    """

    def __init__(self, X: Any, axis: int, decode: Decode, n_sampled: int) -> None:
        self._flat = flattened(np.moveaxis(X, axis, 0))
        self._decode, self.n_sampled = decode, n_sampled
        self.shape, self.dtype = self._flat.shape, decoded_type(X, decode)
        self.held: dict[int, Array] = {}

    def lacks(self, columns: Array) -> bool:
        """Return whether any of these columns is not held."""
        return not all(column in self.held for column in columns.tolist())

    def fetch(self, columns: Array) -> None:
        """Hold these columns too."""
        if (new := np.setdiff1d(columns, list(self.held))).size:
            values = decoded(self._columns(new).compute(), self._decode)
            self.held.update(zip(new.tolist(), np.ascontiguousarray(values.T), strict=True))

    def __getitem__(self, index: tuple[Array | slice, Array | slice]) -> Array:
        """Return some rows of some columns, each a slice or as `numpy.ix_` gives them."""
        rows, columns = (x if isinstance(x, slice) else x.ravel() for x in index)
        if isinstance(columns, slice):
            columns = np.arange(*columns.indices(self.shape[1]))
        if self.lacks(columns):
            self.fetch(columns)
        return np.array([self.held[column] for column in columns.tolist()]).T[rows]

    def map(self, function: Callable[[Array, Array], T], panels: Sequence[Array]) -> list[T]:
        """Return function(values, columns) for each panel of columns, computed by Dask."""
        import dask

        size = max(_BLOCK_BYTES // (self.shape[0] * self.dtype.itemsize * len(panels[0])), 1)
        job, client = _Job(function, self._decode, _in_parts(panels, size)), _cluster()
        sent = send_once(client, job) if client else dask.delayed(job, traverse=False)
        is_whole = self._flat.numblocks[0] == 1  # so a block comes from neighbouring chunks alone
        in_a_band = len(job.blocks) if client or is_whole else self._blocks_in_a_band()
        results: list[T] = []
        for band in _in_parts(range(len(job.blocks)), in_a_band):
            blocks = [np.concatenate(job.blocks[number]) for number in band]
            chunks, method = (-1, tuple(map(len, blocks))), "tasks" if is_whole else None
            values = self._columns(np.concatenate(blocks)).rechunk(chunks, method=method)
            tasks = map(dask.delayed(_run), repeat(sent), band, values.to_delayed().ravel())
            results += chain.from_iterable(dask.compute(*tasks))
        return results

    def in_a_file(self) -> Scratch:
        """Copy all values to this machine."""
        return Scratch(self._flat, 0, self._decode)

    def _columns(self, columns: Array) -> Any:
        is_range = columns[-1] - columns[0] == len(columns) - 1
        return self._flat[:, slice(columns[0], columns[-1] + 1) if is_range else columns]

    def _blocks_in_a_band(self) -> int:
        most = min(_SHARE_OF_X * self._flat.nbytes, _SHARE_OF_MEMORY * memory_limit())
        return max(round(most / _BLOCK_BYTES), _FEWEST_BLOCKS)


class RemoteFeatures(Features):
    """Features whose values are a `Remote`, so that many columns must be reached with `map`."""

    @property
    def is_lazy(self) -> bool:
        """True."""
        return True

    def read(self, columns: Array) -> Array:
        """Return these columns. If that takes a pass, it fetches the usual samples too."""
        if self.values.lacks(self._in_values(columns)):
            self.values.fetch(self._in_values(np.r_[columns, self._usual_samples()]))
        return super().read(columns)

    def map(
        self,
        function: Callable[[Array], T],
        columns: Array | None = None,
        workers: Workers | None = None,
    ) -> list[T]:
        """Let Dask apply the function to each panel."""
        panels = self.panels(np.arange(self.shape[1]) if columns is None else columns)
        empty = replace(self, values=None, labels=None, rows=None, columns=None, ranks=None)
        on_part = partial(empty._on_part, function, self.rows)
        return self.values.map(on_part, list(map(self._in_values, panels))) if panels else []

    def in_memory(self) -> Features:
        """Fetch all values."""
        return self._holding(self.values[:, :])

    def at_hand(self) -> Array:
        """Return the columns that are held, if there are any."""
        return np.array(sorted(self.values.held)) if self.values.held else super().at_hand()

    def cheap_panels(self) -> Iterator[Array]:
        """Read a sample, since each panel would cost a pass."""
        return iter([self.read_some()])

    def with_gaps(self) -> Array:
        """Return the columns that lack a value."""
        return np.flatnonzero(self.survey.sizes < self.shape[0])

    def _on_part(
        self, function: Callable[[Array], T], rows: Array | None, part: Array, columns: Array
    ) -> T:
        return function(self._as_panel(part if rows is None else part[rows], columns))

    def _usual_samples(self) -> Array:
        """Return the columns that the checks and the prior are likely to ask for."""
        kept = np.flatnonzero(self.varying) if self.columns is None else np.arange(self.shape[1])
        if not (size := self.values.n_sampled):
            return self.judged(kept)
        ranked = self.in_own_order() if self.ranks is None else self
        return np.r_[ranked.judged(kept), ranked.sampled(kept, size)]


class _Job:
    """A function for the panels of each block. Dask does not look inside such an object."""

    def __init__(
        self, function: Callable[[Array, Array], Any], decode: Decode, blocks: list[Sequence[Array]]
    ) -> None:
        self.function, self.decode, self.blocks = function, decode, blocks
        self.caller = ONE_BLAS_THREAD.process

    def on_block(self, number: int, values: Array) -> list[Any]:
        panels = self.blocks[number]
        parts = np.split(values, np.cumsum(list(map(len, panels)))[:-1], axis=1)
        return [
            self.function(decoded(x, self.decode), y) for x, y in zip(parts, panels, strict=True)
        ]


def _run(job: _Job, number: int, values: Array) -> list[Any]:
    return as_worker(job.caller, job.on_block, number, values)


def flattened(X: Any) -> Any:
    """Join the axes of the grid. Left to itself, a cluster would send X through its disks."""
    if X.ndim > 2 and is_lazy(X) and X.numblocks[-1] > 1:
        chunks = dict.fromkeys(range(1, X.ndim - 2), 1) | {X.ndim - 2: "auto", X.ndim - 1: -1}
        X = X.rechunk(chunks, method="tasks")
    return X.reshape(len(X), -1)


def _cluster() -> Any:
    """Return the client of the cluster on which Dask would compute, or None."""
    import dask

    if dask.config.get("scheduler", None) not in ("dask.distributed", "distributed"):
        return None
    from dask.distributed import get_client

    return get_client()


def _in_parts(items: Sequence[T], size: int) -> list[Sequence[T]]:
    return [items[start : start + size] for start in range(0, len(items), size)]
