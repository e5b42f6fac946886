"""Missing and packed values, as the attributes of the CF conventions declare them.

xarray unpacks them. But it keeps attributes through arithmetic, so they may no longer hold.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.flags import Missing, Probe, declared_marks, outside_range

Decode: TypeAlias = Callable[[Array], Array]  # from stored values to real ones

_NEUTRAL = {"scale_factor": 1, "add_offset": 0, "_Unsigned": "false"}
_DECLARING = {*_NEUTRAL, "_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}


def decoder(X: Any, name: str = "X") -> tuple[Decode, str]:
    """Return the decoder of a DataArray, and a sentence on any values that it masks."""
    if X.dtype.kind not in "iuf" or not _DECLARING & set(X.attrs):
        return np.asanyarray, ""
    stored, declared = Probe.of(X, name), _packing(X.attrs)
    packing = declared if declared and _still_holds(declared, stored) else {}
    marks = declared_marks(stored)
    if declared and not packing:  # whoever scaled the values has scaled the marks too
        marks = np.r_[marks, stored.values_near(_unpacked(marks, declared, X.dtype))]
    marked = Missing(_unpacked(marks, packing, X.dtype))

    real = stored._replace(values=_decode(stored.values, packing, marked))
    to_real = None
    if of_range := declared or _packing(X.encoding):  # which xarray moves there when it unpacks
        to_real = partial(_unpacked, packing=of_range, dtype=X.encoding.get("dtype", X.dtype))
    decode = partial(_decode, packing=packing, missing=marked.joined(outside_range(real, to_real)))
    lost = np.isnan(decode(stored.values)) & ~np.isnan(stored.values)
    account = f"We left out {stored.how_many(lost)} that the attributes of {name} mark as missing."
    return decode, account if lost.any() else ""


def _packing(attributes: dict[str, Any]) -> dict[str, Any]:
    given = {key: np.ravel(attributes[key]).item(0) for key in _NEUTRAL if key in attributes}
    return {key: value for key, value in given.items() if value != _NEUTRAL[key]}


def _still_holds(packing: dict[str, Any], stored: Probe) -> bool:
    """Return whether the values are still the stored whole numbers, and warn if that is unclear."""
    # Sums and differences of integers can be scaled as those can, but not shifted.
    is_linear = "add_offset" not in packing and packing.get("scale_factor", 0) < 1
    are_integers = stored.values.dtype.kind in "iu"
    if stored.is_as_read or (are_integers and is_linear):
        return True
    holds = are_integers or (stored.is_whole and "_Unsigned" not in packing)
    done = "were unpacked" if holds else "are no longer the stored ones, and were not unpacked"
    stored.doubt(f"its {stored.how_many()} {done}", packing)
    return holds


def _unpacked(values: Array, packing: dict[str, Any], dtype: np.dtype) -> Array:
    """Let xarray unpack values that were stored with this type."""
    import xarray as xr

    attrs = {key: np.float64(value) for key, value in packing.items() if key != "_Unsigned"}
    if "_Unsigned" in packing and np.dtype(dtype).kind == "i":
        values, attrs = values.astype(dtype), attrs | {"_Unsigned": packing["_Unsigned"]}
    stored = xr.Dataset({"values": ("all", values.ravel(), attrs)})
    return xr.decode_cf(stored)["values"].to_numpy().reshape(values.shape)


def _decode(values: Array, packing: dict[str, Any], missing: Missing) -> Array:
    return missing.masked(_unpacked(values, packing, values.dtype) if packing else values)
