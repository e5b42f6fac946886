"""A y with the shape of X, matched with it by any labels that both have."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from copulatest._utils.containers import (
    column_labels,
    is_anndata,
    is_data_array,
    is_frame,
    row_labels,
)
from copulatest._utils.validation import is_pandas
from copulatest._utils.words import list_choices
from copulatest.inputs.adapters import annotated, array, field, frame
from copulatest.inputs.adapters.labelled import joined, places_along
from copulatest.inputs.conventions import decoder
from copulatest.inputs.doubts import doubt_indexes
from copulatest.inputs.features import Features
from copulatest.inputs.featurewise import FeaturesWithY, OwnY
from copulatest.inputs.grid import SAME_PLACE, find_coordinates, is_geographic
from copulatest.inputs.labels import find_labels, places_of
from copulatest.inputs.lazy import Scratch, in_chunks, is_lazy
from copulatest.inputs.remote import flattened

_REGRID = "Put both on one grid first, as with y.interp_like(X)."


def with_y(
    features: Features, X: Any, y: Any, grid_dims: Sequence[Hashable], time: object
) -> FeaturesWithY:
    """Return the `features` of X with their own y. A DataArray has them along its `grid_dims`."""
    if y is None or np.isscalar(y):
        raise ValueError(f"featurewise=True needs a y of the shape of X, got {y=}.")
    if features.is_sparse or sparse.issparse(y.X if is_anndata(y) else y):
        raise ValueError("featurewise=True takes no sparse matrices. Convert them with toarray().")
    if field.is_field(X) and not (is_frame(y) or is_anndata(y)):
        given = _of_field(field.loaded(X), y, grid_dims)
    else:
        given = OwnY(_of_table(features, X, y, time))
    values = given.values
    values = Scratch(values, 0, given.decode) if is_lazy(values) else given.decode(values)
    own = array.checked(
        Features(values, features.labels, sample_labels=features.sample_labels, title="y")
    )
    return FeaturesWithY.of(features, given, own)


def _of_field(X: Any, y: Any, grid_dims: Sequence[Hashable]) -> OwnY:
    y = field.loaded(y) if field.is_field(y) else np.asanyarray(y)
    y = y[:, None] if y.ndim == 1 and X.shape[1:] == (1,) else y
    given = OwnY(None)
    if is_data_array(y):
        decode, masking = decoder(y, "y")
        name, units = (
            y.name if isinstance(y.name, str) else "",
            str(y.attrs.get("units", "")).strip(),
        )
        given = OwnY(None, decode, name, units, masking)
        y = in_chunks(y)
    if is_data_array(X) and is_data_array(y):
        y = _aligned(X, y, grid_dims)
    _check_shape(X.shape, y.shape)
    if is_data_array(X):
        y = type(X)(y.data if is_data_array(y) else y, dims=X.dims)
        y = joined(y, [dim for dim in X.dims if dim not in grid_dims])
    return given._replace(values=flattened(y.data if is_data_array(y) else y))


def _aligned(X: Any, y: Any, grid_dims: Sequence[Hashable]) -> Any:
    """Return y with the dimensions and labels of X. A longer record is cut."""
    y = y.squeeze([dim for dim, n in y.sizes.items() if n == 1 and dim not in X.dims])
    y = y.expand_dims([dim for dim, n in X.sizes.items() if n == 1 and dim not in y.dims])
    if set(y.dims) != set(X.dims):
        raise ValueError(
            f"With featurewise=True, y needs the dimensions of X, {list_choices(X.dims)}, but it "
            f"has {list_choices(y.dims)}. Average over any members, and rename the rest. {_REGRID}"
        )
    for dim in X.dims:
        own, other = X.indexes.get(dim), y.indexes.get(dim)
        if dim in grid_dims and X.sizes[dim] != y.sizes[dim]:
            raise ValueError(f"X has {X.sizes[dim]} along {dim!r}, and y {y.sizes[dim]}. {_REGRID}")
        if own is not None and other is not None and not own.equals(other):
            places = _cells(own, other) if dim in grid_dims else places_along(own, other, dim, "y")
            if np.any(places < 0):
                raise ValueError(f"y lacks the {dim!r} {own[places.argmin()]} of X. {_REGRID}")
            y = y.isel({dim: places})
    for name in set(X.coords) & set(y.coords) - set(X.dims):  # those of a curved grid
        own, other = X[name].variable, y[name].variable
        if own.dims and set(own.dims) == set(other.dims) <= set(grid_dims) and _are_places(X, name):
            tolerance = SAME_PLACE * np.nanmax(np.abs(own.values))
            if (abs(own - other) > tolerance).any():
                raise ValueError(f"X and y differ in their coordinate {name!r}. {_REGRID}")
    return y.transpose(*X.dims)


def _are_places(X: Any, name: Hashable) -> bool:
    return is_geographic(name, X[name].attrs) and X[name].dtype.kind in "iuf"


def _cells(own: pd.Index, other: pd.Index) -> Any:
    """Return where y has each label of X along the grid, or -1."""
    return find_coordinates(own, other) if other.is_unique else np.full(len(own), -1)


def _of_table(features: Features, X: Any, y: Any, time: object) -> Any:
    """Return the values, with columns and rows in the order of X where both have labels."""
    rows = features.sample_labels, y.obs_names if is_anndata(y) else row_labels(y)
    if (
        is_frame(X)
        and is_frame(y)
        and isinstance(time, str)
        and time in {*X.columns} & {*y.columns}
    ):
        rows = pd.Index(np.asarray(X[time])), pd.Index(np.asarray(y[time]))
    if is_frame(y) and features.labels is not None and column_labels(y) is not None:
        places = places_of(list(features.labels), list(y.columns), "the columns of y")
        y = y.iloc[:, places] if is_pandas(y) else y[:, places.tolist()]
    adapter = annotated if is_anndata(y) else frame if is_frame(y) else array
    own = adapter.unwrap(y, None, None)
    if np.ndim(own.values) != 2:
        _check_shape(features.values.shape, np.shape(own.values))
    values = array.checked(replace(own, title="y")).values
    if is_anndata(y) and features.labels is not None and own.labels is not None:
        values = values[:, places_of(list(features.labels), list(own.labels), "the columns of y")]
    if (places := _rows(*rows)) is not None:
        values = values[places]
    else:
        doubt_indexes(X=X, y=y)
    _check_shape(features.values.shape, values.shape)
    return values


def _rows(own: pd.Index | None, other: pd.Index | None) -> Any:
    """Return where y has each row of X, if their labels show that."""
    if own is None or other is None or not (own.is_unique and other.is_unique):
        return None
    is_numbered = any(each.equals(pd.RangeIndex(len(each))) for each in (own, other))
    if is_numbered and len(own) != len(other):  # which part of the longer one is meant is open
        return None
    places = find_labels(own, other)
    return places if np.all(places >= 0) else None


def _check_shape(own: tuple[int, ...], other: tuple[int, ...]) -> None:
    if tuple(own) != tuple(other):
        raise ValueError(
            f"With featurewise=True, y needs the shape of X, {tuple(own)}, but it has "
            f"{tuple(other)}. For one series that all features share, leave featurewise out."
        )
