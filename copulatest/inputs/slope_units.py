"""The unit of a slope. Names and attributes outlast arithmetic, so the values must bear it out."""

import numpy as np

from copulatest.inputs.dates import are_years
from copulatest.inputs.variables import Variable

_DAYS = {
    "second": 1 / 86400,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1,
    "week": 7,
    "month": 30.44,
    "quarter": 91.31,
    "year": 365.25,
}
_PERIODS = {
    "s": "second",
    "min": "minute",
    "h": "hour",
    "D": "day",
    "W": "week",
    "M": "month",
    "Q": "quarter",
    "Y": "year",
}
_OF_A_DATE = {"month": (1, 12), "day": (1, 366), "hour": (0, 24)}
_FOLLOWS, _SAME_PACE = 0.9, 1.5  # y's correlation with time, and the factor between their units


def slope_units(units: str, y: Variable | None, time: Variable | None) -> str:
    """Return the units of a slope on y for values in these `units`, as far as they are known."""
    if y is None:
        return ""
    claimed = _claimed(y)
    per = claimed if claimed not in _DAYS or _is_borne_out(claimed, y, time) else ""
    name = y.name if y.name and not claimed else "y"
    return f"{units} per {per or f'unit of {name}'}".strip() if units or per else ""


def _claimed(variable: Variable) -> str:
    first = variable.levels[0]
    if hasattr(first, "ordinal"):  # periods of pandas
        return _PERIODS.get(first.freq.name.partition("-")[0].removesuffix("E"), "period")
    if variable.levels.dtype.kind in "mM" or hasattr(first, "timetuple"):
        return "day"
    unit = variable.units.partition(" since ")[0].strip()
    if (singular := unit.lower().removesuffix("s")) in _DAYS:
        return singular
    return unit or (str(variable.name) if variable.name in ("year", *_OF_A_DATE) else "")


def _is_borne_out(unit: str, y: Variable, time: Variable | None) -> bool:
    if y.levels.dtype.kind not in "biuf":
        return True
    if time and (days := _DAYS.get(_claimed(time) or "year" * are_years(time))):
        own, elapsed = y.places[y.codes], time.places[time.codes] * days
        if abs(np.corrcoef(own, elapsed)[0, 1]) > _FOLLOWS:
            return abs(np.log(own.std() * _DAYS[unit] / elapsed.std())) < np.log(_SAME_PACE) and (
                bool(y.units) or y.whole or are_years(y) or not _is_guess(time)
            )
    if y.units:
        return True
    if unit == "year":
        return are_years(y)
    low, high = _OF_A_DATE[unit]
    return y.whole and low <= y.places[0] and y.places[-1] <= high


def _is_guess(time: Variable) -> bool:
    """Return whether nothing but its own name speaks for the unit of these times."""
    return time.levels.dtype.kind in "iuf" and not time.units and not are_years(time)
