"""Missing and packed values, as the attributes of the CF conventions declare them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn

_MARKS, _PACKING = ("_FillValue", "missing_value"), ("scale_factor", "add_offset")
_PROBED = 2**18  # values, on which a valid range is tried
# Flags are a few codes. A range that excludes more values than this, and this share of all, was
# written for the data before some arithmetic, such as taking anomalies.
_MOST_FLAGS, _STALE_SHARE = 16, 0.01


def decoder(X: Any, name: str = "X") -> Callable[[Array], Array]:
    """Return what turns stored values of a DataArray into real ones, with NaN where missing."""
    attrs = X.attrs
    if X.dtype.kind not in "iuf":
        return np.asanyarray
    marks = [each for key in _MARKS for each in _numbers(attrs.get(key))]
    scale, offset = _packing(attrs)
    low, high = _valid_range(X)
    if (low, high) != (-np.inf, np.inf) and _is_stale(X, low, high, marks):
        warn(
            "valid range",
            f"The attributes of {name} declare a valid range from {low:g} to {high:g}, but many "
            "different values lie outside it. So it seems to date from before some arithmetic, and "
            "is ignored. Mask any flags before that arithmetic, with where.",
            about=name,
        )
        low, high = -np.inf, np.inf
    if not marks and (low, high, scale, offset) == (-np.inf, np.inf, 1, 0):
        return np.asanyarray
    return partial(_decode, marks=marks, limits=(low, high), packing=(scale, offset))


def _decode(
    values: Array, marks: list[float], limits: tuple[float, float], packing: tuple[float, float]
) -> Array:
    real = np.array(values, np.promote_types(values.dtype, np.float32))
    missing = _is_marked(real, marks) | (real < limits[0]) | (real > limits[1])
    real[missing] = np.nan
    return real if packing == (1, 0) else real.astype(float) * packing[0] + packing[1]


def _is_marked(values: Array, marks: list[float]) -> Array:
    with np.errstate(over="ignore"):  # a mark in double precision, for values in single
        return np.isin(values, np.array(marks, np.promote_types(values.dtype, np.float32)))


def _valid_range(X: Any) -> tuple[float, float]:
    """Return the limits in the units that X holds. A file gives them for its packed values."""
    attrs, encoding = X.attrs, X.encoding
    given = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    if np.size(given) != 2:
        return -np.inf, np.inf
    low, high = (
        next(iter(_numbers(x)), end) for x, end in zip(given, (-np.inf, np.inf), strict=True)
    )
    # Some files give the limits of packed whole numbers as floats, in the real units.
    in_floats = any(np.asarray(x).dtype.kind == "f" for x in given)
    are_real = in_floats and np.dtype(encoding.get("dtype", X.dtype)).kind in "iu"
    if are_real and (packing := _packing(attrs)) != (1, 0):  # but X is still packed
        low, high = sorted(np.rint((each - packing[1]) / packing[0]) for each in (low, high))
    elif not are_real and (packing := _packing(encoding)) != (1, 0):  # xarray has unpacked X
        leeway = 0 if in_floats else 0.5  # for its rounding
        low, high = sorted(x * packing[0] + packing[1] for x in (low - leeway, high + leeway))
    return low, high


def _is_stale(X: Any, low: float, high: float, marks: list[float]) -> bool:
    step = max(int((X.size / _PROBED) ** (1 / max(X.ndim, 1))), 1)
    values = np.asarray(X[(slice(None, None, step),) * X.ndim])
    values = values[~np.isnan(values) & ~_is_marked(values, marks)]
    outside = values[(values < low) | (values > high)]
    return len(np.unique(outside)) > _MOST_FLAGS and outside.size > _STALE_SHARE * values.size


def _packing(attributes: dict[str, Any]) -> tuple[float, float]:
    scale, offset = (_numbers(attributes.get(key)) for key in _PACKING)
    return (scale or [1])[0], (offset or [0])[0]


def _numbers(attribute: Any) -> list[float]:
    values = np.ravel(attribute)
    return values.tolist() if values.dtype.kind in "iuf" else []
