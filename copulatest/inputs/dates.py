"""Dates that come as text or as numbers."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.variables import Variable, read_variable

_YEARS = 1000, 2500  # numbers in this range pass for years
# With the year first, nobody swaps the month and the day.
_BEYOND_DOUBT = re.compile(r"\d{4}([-/])\d\d?(\1\d\d?([ T][\d:.]+ ?(Z|[+-][\d:]+)?)?)?")
_SEASON = re.compile(r"(\d{4})[-/–](\d\d|\d{4})")  # such as the winter 2000-01
_FEWEST_DIGIT_DATES = 3


def are_years(variable: Variable) -> bool:
    """Return whether a variable holds plain numbers that can all be years."""
    is_plain = variable.levels.dtype.kind in "iuf"
    return is_plain and bool(_YEARS[0] <= variable.places[0] <= variable.places[-1] <= _YEARS[1])


def as_dates(variable: Variable) -> Variable:
    """Return text as dates or years if it spells them beyond doubt, and any other as it is."""
    if not all(isinstance(label, str) for label in variable.labels):
        return variable
    text = [str(label).strip() for label in variable.labels]
    if (levels := _seasons(text)) is None and (levels := _dates(text)) is None:
        return variable
    values = levels[variable.codes]
    return replace(read_variable(values, variable.title, len(values)), name=variable.name)


def _seasons(text: list[str]) -> Array | None:
    """Return the first years of labels that all name a year and the next."""
    found = [match for match in map(_SEASON.fullmatch, text) if match]
    if len(found) < len(text) or any(not str(int(x[1]) + 1).endswith(x[2]) for x in found):
        return None
    return np.array([int(match[1]) for match in found])


def _dates(text: list[str]) -> Array | None:
    """Read each alone, since pandas 2 reads a column in nanoseconds, which span only 584 years."""
    if not all(map(_BEYOND_DOUBT.fullmatch, text)):
        return None
    try:
        return np.array([pd.Timestamp(each.replace("/", "-"), tz="UTC").asm8 for each in text])
    except ValueError:  # such as a month 13
        return None


def doubt_dates_as_numbers(variable: Variable) -> None:
    """Warn of numbers such as 200112 and 20011201, and of numbers that were turned into dates."""
    levels = variable.levels
    if variable.numbers is None or len(levels) < _FEWEST_DIGIT_DATES:
        return
    if levels.dtype.kind == "M" and np.all(levels.astype("M8[s]").astype(np.int64) == 0):
        warn(
            "dates as numbers",
            f"The dates of {variable.title} all lie in the first second of 1970, as they do when "
            "pandas.to_datetime is given plain numbers. A slope for each day is then far too "
            "large. For a spreadsheet's days, pass it unit='D' and origin='1899-12-30'.",
            about=variable.title,
        )
    elif (
        levels.dtype.kind in "iuf" and variable.whole and (form := _digit_format(variable.numbers))
    ):
        warn(
            "dates as numbers",
            f"{variable.title} holds numbers that look like dates, such as {levels[0]:.0f}. They "
            "are read as plain numbers, which jump at the end of each year, so steps and slopes "
            "are wrong. Convert them with pandas.to_datetime(values.astype(int).astype(str), "
            f"format={form!r}).",
            about=variable.title,
        )


def _digit_format(numbers: np.ndarray) -> str | None:
    """Return the format in which all these whole numbers are dates, if there is one."""
    ranges = {"%m": (1, 12), "%d": (1, 31), "%H": (0, 23), "%M": (0, 59), "%S": (0, 59)}
    for size in range(1, len(ranges) + 1):
        parts = [numbers // 100**place % 100 for place in reversed(range(size))]
        limits = zip([numbers // 100**size, *parts], [_YEARS, *ranges.values()], strict=False)
        if all(low <= part.min() and part.max() <= high for part, (low, high) in limits):
            return "%Y" + "".join(list(ranges)[:size])
    return None
