"""The kinds of table that users bring, recognised without importing their libraries."""

from typing import Any, Protocol, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from copulatest._utils.validation import Array, is_pandas


class AnnData(Protocol):
    """What is read of anndata's class of this name."""

    X: sparse.sparray | None
    obs_names: pd.Index
    var: pd.DataFrame


Matrix: TypeAlias = ArrayLike | pd.DataFrame | sparse.sparray | sparse.spmatrix | AnnData
# What goes in as a pandas series comes out as one.
Vector: TypeAlias = Array | pd.Series


def is_frame(data: object) -> TypeGuard[pd.DataFrame]:
    """Tell a frame of pandas or polars. A series with the label "columns" is none."""
    return hasattr(type(data), "columns")


def is_pandas_frame(data: object) -> bool:
    """Tell a pandas frame from the lazy tables of anndata, which imitate one."""
    return hasattr(type(data), "select_dtypes")


def is_series(data: object) -> TypeGuard[pd.Series]:
    """Tell a pandas series."""
    return is_pandas(data) and not is_frame(data)


def is_anndata(data: object) -> TypeGuard[AnnData]:
    """Tell an AnnData object, or its `raw`."""
    return hasattr(type(data), "var_names") and hasattr(type(data), "obs_names")


def is_data_array(data: object) -> bool:
    """Tell a DataArray of xarray."""
    return hasattr(type(data), "coords") and hasattr(type(data), "variable")


def is_dataset(data: object) -> bool:
    """Tell a Dataset of xarray."""
    return hasattr(type(data), "data_vars")


def from_arrow(data: Any) -> Any:
    """Return a table of pyarrow as a frame of pandas, and anything else as it is."""
    is_arrow = hasattr(type(data), "column_names") and hasattr(type(data), "to_pandas")
    return data.to_pandas() if is_arrow else data


def check_loaded(data: object, name: str) -> None:
    """Refuse a LazyFrame of polars or a lazy AnnData, which hold no values yet."""
    if is_anndata(data) and not is_pandas_frame(data.var):
        raise ValueError(
            f"{name} is a lazy AnnData, which holds no values yet. Pass {name}.to_memory()."
        )
    if is_frame(data) and hasattr(type(data), "collect"):
        raise ValueError(
            f"{name} is a lazy frame, which holds no values yet. Pass {name}.collect()."
        )


def label_names(data: object) -> tuple[object, ...]:
    """Return the names of the levels of a pandas object's labels."""
    if not is_pandas(data):
        return (None,)
    return tuple((data.columns if is_frame(data) else data.index).names)


def column_labels(data: object) -> Array | None:
    """Return a frame's column names, or the index of a pandas series."""
    if is_frame(data):
        labels = data.column_names if hasattr(type(data), "column_names") else data.columns
    elif is_series(data):
        labels = data.index
    else:
        return None
    if getattr(labels, "nlevels", 1) > 1:  # whose tuples would hold NumPy's numbers, and print them
        labels = list(
            zip(*(labels.get_level_values(i).tolist() for i in range(labels.nlevels)), strict=True)
        )
    return np.fromiter(labels, dtype=object, count=len(labels))


def row_labels(data: object) -> pd.Index | None:
    """Return the index of a pandas object, or the names of an AnnData's samples."""
    if is_anndata(data):
        return data.obs_names
    return data.index if is_pandas(data) else None


def has_names(data: object) -> bool:
    """Whether there are labels other than the numbers 0, 1, 2... that pandas gives by default."""
    labels = column_labels(data)
    return labels is not None and list(labels) != list(range(len(labels)))


def with_plain_indexes(data: Any) -> Any:
    """Return a DataArray with the indexes of pandas alone, where it has such as an NDPointIndex."""
    if not is_data_array(data):
        return data
    own = [name for name, index in data.xindexes.items() if not hasattr(index, "index")]
    plain = {name: data[name].variable.to_base_variable().compute() for name in own}
    return data.drop_vars(own).assign_coords(plain) if own else data
