"""y: a vector, a table of factors, or anything whose rows a user's function can take."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from copulatest._utils.containers import check_loaded, is_frame, is_series
from copulatest.inputs.variables import (
    ONE_Y,
    Outcome,
    Variable,
    columns_of,
    field_names,
    read_named,
    read_variable,
    rows_of,
)

_FUNCTION = "For several outputs or survival times, pass a function of your own as test."
_MOST_FACTORS = 5  # more columns of numbers are measurements, such as counts


def read_outcome(y: ArrayLike, n: int) -> Variable:
    """Check y. If no built-in test can read its rows, they are only numbered, with a `refusal`."""
    check_loaded(y, "y")
    if sparse.issparse(y) and np.shape(y)[0] == n:
        return _numbered(y, n, f"y is sparse, which no built-in test reads. {_FUNCTION}")
    if len(field_names(y)) == 1 and np.shape(y) == (n,):
        return _numbered(y, n, f"y is a structured array: pass its one field. {_FUNCTION}")
    try:
        columns = columns_of(y)
        return read_named(y, "y", n) if len(columns) < 2 else _read_table(y, columns, n)
    except ValueError as error:
        if not _has_compound_rows(y, n):
            raise
        return _numbered(y, n, str(error))


def _read_table(y: ArrayLike, columns: list[tuple[object, ArrayLike]], n: int) -> Variable:
    """The classes of a table are tuples, in the order of their levels."""
    factors = [read_variable(data, f"column {name!r} of y", n, name) for name, data in columns]
    cells, first, codes = np.unique(
        [each.codes for each in factors], axis=1, return_index=True, return_inverse=True
    )
    labels = [each.labels for each in factors]
    classes = (tuple(own[i] for own, i in zip(labels, cell, strict=True)) for cell in cells.T)

    n_measured, refusal = sum(Outcome.of(each) is Outcome.NUMBERS for each in factors), ""
    is_table = len(first) > n / 2 and all(each.numbers is not None for each in factors)
    if n_measured > 1 or (is_table and len(factors) > _MOST_FACTORS):
        count = len(factors) if is_table else n_measured
        refusal = f"y has {count:,} columns of numbers. {ONE_Y} {_FUNCTION}"
    elif n_measured and (field_names(y) or len(first) == n):
        refusal = (
            f"y has a column of numbers beside others, so its rows are no classes. {_FUNCTION}"
        )
    # Text or categories mark a table of factors, unless something is measured beside them.
    are_records = n_measured or field_names(y) or all(each.numbers is not None for each in factors)
    return Variable(
        "y",
        np.fromiter(classes, dtype=object),
        codes.ravel(),
        None,
        factors=tuple(factors),
        records=rows_of(y, first) if are_records else None,
        refusal=refusal,
    )


def _has_compound_rows(y: Any, n: int) -> bool:
    """Tell `n` rows in memory, each of which is more than one plain value."""
    if is_frame(y):
        return len(y) == n and len(y.columns) > 1
    if not (isinstance(y, np.ndarray) or is_series(y)) or y.shape[:1] != (n,):
        return False
    first = np.asarray(y)[0]
    return bool(field_names(y)) or np.size(first) > 1 or isinstance(first, dict | set)


def _numbered(y: ArrayLike, n: int, refusal: str) -> Variable:
    rows = np.arange(n)
    return Variable("y", rows, rows, None, declared=True, records=rows_of(y, rows), refusal=refusal)
