"""The arguments that go with a DataArray: their dimension, and their order by its labels."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from copulatest._warnings import warn
from copulatest.inputs.containers import is_data_array, is_dataset, row_labels
from copulatest.inputs.conventions import decoder
from copulatest.inputs.doubts import list_choices
from copulatest.inputs.grid import is_geographic
from copulatest.inputs.labels import find_labels
from copulatest.inputs.variables import ONE_Y


def read_labelled(X: Any, design: dict[str, Any]) -> tuple[int, pd.Index | None, dict[str, Any]]:
    """Return the axis of the samples, their labels, and the design in their order."""
    design = {name: _coordinates(X, value, name) for name, value in design.items()}
    axis = _samples_axis(X, design)
    dim = X.dims[axis]
    if dated := [each for each in _dated_dims(X) if each != dim]:
        warn(
            "dates as features",
            f"The samples lie along {dim!r}, so each date of {dated[0]!r} is a feature of its own. "
            f"If the dates are the samples, pass time={dated[0]!r}.",
        )
    # Tables of samples by features are matched by position, as pandas' are.
    is_table = X.ndim == 2 and axis == 0 and design["time"] is None
    design = {name: _along(X, dim, value, name, is_table) for name, value in design.items()}
    return axis, None if is_table else X.indexes.get(dim), design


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
    if isinstance(value, list | tuple) and all(isinstance(x, str) or _is_series(x) for x in value):
        labels = len(value) in X.shape and not any(
            _is_series(each) or each.partition(".")[0] in X.coords for each in value
        )
        return value if labels else [_coordinates(X, each, argument) for each in value] or None
    return value


def _is_series(value: Any) -> bool:
    return is_data_array(value) and value.ndim == 1 and value.size > 1


def _samples_axis(X: Any, design: dict[str, Any]) -> int:
    """Return the axis that the arguments' labels or values show, else that of the dates, or 0."""
    given = [design["time"], design["y"], *(x for k, x in design.items() if k not in ("time", "y"))]
    given = [x[0] if isinstance(x, list) and x and _is_series(x[0]) else x for x in given]
    for value in given:
        index = row_labels(value)
        dims = value.dims if is_data_array(value) else () if index is None else index.names
        shared = [dim for dim in dims if dim in X.dims]
        # Without labels or an equal length, a name such as dim_0 is shared by accident.
        if len(shared) == 1 and (shared[0] in X.indexes or X.sizes[shared[0]] in value.shape):
            return int(X.dims.index(shared[0]))
    if (time := design["time"]) is not None:
        equal = [x.dims[0] for x in X.coords.values() if x.ndim == 1 and _are_equal(x, time)]
        if equal and X.dims[0] not in equal:
            return int(X.dims.index(equal[0]))
    n = next((len(x) for x in given if x is not None and np.ndim(x)), None)
    dated = [dim for dim in _dated_dims(X) if n in (None, X.sizes[dim])]
    is_place = is_geographic(X.dims[0], X[X.dims[0]].attrs) or X.dims[0] in ("x", "y")
    if len(dated) == 1 and (time is not None or is_place or n not in (None, len(X))):
        return int(X.dims.index(dated[0]))
    return 0


def _are_equal(coordinate: Any, values: Any) -> bool:
    with suppress(TypeError):  # dates of two calendars
        return np.shape(values) == coordinate.shape and bool(
            np.all(coordinate.values == np.asarray(values))
        )
    return False


def _dated_dims(X: Any) -> list[Hashable]:
    def is_dated(dim: Hashable) -> bool:
        first = X.indexes[dim][0]
        return hasattr(first, "year") or " since " in str(X[dim].attrs.get("units", ""))

    return [dim for dim in X.dims if dim in X.indexes and X.sizes[dim] > 1 and is_dated(dim)]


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
        advice = f" {ONE_Y}" if of_grid and argument == "y" else ""
        raise ValueError(
            f"{argument} needs one value for each sample, and those lie along {dim!r}. It has the "
            f"dimensions {list_choices(value.dims) or 'of a single value'}.{advice}"
        )
    value = value.transpose(dim, ...) if dim in value.dims else value
    index = value.indexes.get(value.dims[0])
    values = value.to_numpy()
    if argument in ("y", "covariates") and value.name not in X.coords:
        values = decoder(value, argument)(values)
    if value.ndim == 1:
        series = pd.Series(values, index, name=value.name)
        series.attrs["units"] = value.attrs.get("units", "")
        return series
    return pd.DataFrame(values, index, value.indexes.get(value.dims[1]))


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
