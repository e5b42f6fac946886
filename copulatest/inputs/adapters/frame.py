"""A frame of pandas or polars, whose columns may be features or describe the samples."""

import difflib
import re
from collections.abc import Hashable, Sequence
from functools import lru_cache
from numbers import Real
from typing import Any, TypeGuard, cast

import numpy as np
import pandas as pd

from copulatest._utils.containers import column_labels, is_frame, label_names, row_labels
from copulatest._utils.validation import are_numbers, is_pandas
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_choices, list_some
from copulatest.inputs.adapters.array import checked
from copulatest.inputs.features import Features
from copulatest.inputs.table import Table, make_table


def unwrap(X: Any, layer: None, no_features: Sequence[Hashable] | None) -> Features:
    """Return the columns with their labels. If some are `no_features`, the rest must be numbers."""
    if no_features is not None:
        X = _without(X, [name for name in no_features if name in X.columns])
    values = X.sparse.to_coo() if is_sparse_frame(X) else X
    return Features(values, column_labels(X), label_names(X), row_labels(X))


def read_table(X: Any, layer: None, design: dict[str, Any]) -> Table:
    """Read X with a design that may name its columns, or the levels of its index."""
    levels = set(X.index.names) - set(X.columns) if is_pandas(X) else set()
    design = {
        argument: X.index.get_level_values(x) if isinstance(x, str) and x in levels else x
        for argument, x in design.items()
    }
    design, used = named_columns(X, design, from_file=True)
    table = make_table(X, checked(unwrap(X, layer, used)), design, {x: X[x] for x in used})
    return table._replace(no_features=used)


def named_columns(
    table: pd.DataFrame, design: dict[str, Any], *, from_file: bool
) -> tuple[dict[str, Any], list[Hashable]]:
    """Return the design with columns in the place of their names, and those names."""
    found, used = dict(design), []
    for argument, value in design.items():
        if (names := _as_names(value, len(table))) is not None:
            _check_names(names, table, argument, from_file)
            found[argument] = table[names] if names else None
            used += names
    return found, used


def is_sparse_frame(X: object) -> TypeGuard[pd.DataFrame]:
    """Tell a pandas frame whose columns all leave out their zeros."""
    dtypes = list(X.dtypes) if is_frame(X) and is_pandas(X) else []
    fills = [getattr(dtype, "fill_value", None) for dtype in dtypes]
    return bool(fills) and all(isinstance(fill, Real) and fill == 0 for fill in fills)


def _as_names(value: object, n_rows: int) -> list[Hashable] | None:
    """Return the columns that an argument names, or None if it holds the values themselves."""
    if isinstance(value, str | int):
        return [value]
    if (
        isinstance(value, list | tuple)
        and n_rows != len(value)
        and all(isinstance(each, str) for each in value)
    ):
        return list(value) if len(set(value)) == len(value) else None
    return None


def _check_names(
    names: Sequence[Hashable], table: pd.DataFrame, argument: str, from_file: bool
) -> None:
    present = list(table.columns)
    for name in names:
        if (count := present.count(name)) > 1:
            raise ValueError(f"{argument} names the column {name!r}, of which X has {count}.")
        if not count and from_file and (len(present) < 2 or _has_separator(present[0], name)):
            raise ValueError(
                f"{argument} names the column {name!r}, which X lacks. X has {len(present)} "
                "column(s), so its file may have been read with the wrong separator. Give read_csv "
                "the right one, such as sep=';' or sep='\\t'."
            )
        if not count:
            near = difflib.get_close_matches(str(name), [str(each) for each in present], n=1)
            guess = f" Did you mean {near[0]!r}?" if near else ""
            # Among thousands of features, the columns that describe samples are those of text.
            described = list(_not_numbers(table))
            rest = [each for each in present if each not in described]
            raise ValueError(
                f"{argument} names the column {name!r}, which X lacks.{guess} Its columns are "
                f"{list_choices(described + rest) or 'none'}."
            )


def _has_separator(header: object, name: Hashable) -> bool:
    return str(name) in re.split(r"[,;\t]", str(header))


def _without(frame: pd.DataFrame, used: list[Hashable]) -> pd.DataFrame:
    """Return the features, and name a column that plainly is none."""
    frame = frame.drop(columns=used) if is_pandas(frame) else cast(Any, frame).drop(set(used))
    if text := [
        name
        for name, kind in _not_numbers(frame).items()
        if not _may_hold_numbers(frame[name], kind)
    ]:
        raise ValueError(
            f"X must hold numbers, but these columns hold text or categories: {list_some(text)}. "
            "Name them as y, covariates, groups or subjects, make one the index, or drop them. If "
            "they are numbers, check the file's decimal and thousands marks."
        )
    if unnamed := [name for name in frame.columns if str(name).startswith("Unnamed: ")]:
        warn(
            "not features",
            f"X has columns without a name, which are tested as features: {list_some(unnamed)}. If "
            "the first numbers the rows, read the file with index_col=0.",
        )
    return frame


def _not_numbers(frame: pd.DataFrame) -> dict[Hashable, str]:
    """Return the columns that do not have a numeric type, with the names of their types."""
    numeric = re.compile("int(?!erval)|uint|float|double|bool|sparse|decimal")
    # Naming a type is slow, and thousands of columns share a few.
    kinds = map(lru_cache(typed=True)(lambda dtype: str(dtype).lower()), frame.dtypes)
    return {
        name: kind
        for name, kind in zip(frame.columns, kinds, strict=True)
        if not numeric.match(kind)
    }


def _may_hold_numbers(column: Any, kind: str) -> bool:
    """A column with a few bad cells is left to the error that names the cell."""
    values = np.asarray(column, dtype=object).ravel()
    is_category = kind.startswith(("categor", "enum"))
    return not values.size or (not is_category and bool(are_numbers(values).any()))
