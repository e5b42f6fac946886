"""The arguments that go with a DataArray: their values, in the order of its samples."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulatest._utils.containers import is_data_array, is_dataset, row_labels, with_plain_indexes
from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_choices
from copulatest.inputs.adapters.dimensions import (
    Design,
    dim_of_plain,
    doubt_feature_dims,
    is_variable,
    sample_dims,
)
from copulatest.inputs.conventions import decoder
from copulatest.inputs.labels import find_labels
from copulatest.inputs.variables import ONE_Y

SAMPLE = "_sample"  # the dimension into which several are joined


def read_labelled(X: Any, design: dict[str, Any]) -> tuple[Any, int, pd.Index | None, Design]:
    """Return X with one axis of samples, that axis, their labels, and the design in their order."""
    design = {
        name: _coordinates(X, with_plain_indexes(value), name) for name, value in design.items()
    }
    dims = sample_dims(X, design)
    doubt_feature_dims(X, dims, design["y"])
    if len(dims) > 1:
        design = {name: _over(X, dims, value, name) for name, value in design.items()}
        labels = pd.MultiIndex.from_product([X.get_index(dim).to_flat_index() for dim in dims])
        return (X := joined(X, dims)), X.dims.index(SAMPLE), labels, design
    axis = X.dims.index(dim := dims[0])
    # Tables of samples by features are matched by position, as pandas' are.
    is_table = X.ndim == 2 and axis == 0 and design["time"] is None
    design = {name: _along(X, dim, value, name, is_table) for name, value in design.items()}
    return X, axis, None if is_table else X.indexes.get(dim), design


def joined(X: Any, dims: Sequence[Hashable]) -> Any:
    """Return X with these dimensions as one, of which the last runs fastest. It stays lazy."""
    if X.chunks is not None:  # Dask then needs no chunk that holds a whole series
        X = X.chunk(dict.fromkeys(dims[:-1], 1))
    X = X.stack({SAMPLE: list(dims)}, create_index=False).transpose(SAMPLE, ...)
    return X if X.ndim > 1 else X.expand_dims("feature", axis=1)


def _coordinates(X: Any, value: Any, argument: str) -> Any:
    """Return the coordinates that an argument names, or else the argument itself."""
    if isinstance(value, str):
        try:
            return X[value]
        except (KeyError, AttributeError, TypeError):  # the last two for "lat.month"
            name, _, part = value.partition(".")
            if isinstance(index := X.indexes.get(name), pd.DatetimeIndex) and hasattr(index, part):
                return X[name].copy(data=np.asarray(getattr(index, part))).rename(part)  # zones
            raise ValueError(
                f"{argument} names the coordinate {value!r}, which X lacks. Its coordinates are "
                f"{list_choices(list(X.coords)) or 'none'}. A part of a date is named as in "
                "'time.month'."
            ) from None
    if is_dataset(value):
        return list(value.data_vars.values())
    if isinstance(value, list | tuple) and all(isinstance(x, str) or is_variable(x) for x in value):
        labels = len(value) in X.shape and not any(
            is_variable(each) or each.partition(".")[0] in X.coords for each in value
        )
        return value if labels else [_coordinates(X, each, argument) for each in value] or None
    return value


def _over(X: Any, dims: Sequence[Hashable], value: Any, argument: str) -> Any:
    """Return an argument as pandas holds it, repeated along the `dims` that it lacks."""
    if value is None:
        return None
    if isinstance(value, list) and all(map(is_data_array, value)):
        return pd.concat([_over(X, dims, each, argument) for each in value], axis=1)
    index = row_labels(value)
    if index is not None and index.nlevels > 1 and set(index.names) <= set(dims):
        value = value.to_xarray()
        return _over(X, dims, _coordinates(X, value, argument), argument)
    sizes = [X.sizes[dim] for dim in dims]
    places = dict(zip(dims, np.indices(sizes).reshape(len(dims), -1), strict=True))
    if not (is_data_array(value) and (own := [dim for dim in value.dims if dim in dims])):
        dim = dim_of_plain(X, dims, value, argument)
        value = _along(X, dim, value, argument, False)
        return taken(value, places[dim])
    for dim in own:
        labels, given = X.indexes.get(dim), value.indexes.get(dim)
        if labels is not None and given is not None and not labels.equals(given):
            places[dim] = places_along(labels, given, dim, argument)[places[dim]]
        elif value.sizes[dim] != X.sizes[dim]:
            raise ValueError(
                f"X has {X.sizes[dim]} along {dim!r}, but {argument} has {value.sizes[dim]}."
            )
    value = value.compute().isel({dim: type(X)(places[dim], dims=SAMPLE) for dim in own})
    return _as_pandas(X, SAMPLE, value, argument, False)


def taken(values: Any, rows: Array) -> Any:
    """Return some rows of an argument, in its own container."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.iloc[rows].reset_index(drop=True)
    is_plain = isinstance(values, list | tuple | range)
    return [values[row] for row in rows] if is_plain else values[rows]


def _along(X: Any, dim: Hashable, value: Any, argument: str, is_table: bool) -> Any:
    """Return a labelled argument as pandas holds it, with one row for each sample of X."""
    if isinstance(value, list) and value and all(map(is_variable, value)):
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
            value = value.iloc[places_along(own, index, dim, argument)]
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
        advice = f" {ONE_Y}" if of_grid and argument == "y" else ""
        raise ValueError(
            f"{argument} needs one value for each sample, and those lie along {dim!r}. It has the "
            f"dimensions {list_choices(value.dims) or 'of a single value'}.{advice}"
        )
    value = value.transpose(dim, ...) if dim in value.dims else value
    index = value.indexes.get(value.dims[0])
    values = value.to_numpy()
    if argument in ("y", "covariates") and value.name not in X.coords:
        values = decoder(value, argument)[0](values)
    if value.ndim == 1:
        series = pd.Series(values, index, name=value.name)
        series.attrs["units"] = value.attrs.get("units", "")
        return series
    return pd.DataFrame(values, index, value.indexes.get(value.dims[1]))


def places_along(own: pd.Index, index: pd.Index, dim: Hashable, argument: str) -> Any:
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
