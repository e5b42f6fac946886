"""When each sample was taken: numbers, or dates of any library."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulatest._utils.validation import Array
from copulatest.inputs.dates import are_years, as_dates
from copulatest.inputs.variables import Variable, read_named

_LEEWAY = 0.1  # of a month, for years that were rounded, or reckoned in days
# A record spans at most this many steps for each sample, or else this many in all.
_STEPS_FOR_EACH, _SHORT_RECORD = 4, 2**11


def read_time(time: ArrayLike, n: int) -> Variable:
    """Check that the times can be placed on a line."""
    variable = as_dates(read_named(time, "time", n).undeclared())
    if variable.numbers is None:
        raise ValueError(
            f"time must hold numbers or dates, but it holds text or categories such as "
            f"{variable.labels[0]!r}. Convert it with pandas.to_datetime, and give that the "
            "format, such as format='%d/%m/%Y' or format='%Y%m'."
        )
    return variable


def steps_of(time: Variable) -> Array:
    """Return each sample's step, counted from 0. The median gap is one step.

    Months of unequal length are thus one step each. The longest gaps are shortened until the
    record is of a size that can be held.
    """
    if (sizes := time.sizes).max() > 1:
        raise ValueError(
            f"time holds {time.labels[sizes.argmax()]} in {sizes.max()} rows, but a series has "
            "one row for each time. Name independent runs with subjects=, or for two test their "
            "difference. Give stations as by=, and average other repeats with "
            "table.groupby(time).mean()."
        )
    gaps = np.diff(time.places)
    gaps = np.maximum(np.rint(gaps / np.median(gaps)), 1)
    longest = most = max(_STEPS_FOR_EACH * len(sizes), _SHORT_RECORD)
    while np.minimum(gaps, longest).sum() > most:
        longest //= 2
    return np.r_[0, np.cumsum(np.minimum(gaps, longest))].astype(int)[time.codes]


def months_of(time: Variable) -> Array | None:
    """Return each sample's month, counted from some January, if the times are dates."""
    if time.levels.dtype.kind == "f" and not time.whole:  # years with fractions
        return np.floor(12 * time.levels + _LEEWAY).astype(int)[time.codes]
    if time.levels.dtype.kind == "M":
        return time.levels.astype("M8[M]").astype(int)[time.codes]
    if not all(hasattr(level, "month") for level in time.levels):
        return None
    return np.array([12 * level.year + level.month - 1 for level in time.levels])[time.codes]


def is_dated(variable: Variable) -> bool:
    """Return whether a variable holds dates or years."""
    if variable.numbers is None:
        return False
    if variable.levels.dtype.kind in "iuf":
        return are_years(variable) and (variable.whole or variable.title == "time")
    return months_of(variable) is not None


def is_trend(in_time_order: Array) -> bool:
    """Return whether some values never fall, or never rise."""
    changes = np.diff(in_time_order)
    return bool(changes.min() >= 0 or changes.max() <= 0)


def is_trend_or_period(in_time_order: Array) -> bool:
    """Return whether numbers are a trend, or whether each of some labels fills one stretch."""
    if in_time_order.dtype.kind in "iuf" and len(in_time_order) > 1:
        return is_trend(in_time_order.astype(float))
    return is_trend(np.r_[0, pd.factorize(in_time_order)[0]])
