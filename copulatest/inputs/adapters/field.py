"""A field: an array of any dimensions, one of which holds the samples."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from copulatest._validation import Array
from copulatest._warnings import warn
from copulatest.inputs.adapters import array
from copulatest.inputs.containers import is_data_array, is_dataset, is_frame, row_labels
from copulatest.inputs.doubts import list_choices
from copulatest.inputs.features import Features
from copulatest.inputs.grid import Grid
from copulatest.inputs.labels import find_labels
from copulatest.inputs.lazy import Scratch, is_lazy
from copulatest.inputs.table import Table, make_table


def is_field(X: Any) -> bool:
    """Tell a DataArray, a lazy array, or an array of more than two dimensions."""
    if is_dataset(X):
        names = list(X.data_vars)
        raise ValueError(
            f"X is a Dataset, whose variables are {list_choices(names) or 'none'}. Pass one of "
            f"them, such as X[{max(names, key=lambda name: X[name].size, default='name')!r}]."
        )
    ndim = getattr(X, "ndim", 0)
    return ndim > 2 or (ndim == 2 and (is_data_array(X) or is_lazy(X)))


unwrap = array.unwrap  # an estimator takes a table of two dimensions, and no labels from it


def read_table(X: Any, layer: None, design: dict[str, Any]) -> Table:
    """Read the cells as features, with a design that may name coordinates or carry labels."""
    axis, index, units, described = 0, None, "", {}
    if is_data_array(X):
        design = {name: _coordinates(X, value, name) for name, value in design.items()}
        axis = _samples_axis(X, design)
        dim = X.dims[axis]
        # Tables of samples by features are matched by position, as pandas' are.
        is_table = X.ndim == 2 and axis == 0 and design["time"] is None
        design = {name: _along(X, dim, value, name, is_table) for name, value in design.items()}
        index = None if is_table else X.indexes.get(dim)
        units = str(X.attrs.get("units", ""))
        described = {name: each for name, each in X.coords.items() if each.dims == (dim,)}
    _check_length(X, axis, design)
    values = (
        Scratch(X, axis) if is_lazy(X) and X.size and X.dtype.kind in "biuf" else _flat(X, axis)
    )
    has_land = X.ndim > 2 or is_data_array(X)
    features = Features(values, sample_labels=index, is_field=has_land, units=units)
    return make_table(X, array.checked(features), design, described)._replace(grid=Grid.of(X, axis))


def read_cells(X: Any, grid: Grid, columns: Array) -> Features | None:
    """Return some cells without loading the others, or None if X does not lie on this grid."""
    places = np.unravel_index(columns, grid.shape)
    if is_data_array(X) and tuple(map(X.sizes.get, grid.dims)) == grid.shape:
        cells = {dim: type(X)(x, dims="_cell") for dim, x in zip(grid.dims, places, strict=True)}
        return array.checked(Features(_flat(X.isel(cells).transpose(..., "_cell"), 0)))
    if np.shape(X)[1:] != grid.shape:
        return None
    series = [_flat(X[(slice(None), *place)], 0) for place in zip(*places, strict=True)]
    return array.checked(Features(np.ma.hstack(series)))


def _flat(X: Any, axis: int) -> Array:
    values = np.moveaxis(np.asanyarray(X), axis, 0)
    return values.reshape(len(values), int(np.prod(values.shape[1:])))


def _coordinates(X: Any, value: Any, argument: str) -> Any:
    """Return the coordinates that an argument names, or else the argument itself."""
    if isinstance(value, str):
        try:
            return X[value]
        except (KeyError, AttributeError, TypeError):  # the last two for "lat.month"
            raise ValueError(
                f"{argument} names the coordinate {value!r}, which X lacks. Its coordinates are "
                f"{list_choices(list(X.coords)) or 'none'}. A part of a date is named as in "
                "'time.month'."
            ) from None
    if is_dataset(value):
        return list(value.data_vars.values())
    if isinstance(value, list | tuple) and all(isinstance(x, str) or _is_series(x) for x in value):
        labels = len(value) in X.shape and not any(
            _is_series(each) or each.partition(".")[0] in X.coords for each in value
        )
        return value if labels else [_coordinates(X, each, argument) for each in value] or None
    return value


def _is_series(value: Any) -> bool:
    return is_data_array(value) and value.ndim == 1 and value.size > 1


def _samples_axis(X: Any, design: dict[str, Any]) -> int:
    for value in (design["time"], design["y"]):
        first = value[0] if isinstance(value, list) and value else value
        index = row_labels(first)
        dims = first.dims if is_data_array(first) else () if index is None else index.names
        shared = [dim for dim in dims if dim in X.dims]
        # Without labels or an equal length, a name such as dim_0 is shared by accident.
        if len(shared) == 1 and (shared[0] in X.indexes or X.sizes[shared[0]] in first.shape):
            return int(X.dims.index(shared[0]))
    return 0


def _along(X: Any, dim: Hashable, value: Any, argument: str, is_table: bool) -> Any:
    """Return a labelled argument as pandas holds it, with one row for each sample of X."""
    if isinstance(value, list) and value and all(map(_is_series, value)):
        return pd.concat([_along(X, dim, each, argument, is_table) for each in value], axis=1)
    keeps_index = is_table and not is_data_array(value)  # to be checked against the other arguments
    if is_data_array(value):
        value = _as_pandas(X, dim, value, argument, is_table)
    index, own = row_labels(value), X.indexes.get(dim)
    if index is None:
        return value
    unlabelled = isinstance(index, pd.RangeIndex) and index.name is None
    if own is not None and not unlabelled and not own.equals(index):
        if not (is_table and len(index) == len(own)):
            value = value.iloc[_places(own, index, dim, argument)]
        elif index.name == dim:
            warn(
                "indexes differ",
                f"The labels of X and {argument} along {dim!r} differ, and their rows are matched "
                f"by position. To match them by label, pass {argument}.loc[X[{dim!r}].values].",
                about=argument,
            )
    return value if keeps_index else value.reset_index(drop=True)


def _as_pandas(X: Any, dim: Hashable, value: Any, argument: str, is_table: bool) -> Any:
    value = value.squeeze([each for each, n in value.sizes.items() if n == 1 and each != dim])
    of_grid = [each for each in value.dims if each in X.dims and each != dim]
    if (of_grid and not (is_table and len(value) == len(X))) or value.ndim not in (1, 2):
        raise ValueError(
            f"{argument} needs one value for each sample, and those lie along {dim!r}. It has the "
            f"dimensions {list_choices(value.dims) or 'of a single value'}."
        )
    value = value.transpose(dim, ...) if dim in value.dims else value
    index = value.indexes.get(value.dims[0])
    if value.ndim == 1:
        series = pd.Series(value.to_numpy(), index, name=value.name)
        series.attrs["units"] = value.attrs.get("units", "")
        return series
    return pd.DataFrame(value.to_numpy(), index, value.indexes.get(value.dims[1]))


def _places(own: pd.Index, index: pd.Index, dim: Hashable, argument: str) -> Any:
    """Return where an argument's index has each label of X."""
    by_position = f"If its values are in the order of X, pass {argument}.to_numpy()."
    if not index.is_unique:
        raise ValueError(
            f"{argument} has the label {index[index.duplicated()][0]} more than once, so it cannot "
            f"be matched with X along {dim!r}. {by_position}"
        )
    places = find_labels(own, index)
    if np.any(places < 0):
        remedy = f"Cut X to the part that both cover, with X.sel({dim}=slice(first, last))."
        if np.all(places < 0):
            remedy = (
                "If both stamp the same months or years on other days, give them the same stamps, "
                f"as resample({dim}='MS').mean() does for months."
            )
        raise ValueError(
            f"{argument} lacks {np.sum(places < 0):,} of the {len(own):,} labels that X has along "
            f"{dim!r}, such as {own[places.argmin()]}. X has {_span(own)}, and {argument} has "
            f"{_span(index)}. {remedy} {by_position}"
        )
    return places


def _span(index: pd.Index) -> str:
    calendar = getattr(index[0], "calendar", None) if len(index) else None
    shown = [*index[:2], "...", index[-1]] if len(index) > 3 else index
    return ", ".join(map(str, shown)) + (f" in the calendar {calendar!r}" if calendar else "")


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
