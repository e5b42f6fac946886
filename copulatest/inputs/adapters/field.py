"""A field: an array of any dimensions, some of which hold the samples."""

from math import prod
from typing import Any

import numpy as np
import pandas as pd

from copulatest._utils.containers import is_data_array, is_dataset, is_frame, with_plain_indexes
from copulatest._utils.memory import check_results
from copulatest._utils.validation import Array
from copulatest._utils.warnings import repeat, withheld
from copulatest._utils.words import list_choices
from copulatest.inputs.adapters import array
from copulatest.inputs.adapters.labelled import joined, read_labelled, taken
from copulatest.inputs.conventions import Decode, decoder
from copulatest.inputs.features import N_LEARNED, Axes, Features
from copulatest.inputs.grid import Grid
from copulatest.inputs.lazy import Scratch, in_chunks, is_lazy
from copulatest.inputs.remote import Remote, RemoteFeatures
from copulatest.inputs.table import Table, make_table
from copulatest.inputs.times import steps_of

_BYTES_FOR_A_CELL = 400  # even one of land, for its row of the table


def is_field(X: Any) -> bool:
    """Tell a DataArray, a variable of netCDF4, and an array that is lazy or has over two axes."""
    if is_dataset(X):
        names = list(X.data_vars)
        raise ValueError(
            f"X is a Dataset, whose variables are {list_choices(names) or 'none'}. Pass one of "
            f"them, such as X[{max(names, key=lambda name: X[name].size, default='name')!r}]."
        )
    ndim = getattr(X, "ndim", 0)
    return (
        ndim > 2 or (ndim == 2 and is_lazy(X)) or (ndim > 0 and (is_data_array(X) or _is_netcdf(X)))
    )


def unwrap(X: Any, layer: None, no_features: object) -> Features:
    """Return the values for an estimator, which takes two dimensions and no labels from them."""
    if X.ndim != 2:
        return Features(X)  # to be refused
    X = loaded(X)
    axes = None
    if is_data_array(X):
        axes = Axes(X.dims, X[X.dims[1]].to_numpy() if X.dims[1] in X.coords else None)
    decode, masking = _decoder(X)
    return Features(decode(np.asanyarray(X)), axes=axes, masking=masking)


def read_table(X: Any, layer: None, design: dict[str, Any]) -> Table:
    """Read the cells as features, with a design that may name coordinates or carry labels."""
    X, axis, index, units, described = loaded(X), 0, None, "", {}
    if np.isnan(X.shape).any():
        raise ValueError(
            "X has chunks of unknown size, as after Dask has picked values by a mask. Call "
            "compute_chunk_sizes() on that array first."
        )
    if X.dtype.kind in "mM":
        raise ValueError(
            "X holds dates or spans of time, and a test needs numbers. Divide spans by their unit, "
            "as in X / numpy.timedelta64(1, 'D'), or open the file with decode_timedelta=False."
        )
    given, is_joined = X, False
    if is_data_array(X):
        units, dims = str(X.attrs.get("units", "")).strip(), X.dims
        X, axis, index, design = read_labelled(
            X if design["time"] is None else in_chunks(X), design
        )
        is_joined = X.dims[axis] not in dims
        described = {name: x for name, x in X.coords.items() if x.dims == (X.dims[axis],)}
    _check_length(X, axis, design)
    check_results(prod(X.shape) // max(X.shape[axis], 1), _BYTES_FOR_A_CELL)
    grid = Grid.of(X, axis)
    told: dict[str, Any] = {
        "sample_labels": index,
        "is_field": X.ndim > 2 or is_data_array(X),
        "is_physical": X.ndim > 2 or bool(units),
        "units": units,
    }
    unread = Features(np.broadcast_to(np.nan, (X.shape[axis], int(np.prod(grid.shape)))), **told)

    def table_of(features: Features, used: Array) -> Table:
        if used.all() or not used.any():
            return make_table(X, features, design, described)
        rows = np.flatnonzero(used)
        own = {name: None if x is None else taken(x, rows) for name, x in design.items()}
        columns = {name: np.asarray(x)[rows] for name, x in described.items()}
        return make_table(X, features.take(rows), own, columns)

    # An ensemble has empty samples where a member is missing or short, and so may its design.
    is_padded = is_joined or (design["subjects"] is not None and design["time"] is not None)
    used = _described_samples(design, X.shape[axis]) if is_joined else np.ones(X.shape[axis], bool)
    with withheld() as doubts:  # before the values are read, which can take an hour
        table = table_of(array.checked(unread), used)
    decode, told["masking"] = _decoder(given)
    values = _values(X, axis, decode, table)
    features = array.checked(
        (RemoteFeatures if isinstance(values, Remote) else Features)(values, **told)
    )
    if is_padded and not np.array_equal(features.survey.has_values, used):
        # Only the values show these samples to be empty, and the design without them is another.
        return table_of(features, features.survey.has_values)._replace(grid=grid)
    repeat(doubts)
    rows = table.features.rows
    return table._replace(features=features if rows is None else features.take(rows), grid=grid)


def _values(X: Any, axis: int, decode: Decode, table: Table) -> Array | Scratch | Remote:
    """Return the values as samples by features. With time, one pass over each cell is its test."""
    if not (is_lazy(X) and X.dtype.kind in "biuf"):
        return decode(_flat(X, axis))
    time, subjects = table.samples.time, table.samples.subjects
    if time and not (table.by or subjects):
        steps_of(time)
    if time and X.chunks is not None:
        return Remote(X.data if is_data_array(X) else X, axis, decode, 0 if subjects else N_LEARNED)
    return Scratch(X, axis, decode)


def _described_samples(design: dict[str, Any], n: int) -> Array:
    """Return the samples for which no argument is missing."""
    given = (np.reshape(pd.isna(np.asarray(x)), (n, -1)) for x in design.values() if x is not None)
    return np.sum(np.hstack(list(given)), axis=1) == 0


def read_cells(X: Any, grid: Grid, columns: Array) -> Features | None:
    """Return some cells without loading the others, or None if X does not lie on this grid."""
    X, places = loaded(X), np.unravel_index(columns, grid.shape)
    decode, _ = _decoder(X)
    if is_data_array(X) and len(others := [x for x in X.dims if x not in grid.dims]) > 1:
        X = joined(X, others)
    if is_data_array(X) and tuple(map(X.sizes.get, grid.dims)) == grid.shape:
        cells = {dim: type(X)(x, dims="_cell") for dim, x in zip(grid.dims, places, strict=True)}
        values = _flat(X.isel(cells).transpose(..., "_cell"), 0)
    elif np.shape(X)[1:] == grid.shape:
        series = [_flat(X[(slice(None), *place)], 0) for place in zip(*places, strict=True)]
        values = np.ma.hstack(series)
    else:
        return None
    return array.checked(Features(decode(values)))


def _is_netcdf(X: Any) -> bool:
    return hasattr(type(X), "ncattrs")


def loaded(X: Any) -> Any:
    """Return a variable of netCDF4 with NaN where it masks values, and a series as one feature."""
    if _is_netcdf(X):
        values = X[...]
        X = np.ma.filled(values.astype(np.promote_types(values.dtype, np.float32)), np.nan)
    X = with_plain_indexes(X)
    if getattr(X, "ndim", 2) != 1:
        return X
    return X.expand_dims("feature", axis=1) if is_data_array(X) else X[:, None]


def _decoder(X: Any) -> tuple[Decode, str]:
    return decoder(X) if is_data_array(X) else (np.asanyarray, "")


def _flat(X: Any, axis: int) -> Array:
    values = np.moveaxis(np.asanyarray(X), axis, 0)
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def _check_length(X: Any, axis: int, design: dict[str, Any]) -> None:
    """Name the axis that seems to hold the samples, before a lazy field is read."""
    for argument in ("y", "time"):
        value = design[argument]
        n = len(value) if is_frame(value) or np.ndim(value) == 1 else X.shape[axis]
        if n != X.shape[axis] and n in X.shape and X.ndim > 2:
            other = X.shape.index(n)
            remedy = f"numpy.moveaxis(X, {other}, 0)"
            if is_data_array(X):
                remedy = f"X.transpose({X.dims[other]!r}, ...)"
            raise ValueError(
                f"X has the shape {X.shape} and so {X.shape[axis]} samples, but {argument} has "
                f"{n}. The samples must come first: pass {remedy}."
            )
