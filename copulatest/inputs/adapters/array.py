"""Arrays, lists and sparse matrices, and the checks that the values of every container get."""

import datetime
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from copulatest._utils.containers import Matrix
from copulatest._utils.validation import (
    Array,
    are_numbers,
    as_floats,
    first_position,
    has_mask,
    is_pandas,
)
from copulatest.inputs.features import Features, rounding_of
from copulatest.inputs.table import Table, make_table


def unwrap(X: Matrix, layer: None = None, no_features: object = None) -> Features:
    """Return X, which has no labels."""
    return Features(X)


def read_table(X: Matrix, layer: None, design: dict[str, Any]) -> Table:
    """Read X with a design that holds its own values."""
    return make_table(X, checked(unwrap(X)), design, {})


def checked(features: Features) -> Features:
    """Return the same with a matrix of real numbers as values. Refuse any other by its place."""
    values = features.values if features.is_sparse or features.is_lazy else _dense(features)
    _check_matrix(values)
    values = sparse.csc_array(values) if features.is_sparse else values
    return replace(features, values=values, rounding=rounding_of(values.dtype))


def as_stored(features: Features) -> "Array | sparse.sparray":
    """Return the values with their own type, for choosing columns from. Masked ones are NaN."""
    X = features.values
    if has_mask(X):  # the next step of a pipeline would read what lies under the mask
        masked = np.ma.array(X)
        floats = np.promote_types(masked.dtype, np.float32)
        X = np.ma.filled(masked.astype(floats), np.nan) if masked.mask.any() else masked.data
    _check_matrix(values := X if features.is_sparse else np.asarray(X))
    if is_pandas(X) and values.dtype == object and all(each.kind in "biuf" for each in X.dtypes):
        return as_floats(X, "X")  # nullable columns
    return values


def _dense(features: Features) -> Array:
    X = features.values
    if has_mask(X):
        return np.ma.array(X)
    values = np.asarray(X)
    if values.ndim != 2 or values.dtype.kind in "biufc":
        return values
    if is_pandas(X):
        values = np.where(X.isna(), np.nan, values.astype(object))
    elif isinstance(X, list | tuple):
        values = np.array(X, dtype=object)  # or one text would turn every number into text
    odd = np.vectorize(_is_text_or_time, otypes=[bool])(values) | (values.dtype.kind in "mM")
    if not odd.any():
        return as_floats(values, "X")
    # One bad cell makes a file's whole column text, and the others are not to blame.
    unreadable = odd & ~are_numbers(values)
    row, column = first_position(unreadable if unreadable.any() else odd)
    remedy = "Convert the column, for instance with pandas.to_numeric."
    if unreadable.any():
        remedy = (
            "Replace it by a number or NaN, check the file's decimal and thousands marks, or "
            "leave out a column that is no feature."
        )
    raise ValueError(
        f"{features.title} must hold numbers, but row {row}, column {features.name(column)} holds "
        f"{values.item(row, column)!r}. {remedy}"
    )


def _check_matrix(values: Any) -> None:
    if len(shape := values.shape) != 2:
        remedy = "X.reshape(-1, 1) makes one feature of a vector."
        if len(shape) > 2:
            remedy = (
                "with the samples on the first axis, numpy.asarray(X).reshape(len(X), -1) flattens "
                "the others. Or use compare, which takes X as it is."
            )
        raise ValueError(
            f"X must be a 2D array of samples by features, got a {len(shape)}D array of shape "
            f"{shape}. Reshape your data: {remedy}"
        )
    if 0 in shape:
        empty = "sample(s)" if shape[1] else "feature(s)"
        remedy = "Check the filter that chose its rows, and the separator of a transposed file."
        if not shape[1]:
            remedy = "It has no columns: check how they were chosen, and the file's separator."
        raise ValueError(
            f"X has 0 {empty} (shape={shape}) while a minimum of 1 is required. {remedy}"
        )
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported in X.")


def _is_text_or_time(value: object) -> bool:
    return isinstance(value, str | bytes | datetime.timedelta) or hasattr(value, "isoformat")
