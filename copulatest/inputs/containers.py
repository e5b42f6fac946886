"""The kinds of table that users bring, recognised without importing their libraries."""

from typing import TYPE_CHECKING, TypeAlias, TypeGuard, Union

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from copulatest._validation import Array, is_pandas

if TYPE_CHECKING:
    import pandas as pd

Matrix: TypeAlias = Union[ArrayLike, "pd.DataFrame", sparse.sparray, sparse.spmatrix]
# What goes in as a pandas series comes out as one.
Vector: TypeAlias = Union[Array, "pd.Series"]


def is_frame(data: object) -> TypeGuard["pd.DataFrame"]:
    """Tell a frame of pandas or polars. A series with the label "columns" is none."""
    return hasattr(type(data), "columns")


def is_series(data: object) -> TypeGuard["pd.Series"]:
    """Tell a pandas series."""
    return is_pandas(data) and not is_frame(data)


def column_labels(data: object) -> Array | None:
    """Return a frame's column names, or the index of a pandas series."""
    if is_frame(data):
        labels = data.columns
    elif is_series(data):
        labels = data.index
    else:
        return None
    return np.fromiter(labels, dtype=object, count=len(labels))


def has_names(data: object) -> bool:
    """Whether there are labels other than the numbers 0, 1, 2... that pandas gives by default."""
    labels = column_labels(data)
    return labels is not None and list(labels) != list(range(len(labels)))
