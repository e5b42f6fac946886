"""Arrays that are not in memory. Each chunk is read once, into a scratch file.

A test needs whole columns, and a file that is chunked by time has a part of every column in each
chunk. So the scratch file holds the values column by column, in tiles that can be mapped alone.
"""

import shutil
import tempfile
import weakref
from collections.abc import Callable
from itertools import product
from math import prod
from typing import Any

import numpy as np

from copulatest._validation import Array
from copulatest.inputs.containers import is_data_array

# Chunks are computed together up to this size, which gives Dask something to do at once.
_TILE_BYTES = 2**27


def is_lazy(X: Any) -> bool:
    """Tell an array of Dask, and a DataArray that holds one or may still lie in a large file."""
    if is_data_array(X):
        from_file = {"source", "preferred_chunks"} & set(X.encoding)
        return X.chunks is not None or bool(from_file and X.nbytes > _TILE_BYTES)
    return hasattr(type(X), "compute") and hasattr(type(X), "chunks")


class Scratch:
    """A lazy array as samples by features. Its samples lie along `axis`."""

    def __init__(self, X: Any, axis: int, decode: Callable[[Array], Array] = np.asanyarray) -> None:
        # A float can hold a masked value's NaN.
        self.dtype = np.promote_types(decode(np.empty(0, X.dtype)).dtype, np.float32)
        grid = np.delete(X.shape, axis)
        self.shape = X.shape[axis], int(prod(grid))
        _check_room(X.size * self.dtype.itemsize)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115, since it lives as long as this object
        weakref.finalize(self, self._file.close)

        spans = _tile_spans(X, axis, _TILE_BYTES // self.dtype.itemsize)
        self._bands, numbers = spans.pop(axis), np.arange(self.shape[1]).reshape(grid)
        # Each column belongs to one box of the grid, and has a place in each tile of that box.
        self._box, self._place = np.empty((2, self.shape[1]), dtype=int)
        self._sums = np.zeros(self.shape[1])
        self._boxes: list[tuple[int, int]] = []  # the first byte, and the number of columns
        for number, box in enumerate(product(*spans)):
            columns = numbers[box].ravel()
            self._box[columns], self._place[columns] = number, np.arange(len(columns))
            self._boxes.append((self._file.tell(), len(columns)))
            for band in self._bands:
                tile = X[(*box[:axis], band, *box[axis:])].compute()
                tile = np.ma.filled(np.asanyarray(decode(np.asanyarray(tile)), self.dtype), np.nan)
                self._file.write(np.ascontiguousarray(np.moveaxis(tile, axis, -1)).data)
                with np.errstate(over="ignore", invalid="ignore"):
                    self._sums[columns] += tile.sum(axis, float).ravel()
        self._file.flush()

    def sum(self, axis: int, dtype: type) -> Array:
        """Return the columns' sums, as an array does for axis 0, without reading them again."""
        return self._sums

    def __getitem__(self, index: tuple[Array | slice, Array | slice]) -> Array:
        """Return some rows of some columns, each a slice or as `numpy.ix_` gives them."""
        rows, columns = (x if isinstance(x, slice) else x.ravel() for x in index)
        boxes, places = self._box[columns], self._place[columns]
        values = np.empty((len(boxes), self.shape[0]), self.dtype)
        for number in np.unique(boxes):
            (start, width), own = self._boxes[number], np.flatnonzero(boxes == number)
            for band in self._bands:
                offset = start + width * band.start * self.dtype.itemsize
                shape = width, band.stop - band.start
                tile = np.memmap(self._file, self.dtype, "r", offset, shape)
                values[own, band] = tile[places[own]]
        return values.T[rows]


def _tile_spans(X: Any, axis: int, most_values: int) -> list[list[slice]]:
    """Return the tiles' spans along each axis. They join whole chunks, along the samples first."""
    chunks = [list(sizes) for sizes in X.chunks or _chunks_of_file(X)]
    for joined in (axis, *reversed(range(X.ndim))):
        across = prod(max(sizes) for other, sizes in enumerate(chunks) if other != joined)
        longest, sizes = most_values // across, chunks[joined][:1]
        for size in chunks[joined][1:]:
            sizes[-1:] = [sizes[-1] + size] if sizes[-1] + size <= longest else [sizes[-1], size]
        chunks[joined] = sizes
    ends = [np.cumsum([0, *sizes]).tolist() for sizes in chunks]
    return [list(map(slice, each[:-1], each[1:])) for each in ends]


def _chunks_of_file(X: Any) -> list[list[int]]:
    """Return the file's own chunks. A file without any is read along its first dimension."""
    own = X.encoding.get("preferred_chunks") or {X.dims[0]: 1}
    return [
        np.diff([*range(0, n, int(np.max(own.get(dim, n)))), n]).tolist()
        for dim, n in X.sizes.items()
    ]


def _check_room(n_bytes: int) -> None:
    folder = tempfile.gettempdir()
    if n_bytes > (free := shutil.disk_usage(folder).free):
        raise OSError(
            f"A lazy X needs a scratch file of {n_bytes / 1e9:,.1f} GB, and {folder} has "
            f"{free / 1e9:,.1f} GB free. Set the environment variable TMPDIR to a folder with more "
            "room, and start Python again."
        )
