"""Arrays that are not in memory. Unless they can stay `Remote`, they go into a scratch file.

Null rows of independent samples read X many times. They need whole columns, of which each chunk
may have only a part. So the file holds the values column by column, in tiles that can be mapped.
"""

import shutil
import tempfile
import weakref
from importlib.util import find_spec
from itertools import product
from math import prod
from typing import Any

import numpy as np

from copulatest._utils.containers import is_data_array
from copulatest._utils.validation import Array
from copulatest.inputs.conventions import Decode

# Chunks are computed together up to this size, which gives Dask something to do at once.
_TILE_BYTES = 2**27
_OTHER_FOLDER = (
    "Set the environment variable TMPDIR to a folder with more room, and start Python again."
)


def is_lazy(X: Any) -> bool:
    """Tell an array of Dask, and a DataArray that holds one or may still lie in a large file."""
    if is_data_array(X):
        from_file = {"source", "preferred_chunks"} & set(X.encoding)
        return X.chunks is not None or bool(from_file and X.nbytes > _TILE_BYTES)
    return hasattr(type(X), "compute") and hasattr(type(X), "chunks")


def in_chunks(X: Any) -> Any:
    """Return a DataArray that lies in a large file as one of Dask, if that is installed."""
    if not (is_lazy(X) and X.chunks is None and find_spec("dask")):
        return X
    spans = _tile_spans(X, X.ndim - 1, _TILE_BYTES // X.dtype.itemsize)
    sizes = (tuple(span.stop - span.start for span in each) for each in spans)
    return X.chunk(dict(zip(X.dims, sizes, strict=True)))


def decoded(values: Any, decode: Decode) -> Array:
    """Return real values as floats, with NaN where they are masked."""
    real = decode(np.asanyarray(values))
    return np.ma.filled(np.asanyarray(real, np.promote_types(real.dtype, np.float32)), np.nan)


def decoded_type(X: Any, decode: Decode) -> np.dtype:
    """Return the type of those values."""
    return decoded(np.empty(0, X.dtype), decode).dtype


class Scratch:
    """A lazy array as samples by features. Its samples lie along `axis`."""

    def __init__(self, X: Any, axis: int, decode: Decode = np.asanyarray) -> None:
        self.dtype = decoded_type(X, decode)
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
                tile = decoded(X[(*box[:axis], band, *box[axis:])].compute(), decode)
                if not self._file.tell():  # Dask may compute another type than it declares
                    self.dtype = np.promote_types(self.dtype, tile.dtype)
                self._write(np.ascontiguousarray(np.moveaxis(tile, axis, -1), self.dtype))
                with np.errstate(over="ignore", invalid="ignore"):
                    self._sums[columns] += tile.sum(axis, float).ravel()

    def _write(self, values: Array) -> None:
        try:
            self._file.write(values.data)
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"A lazy X needs a scratch file in {tempfile.gettempdir()}, and writing it failed: "
                f"{error}. {_OTHER_FOLDER}"
            ) from error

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
            f"{free / 1e9:,.1f} GB free. {_OTHER_FOLDER}"
        )
