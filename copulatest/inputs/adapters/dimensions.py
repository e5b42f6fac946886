"""Which dimensions of a DataArray hold the samples: all that the design lies along."""

import re
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from copulatest._utils.containers import is_data_array, row_labels
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_choices
from copulatest.inputs.grid import is_geographic
from copulatest.inputs.times import is_trend_or_period
from copulatest.inputs.variables import ONE_Y

Design: TypeAlias = dict[str, Any]  # each argument's values, by its name

_MEMBERS = re.compile(
    r"((ens(emble)?_?)?(member|number)|reali[sz]ation|ens(emble)?|run)s?(_?(id|number))?"
)
_MARKS = "standard_name", "long_name", "axis", "_CoordinateAxisType"


def sample_dims(X: Any, design: Design) -> list[Hashable]:
    """Return the dimensions of the samples, in the order of X."""
    along = {name: _dims_of(X, value) for name, value in design.items()}
    if X.ndim == 2 and design["time"] is None:  # a table's covariates may be some of its features
        along["covariates"] = set()
    if not (dims := set().union(*along.values())):
        return [X.dims[_guess_axis(X, design)]]
    # Values without labels can only be meant for the dates or the members.
    for name, value in design.items():
        if value is not None and not along[name] and np.ndim(value):
            meant = _member_dims(X) if name == "subjects" else _time_dims(X, design["time"])
            fitting = [dim for dim in meant if X.sizes[dim] == len(value)]
            if name in ("time", "subjects") or len(value) not in map(X.sizes.get, dims):
                dims.update(fitting[:1])
    of_units = along["subjects"] | along["by"] | along["groups"]
    for name in ("y", "covariates"):
        own = along[name] - of_units
        if len(along[name]) > 1 and (len(own) == X.ndim or any(_is_place(X, x) for x in own)):
            shown = list_choices([dim for dim in X.dims if dim in along[name]])
            raise ValueError(
                f"{name} needs one value for each sample, but it is a field with the dimensions "
                f"{shown}. {ONE_Y}"
            )
    return [dim for dim in X.dims if dim in dims]


def dim_of_plain(X: Any, dims: Sequence[Hashable], value: Any, argument: str) -> Hashable:
    """Return which of several `dims` an argument lies along, if it is no DataArray of theirs."""
    fitting = list(_dims_of(X, value))
    if not fitting and np.ndim(value):
        fitting = [dim for dim in dims if X.sizes[dim] == len(value)]
    if len(fitting) != 1:
        sizes = " and ".join(f"{X.sizes[dim]} along {dim!r}" for dim in dims)
        raise ValueError(
            f"The samples of X are {sizes}, and {argument} of the shape {np.shape(value)} does not "
            "show which it belongs to. Pass it as a DataArray, or as the name of a coordinate."
        )
    return fitting[0]


def doubt_feature_dims(X: Any, dims: Sequence[Hashable], y: Any) -> None:
    """Warn of dates and members that are left among the features."""
    samples = f"The samples lie along {' and '.join(map(repr, dims))}"
    if dated := [dim for dim in _dated_dims(X) if dim not in dims]:
        warn(
            "dates as features",
            f"{samples}, so each date of {dated[0]!r} is a feature of its own. If the dates are "
            f"the samples, pass time={dated[0]!r}.",
        )
    if members := [dim for dim in _member_dims(X) if dim not in dims]:
        member = members[0]
        remedy = f"Test their mean instead: pass X.mean({member!r})."
        # Hindcasts are set against an index, and their members share the signal of their start.
        if y is not None and (np.ndim(y) != 1 or is_trend_or_period(np.asarray(y))):
            remedy = f"If they are independent runs, test them together: pass subjects={member!r}."
        warn(
            "members as features",
            f"{samples}, so each of the {X.sizes[member]} along {member!r} is tested on its own. "
            f"{remedy}",
        )


def is_variable(value: Any) -> bool:
    """Tell a DataArray of several values from one that stands for a single label."""
    return is_data_array(value) and value.size > 1


def _dims_of(X: Any, value: Any) -> set[Hashable]:
    """Return the dimensions of X that an argument names."""
    if isinstance(value, list) and all(map(is_variable, value)):
        return set().union(*(_dims_of(X, each) for each in value))
    if is_data_array(value):
        sizes = {dim: n for dim, n in value.sizes.items() if n > 1} or value.sizes
    elif (index := row_labels(value)) is not None:
        sizes = dict.fromkeys(index.names, len(index) if index.nlevels == 1 else None)
    else:
        return set()
    # Without labels or an equal length, a name such as dim_0 is shared by accident.
    return {x for x, n in sizes.items() if x in X.dims and (x in X.indexes or n == X.sizes[x])}


def _guess_axis(X: Any, design: Design) -> int:
    """Return the axis that the values of the times show, else that of the dates, or 0."""
    if (time := design["time"]) is not None:
        equal = _dims_with(X, time)
        if equal and X.dims[0] not in equal:
            return int(X.dims.index(equal[0]))
    given = [time, design["y"], *design.values()]
    given = [x[0] if isinstance(x, list) and x and is_variable(x[0]) else x for x in given]
    n = next((len(x) for x in given if x is not None and np.ndim(x)), None)
    dated = [dim for dim in _dated_dims(X) if n in (None, X.sizes[dim])]
    if len(dated) == 1 and (time is not None or _is_place(X, X.dims[0]) or n not in (None, len(X))):
        return int(X.dims.index(dated[0]))
    return 0


def _is_place(X: Any, dim: Hashable) -> bool:
    return is_geographic(dim, X[dim].attrs) or dim in ("x", "y")


def _time_dims(X: Any, time: Any) -> Iterable[Hashable]:
    return _dated_dims(X) if time is None else [*_dims_with(X, time), *_dated_dims(X)]


def _dims_with(X: Any, values: Any) -> list[Hashable]:
    """Return the dimensions along which a coordinate holds these values."""

    def is_equal(coordinate: Any) -> bool:
        with suppress(TypeError):  # dates of two calendars
            return np.shape(values) == coordinate.shape and bool(
                np.all(coordinate.values == np.asarray(values))
            )
        return False

    return [each.dims[0] for each in X.coords.values() if each.ndim == 1 and is_equal(each)]


def _dated_dims(X: Any) -> list[Hashable]:
    def is_dated(dim: Hashable) -> bool:
        first = X.indexes[dim][0]
        return hasattr(first, "year") or " since " in str(X[dim].attrs.get("units", ""))

    return [dim for dim in X.dims if dim in X.indexes and X.sizes[dim] > 1 and is_dated(dim)]


def _member_dims(X: Any) -> list[Hashable]:
    """Return the dimensions that their names, or the CF conventions, mark as an ensemble's."""

    def is_marked(dim: Hashable) -> bool:
        attrs = [each.attrs for each in X.coords.values() if each.dims == (dim,)]
        signs = [dim, *(each.get(key) for each in attrs for key in _MARKS)]
        is_axis = any(each.get("axis") == "E" for each in attrs)
        return is_axis or any(_MEMBERS.fullmatch(str(x).lower().replace(" ", "_")) for x in signs)

    return [dim for dim in X.dims if X.sizes[dim] > 1 and is_marked(dim)]
