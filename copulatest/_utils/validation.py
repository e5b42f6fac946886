"""Checks of arguments that every part of the package shares."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeGuard, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from copulatest._utils.warnings import warn

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
TrueNulls: TypeAlias = int | tuple[int, int] | None


def check_fraction(value: object, name: str) -> float:
    """Return a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {name}={value!r}.")
    return float(value)


def check_count(value: object, name: str, minimum: int = 1) -> int:
    """Return a whole number that is at least `minimum`."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole or cast(int, value) < minimum:
        raise ValueError(
            f"{name} must be a whole number of at least {minimum}, got {name}={value!r}."
        )
    return int(cast(int, value))


def check_m0(m0: object, m: int) -> int:
    """Return a number of true nulls among `m` hypotheses."""
    count = check_count(m0, "m0", minimum=0)
    if count > m:
        raise ValueError(f"m0 cannot exceed the number of hypotheses, got m0={count} and m={m}.")
    return count


def check_m0_range(m0: TrueNulls, m: int) -> tuple[int, int]:
    """Return the lowest and highest m0 that None, a number or a pair allows."""
    if m0 is None:
        return min(1, m), m
    if np.ndim(m0) == 0:
        return (check_m0(m0, m),) * 2
    ends = np.asarray(m0).tolist()
    if np.shape(m0) != (2,) or ends[0] > ends[1]:
        raise ValueError(f"m0 must be None, a number or a pair (low, high), got m0={m0!r}.")
    return check_m0(ends[0], m), check_m0(ends[1], m)


def check_flag(value: object, name: str) -> bool:
    """Return True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {name}={value!r}.")
    return bool(value)


def check_option(value: object, name: str, options: Collection[str]) -> str:
    """Return one of the named options."""
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}; got {name}={value!r}.")
    return value


def check_rng(random_state: Seed) -> np.random.Generator:
    """Return a generator for a seed, a generator or scikit-learn's kind of random state."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            "random_state must be None, a non-negative integer or a NumPy generator, "
            f"got random_state={random_state!r}."
        ) from error


def is_pandas(data: object) -> TypeGuard[pd.DataFrame | pd.Series]:
    """Tell a pandas frame or series."""
    return hasattr(data, "iloc")


def as_floats(data: ArrayLike, name: str) -> Array:
    """Convert to float64 with NaN for every kind of missing value. The result may be a view."""
    if sparse.issparse(data):
        raise TypeError(f"{name} must be dense; sparse input is not supported here.")
    if has_mask(data):
        return np.ma.filled(np.ma.array(data, dtype=float), np.nan)
    if np.iscomplexobj(values := np.asarray(data)):
        raise ValueError(f"Complex data not supported in {name}.")
    if is_pandas(data) and values.dtype == object:
        values = np.where(data.isna(), np.nan, values)
    try:
        return values.astype(float, copy=False)
    except ValueError as error:
        place = first_position(~are_numbers(values))
        raise ValueError(
            f"{name} must hold numbers, but {name}{list(place)} is {values.item(place)!r}."
        ) from error


def has_mask(data: object) -> bool:
    """Tell a masked array, or a list of them, whose hidden values NumPy would silently use."""
    rows = data if isinstance(data, list | tuple) else [data]
    return any(isinstance(row, np.ma.MaskedArray) for row in rows)


def are_numbers(values: Array) -> Array:
    """Return which entries are numbers, missing, or text that spells a number."""

    def is_number(value: str) -> bool:
        try:
            float(value)
        except (TypeError, ValueError):
            return value is None
        return True

    return np.vectorize(is_number, otypes=[bool])(values)


def first_position(mask: Array) -> tuple[int, ...]:
    """Return the index of the first True."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))


def check_unit_values(data: ArrayLike, name: str, *, allow_nan: bool = True) -> Array:
    """Return values in [0, 1] as float64, or name the first that lies outside."""
    values = as_floats(data, name)
    # These make no copy of a large matrix. The first pair skips NaN.
    lower, higher = (np.fmin, np.fmax) if allow_nan else (np.minimum, np.maximum)
    if values.size == 0 or (lower.reduce(values, None) >= 0 and higher.reduce(values, None) <= 1):
        return values
    outside = (values < 0) | (values > 1)
    if not allow_nan:
        outside |= np.isnan(values)
    if outside.any():
        position = first_position(outside)
        place = f"{name}{list(position)}" if position else name
        raise ValueError(f"{name} must lie in [0, 1], but {place} is {values[position]}.")
    return values


def doubt_one_column(p: Array, remedy: str) -> None:
    """Warn of families of one p-value each, which are mostly one family held as a column."""
    if p.ndim > 1 and p.shape[-1] == 1 and p.size > 1:
        warn(
            "one column",
            f"p is one column of {p.size:,} p-values. Each row is read as a family of its own, so "
            f"nothing is corrected for multiple testing. {remedy}",
        )
