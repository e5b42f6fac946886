"""The unit of a slope. Names and attributes outlast arithmetic, so the values must bear it out."""

from dataclasses import replace

import numpy as np

from copulatest._utils.validation import check_option
from copulatest.inputs.dates import are_years, as_dates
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
_YEARS_IN = {"year": 1, "decade": 10, "century": 100}
_DAYS_IN_YEAR = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366}
_IN_A_YEAR = {"month": 12, "quarter": 4, "year": 1}
_MODEL_YEARS, _A_DECADE = (100, 9999), 10
_FOLLOWS, _SAME_PACE = 0.9, 1.5  # y's correlation with time, and the factor between their units


def slope_units(units: str, y: Variable | None, time: Variable | None) -> str:
    """Return the units of a slope on y for values in these `units`, as far as they are known."""
    if y is None:
        return ""
    if chosen := y.per[0]:
        return f"{units} per {chosen}".strip()
    claimed = _claimed(y)
    per = claimed if claimed not in _DAYS or _is_borne_out(claimed, y, time) else ""
    name = y.name if y.name and not claimed else "y"
    return f"{units} per {per or f'unit of {name}'}".strip() if units or per else ""


def in_units_of(per: object, y: Variable | None, time: Variable | None) -> Variable:
    """Return a y of dates or years whose slope counts `per` day, year, decade or century."""
    per = check_option(per, "per", ["day", *_YEARS_IN])
    y = y and as_dates(y.undeclared())  # per says that they are no classes
    if y is None or (unit := _unit_of_dates(y, time)) is None:
        held = "there is no y" if y is None else f"y holds values such as {y.labels[0]!r}"
        raise ValueError(
            f"{per=} is the unit of a trend, so it needs a y of dates or years, but {held}. "
            "Convert y to dates, as with pandas.to_datetime or xarray.decode_cf. If it counts "
            "years, name it so: pandas.Series(y, name='year')."
        )
    calendars = (getattr(each.levels[0], "calendar", "") for each in (y, time or y))
    year = _DAYS_IN_YEAR.get(next(filter(None, calendars), ""), _DAYS["year"])
    days = year / _IN_A_YEAR[unit] if unit in _IN_A_YEAR else _DAYS[unit]
    return replace(y, per=(per, (1 if per == "day" else _YEARS_IN[per] * year) / days))


def _unit_of_dates(y: Variable, time: Variable | None) -> str | None:
    """Return the unit of y's places, if it holds dates or years."""
    if y.numbers is None:
        return None
    claimed = _claimed(y)
    if y.levels.dtype.kind not in "biuf":
        return claimed if claimed in _DAYS else None
    # Other numbers, such as days since 1850, have lost their calendar.
    if claimed == "year":  # a model's years may count from 1
        return claimed if y.whole or _is_borne_out(claimed, y, time) else None
    return "year" if not claimed and (are_years(y) or _are_model_years(y)) else None


def _are_model_years(y: Variable) -> bool:
    """Tell years such as 850 to 950 from row numbers, days since some date, and measurements."""
    gaps, (first, last) = np.diff(y.places), _MODEL_YEARS
    is_regular = y.whole or bool(np.all(np.abs(gaps / np.median(gaps) % 1 - 0.5) > 0.4))
    return (
        is_regular
        and first <= y.places[0]
        and y.places[-1] <= last
        and np.median(gaps) <= _A_DECADE
    )


def _claimed(variable: Variable) -> str:
    first = variable.levels[0]
    if hasattr(first, "ordinal"):  # periods of pandas
        return _PERIODS.get(first.freqstr.partition("-")[0].lstrip("0123456789"), "period")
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
