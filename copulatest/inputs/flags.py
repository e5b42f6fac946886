"""Which values of a DataArray are flags, if its attributes may date from before some arithmetic.

Arithmetic drops the `encoding` that xarray gives an array from a file. Without that, only a value
that repeats like a flag is masked.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn

_PROBED = 2**20  # values, on which the attributes are tried
_RANGE = "valid_range", "valid_min", "valid_max"
_MOST_FLAGS = 16  # distinct ones
_STALE_SHARE = 0.1  # outside the range and unlike flags; the file was then saved after arithmetic
# A flag lies so many usual steps from the next value, or is so much commoner, or fills regions, in
# which this share of its neighbours along some axis are the same flag.
_APART, _COMMONER, _SAME_NEIGHBOURS = 3, 2, 0.9
_ROUNDING = 1e-6


class Missing(NamedTuple):
    """These `flags` are missing values, and so is all that lies beyond the `limits`."""

    flags: Array = np.empty(0)
    limits: tuple[float, float] = (-np.inf, np.inf)

    def joined(self, other: Self) -> Self:
        """Add the flags of another, and take its limits."""
        return other._replace(flags=np.r_[self.flags, other.flags])

    def masked(self, values: Array) -> Array:
        """Return a copy with NaN for them."""
        real, (low, high) = np.array(values, np.promote_types(values.dtype, "f4")), self.limits
        real[np.isin(real, self.flags.astype(real.dtype)) | (real < low) | (real > high)] = np.nan
        return real


class Probe(NamedTuple):
    """Evenly spaced `values` of the DataArray X, which messages call by this `name`."""

    values: Array
    X: Any
    name: str

    @classmethod
    def of(cls, X: Any, name: str) -> Self:
        """Read them."""
        step = max(int((X.size / _PROBED) ** (1 / max(X.ndim, 1))), 1)
        return cls(np.asarray(X[(slice(None, None, step),) * X.ndim]), X, name)

    @property
    def is_as_read(self) -> bool:
        """Whether X is as its file gave it, or a part of that."""
        return "dtype" in self.X.encoding

    @property
    def is_whole(self) -> bool:
        """Whether the values are whole numbers."""
        return not np.any(self.values[np.isfinite(self.values)] % 1)

    def levels(self) -> tuple[Array, Array]:
        """Return the distinct values, and how often each comes."""
        return np.unique(self.values[np.isfinite(self.values)].astype(float), return_counts=True)

    def values_near(self, wanted: Array) -> Array:
        """Return the distinct values that are any of these, but for rounding."""
        levels = self.levels()[0]
        return levels[np.isclose(levels[:, None], wanted, _ROUNDING, 0).any(axis=1)]

    def how_many(self, mask: Array | None = None) -> str:
        """Say how many values of X a mask of the probe stands for."""
        share = 1 if mask is None else mask.mean()
        about = "about " * (mask is not None and mask.size < self.X.size)
        return f"{about}{round(share * self.X.size):,} values"

    def doubt(self, done: str, keys: Iterable[str]) -> None:
        """Warn that some attributes may no longer hold, and say what was `done`."""
        warn(
            "attributes",
            f"The {' and '.join(keys)} of {self.name} may date from before some arithmetic, and "
            f"{done}. To have the values tested just as they are, mask any flags with where and "
            f"pass {self.name}.drop_attrs(deep=False).",
            about=self.name,
        )


def declared_marks(stored: Probe) -> Array:
    """Return the fill values, but for one amid other whole numbers, as -1 is in a difference."""
    given = (np.ravel(stored.X.attrs.get(key, [])) for key in ("_FillValue", "missing_value"))
    marks = np.hstack([np.empty(0), *(each for each in given if each.dtype.kind in "iuf")])
    if (dtype := stored.values.dtype).kind == "f":
        with np.errstate(over="ignore"):  # a mark in double precision, for values in single
            marks = marks.astype(dtype)
    if stored.is_as_read or not stored.is_whole or "_Unsigned" in stored.X.attrs:
        return marks
    others = np.setdiff1d(stored.levels()[0], marks)
    is_amid = np.isin(marks - 1, others) & np.isin(marks + 1, others)
    if (kept := np.isin(stored.values, marks[is_amid])).any():
        stored.doubt(f"{stored.how_many(kept)} that equal it were kept", ["fill value"])
    return marks[~is_amid]


def outside_range(real: Probe, to_real: Callable[[Array], Array] | None) -> Missing:
    """Return what a valid range rules out. `to_real` unpacks its limits, if that is known."""
    given = real.X.attrs.get(_RANGE[0], [real.X.attrs.get(key) for key in _RANGE[1:]])
    keys = [key for key in _RANGE if key in real.X.attrs]
    if not keys or np.size(given) != 2:
        return Missing()
    levels, counts = real.levels()
    if len(levels) < 2:
        return Missing()
    limits = np.array([x if np.asarray(x).dtype.kind in "iuf" else np.nan for x in given], float)
    in_integers = not any(np.asarray(x).dtype.kind == "f" for x in given)
    # Some files give the limits of packed whole numbers as floats, in the real units.
    if to_real and (in_integers or np.dtype(real.X.encoding.get("dtype", int)).kind == "f"):
        ends = to_real(np.array([0, 1]))
        limits = np.where(np.isnan(limits), np.nan, to_real(np.nan_to_num(limits)))
        limits = limits[:: 1 if ends[0] < ends[1] else -1]
    step = np.diff(levels).min()
    low, high = _with_leeway(limits, step)
    outside = (levels < low) | (levels > high)
    flags = _like_flags(real, levels, counts, outside)
    unclear = outside & ~flags

    if real.is_as_read and counts[unclear].sum() <= _STALE_SHARE * counts.sum():
        if np.any(unclear & ~_lie_far(levels, ~outside)):
            real.doubt(f"{real.how_many(np.isin(real.values, levels[outside]))} were masked", keys)
        return Missing(limits=(low, high))
    # The range may count in stored units, whose packing went with the encoding.
    if in_integers and not to_real and step < 1 and len(levels) < counts.sum() / 2:
        stored_low, stored_high = _with_leeway(limits * step, step)
        beyond = (levels < stored_low) | (levels > stored_high)
        found = _like_flags(real, levels, counts, beyond)
        found = found if np.array_equal(found, beyond) else _lone_ends(levels, counts)
        flags, unclear = flags | found, unclear | (found & ~flags)
    if not unclear.any():
        return Missing(limits=(low, high))
    masked, kept = (np.isin(real.values, levels[each]) for each in (flags, outside & ~flags))
    real.doubt(
        f"{real.how_many(kept)} outside the range were kept, while {real.how_many(masked)} that "
        "repeat like flags were masked",
        keys,
    )
    return Missing(levels[flags])


def _with_leeway(limits: Array, step: float) -> tuple[float, float]:
    """Allow for the rounding of values that were packed in such steps. NaN is no limit."""
    leeway = np.maximum(min(step, 1) / 2, _ROUNDING * np.abs(limits) * (step < 1))
    low, high = np.where(np.isnan(limits), [-np.inf, np.inf], limits + leeway * [-1, 1])
    return float(low), float(high)


def _like_flags(real: Probe, levels: Array, counts: Array, outside: Array) -> Array:
    """Return which of the levels `outside` are flags, and no tail of those inside."""
    if outside.sum() > _MOST_FLAGS or outside.all():
        return outside & (counts > 1) & _lie_far(levels, ~outside)
    flags, inside = np.zeros(len(levels), bool), np.flatnonzero(~outside)
    step = np.median(np.diff(levels[inside])) if len(inside) > 1 else np.inf
    for last, side in (
        (inside[0], range(inside[0])[::-1]),
        (inside[-1], range(inside[-1] + 1, len(levels))),
    ):
        # A tail fades out, where one more level among many that is no rarer ends abruptly.
        is_single = len(side) == 1 and len(inside) > _MOST_FLAGS
        for i in side:
            is_apart = abs(levels[i] - levels[last]) > _APART * step
            is_common = counts[i] > (1 / _COMMONER if is_single else _COMMONER) * counts[last]
            flags[i] = counts[i] > 1 and (
                is_apart or is_common or _fills_regions(real.values == levels[i])
            )
            last = last if flags[i] else i
    return flags


def _fills_regions(mask: Array) -> bool:
    turned = (np.moveaxis(mask, axis, 0) for axis in range(mask.ndim))
    return any(np.sum(x[1:] & x[:-1]) > _SAME_NEIGHBOURS * max(x[:-1].sum(), 1) for x in turned)


def _lie_far(levels: Array, usual: Array) -> Array:
    """Return which levels are further from the `usual` ones than those are from each other."""
    if not usual.any():
        return usual
    low, high = levels[usual][[0, -1]]
    return (levels < 2 * low - high) | (levels > 2 * high - low)


def _lone_ends(levels: Array, counts: Array) -> Array:
    """Return repeated levels far from the bulk of the others. 0 is more often a dry day."""
    bulk, n_ends = np.ones(len(levels), bool), min(_MOST_FLAGS, len(levels) // 8)
    bulk[:n_ends] = bulk[len(levels) - n_ends :] = False
    is_far = _lie_far(levels, bulk) & (levels != 0)
    return is_far & (counts > _COMMONER * np.median(counts[bulk]))
