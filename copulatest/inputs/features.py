"""The user's X, read a panel of columns at a time so that it is never copied as a whole."""

import numpy as np
from scipy import sparse

from copulatest._validation import Array, as_floats, first_position, is_pandas
from copulatest.inputs.containers import Matrix, column_labels, is_frame

# A panel of this many values, 2 MB, stays in the processor's cache.
_PANEL_VALUES = 2**18
_PANEL_WIDTHS = 16, 2048


class Features:
    """Any container of samples by features."""

    def __init__(self, X: Matrix) -> None:
        self.labels = column_labels(X) if is_frame(X) else None
        sparse_frame = is_frame(X) and hasattr(X, "sparse")
        if is_frame(X) and sparse_frame and all(dtype.fill_value == 0 for dtype in X.dtypes):
            X = X.sparse.to_coo()
        self.is_sparse = sparse.issparse(X)
        values: sparse.sparray = X if self.is_sparse or np.ma.isMaskedArray(X) else self._dense(X)
        if values.ndim != 2:
            raise ValueError(
                f"X must be a 2D array of samples by features, got shape {values.shape}. "
                "Reshape your data."
            )
        self.shape: tuple[int, int] = values.shape
        if 0 in self.shape:
            empty = "feature(s)" if self.shape[0] else "sample(s)"
            raise ValueError(
                f"X has 0 {empty} (shape={self.shape}) while a minimum of 1 is required."
            )
        if values.dtype.kind == "c":
            raise ValueError("Complex data not supported in X.")
        self.values = sparse.csc_array(values) if self.is_sparse else values

    def panels(self, columns: Array) -> list[Array]:
        """Split column numbers into panels that fit in the processor's cache."""
        width = int(np.clip(_PANEL_VALUES // self.shape[0], *_PANEL_WIDTHS))
        return [columns[start : start + width] for start in range(0, len(columns), width)]

    def read(self, columns: Array) -> Array:
        """Return these columns as a new float64 array, with NaN where a value is missing."""
        adjacent = columns[-1] - columns[0] == len(columns) - 1
        part = self.values[:, slice(columns[0], columns[-1] + 1) if adjacent else columns]
        panel = np.array(as_floats(part.toarray() if self.is_sparse else part, "X"), order="C")
        if np.isinf(panel).any():
            row, column = first_position(np.isinf(panel))
            raise ValueError(
                f"X holds infinity in row {row}, column {self._name(columns[column])}."
            )
        return panel

    def _dense(self, X: Matrix) -> Array:
        values = np.asarray(X)
        if values.ndim != 2 or values.dtype.kind in "biufc":
            return values
        if is_pandas(X):
            values = np.where(X.isna(), np.nan, values.astype(object))
        elif isinstance(X, list | tuple):
            values = np.array(X, dtype=object)  # or one text would turn every number into text
        for column, entries in enumerate(values.T):
            odd = [x for x in entries if isinstance(x, str | bytes) or hasattr(x, "isoformat")]
            if odd or values.dtype.kind in "mM":
                example = (odd or entries)[0]
                raise ValueError(
                    f"X must hold numbers, but column {self._name(column)} holds {example!r}."
                )
        return as_floats(values, "X")

    def _name(self, column: int) -> str:
        return str(column) if self.labels is None else repr(self.labels[column])
