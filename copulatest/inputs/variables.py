"""One value for each sample: y, the groups, or a covariate."""

import datetime
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import Enum, auto
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from copulatest._utils.containers import Matrix, check_loaded, is_frame
from copulatest._utils.validation import Array, is_pandas
from copulatest.inputs.whole_numbers import are_classes

_TICK = datetime.timedelta(microseconds=1)
ONE_Y = (
    "A call tests all features against one series of numbers. Pass one as y and any others as "
    "covariates. To test one field against another cell by cell, pass featurewise=True."
)


@dataclass(frozen=True)
class Variable:
    """Sample i has the value `levels[codes[i]]`.

    `numbers` places the levels on a line, if they are numbers or times. `declared` categories
    have none. `title` names the variable in a message, and `name` is its label as a column. If it
    was made from other columns, as the classes of two factors are, those are its `factors`.
    """

    title: str
    levels: Array
    codes: Array
    numbers: Array | None
    declared: bool = False
    name: object = None
    factors: tuple["Variable", ...] = ()
    units: str = ""  # of the numbers, if their container tells them
    per: tuple[str, float] = ("", 1.0)  # a slope's unit, if the user chose one, and its length
    records: Any = None  # a row of the user's table for each level, if that holds measurements
    refusal: str = ""  # why only a user's function can test it

    @property
    def sizes(self) -> Array:
        """The number of samples at each level."""
        return np.bincount(self.codes)

    @property
    def labels(self) -> list[object]:
        """The levels as plain objects, which print without NumPy's types."""
        return (self.levels.astype(str) if self.levels.dtype.kind in "mM" else self.levels).tolist()

    @property
    def values(self) -> Array:
        """Each sample's label."""
        return np.fromiter(self.labels, object)[self.codes]

    @property
    def is_record(self) -> bool:
        """Whether it is a table whose rows are measurements, and no classes worth showing."""
        return self.records is not None and len(self.levels) > len(self.codes) / 2

    @property
    def whole(self) -> bool:
        """Whether the levels are whole numbers."""
        return self.numbers is not None and not np.any(self.numbers % 1)

    @property
    def places(self) -> Array:
        """The levels on a line: times in days, and two classes one apart."""
        if self.numbers is None:
            return np.arange(len(self.levels), dtype=float)
        if self.levels.dtype.kind in "mM":
            tick = np.ones((), self.levels.dtype.str.replace("M8", "m8"))
            tick = tick.astype("m8[s]") if np.datetime_data(tick.dtype)[0] in "YM" else tick
            return (self.numbers - self.numbers[0]) * (tick / np.timedelta64(1, "s") / 86400)
        if _is_time(self.levels[0]) or isinstance(self.levels[0], datetime.time):
            return self.numbers * (_TICK / datetime.timedelta(days=1))
        return self.numbers

    @property
    def slope_places(self) -> Array:
        """The same in the unit for which a slope counts."""
        return self.places / self.per[1]

    def take(self, rows: Array) -> Self:
        """Return the variable of these samples, with only the levels that they have."""
        kept, codes = np.unique(self.codes[rows], return_inverse=True)
        numbers = None if self.numbers is None else self.numbers[kept]
        # A factor with other rows is the covariate that this one summarises, kept for its name.
        factors = tuple(
            each.take(rows) if len(each.codes) == len(self.codes) else each for each in self.factors
        )
        records = None if self.records is None else rows_of(self.records, kept)
        taken = replace(self, levels=self.levels[kept], codes=codes, numbers=numbers)
        return replace(taken, factors=factors, records=records)

    def undeclared(self) -> "Variable":
        """Return declared categories as the plain values that they are, such as dates."""
        if not self.declared or self.records is not None or self.factors or self.refusal:
            return self
        plain = read_variable(self.levels[self.codes], self.title, len(self.codes), self.name)
        return replace(plain, units=self.units)

    def as_given(self, codes: Array) -> Any:
        """Return the values of samples with these codes, in the form that the user gave them."""
        return self.levels[codes] if self.records is None else rows_of(self.records, codes)

    def reversed(self) -> Self:
        """Return the same classes in the opposite order."""
        codes = len(self.levels) - 1 - self.codes
        return replace(self, levels=self.levels[::-1], codes=codes, numbers=None, records=None)


class Outcome(Enum):
    """The kinds of y."""

    ABSENT = auto()
    TWO_CLASSES = auto()
    CLASSES = auto()
    NUMBERS = auto()

    @classmethod
    def of(cls, y: Variable | None) -> "Outcome":
        """Guess the kind, from what a sample and its folds have in common.

        Whole numbers are classes if they are few, or codes. They are numbers if most samples would
        otherwise stand alone.
        """
        if y is None:
            return cls.ABSENT
        if y.refusal:
            return cls.NUMBERS
        if len(y.levels) <= 2:
            return cls.TWO_CLASSES
        if y.numbers is None:
            return cls.CLASSES
        if not y.whole or len(y.levels) > len(y.codes) / 2:
            return cls.NUMBERS
        return cls.CLASSES if are_classes(y.levels, y.sizes) else cls.NUMBERS


def rows_of(table: Any, rows: Array) -> Any:
    """Return a copy of some rows. A frame loses its index, by which pandas would put them back."""
    if is_pandas(table):
        return table.iloc[rows].reset_index(drop=True)
    if sparse.issparse(table):
        return table.tocsr()[rows]
    return table[rows.astype(np.intp)] if is_frame(table) else np.asanyarray(table)[rows]


def read_named(data: ArrayLike, title: str, n: int) -> Variable:
    """Check one column, and keep any name and units that its container gives it."""
    check_loaded(data, title)
    name, attrs = next((name for name, _ in columns_of(data)), None), getattr(data, "attrs", {})
    variable = read_variable(data, title, n, name if isinstance(name, str) else None)
    return replace(variable, units=str(attrs.get("units", "")).strip())


def read_variable(data: ArrayLike, title: str, n: int, name: object = None) -> Variable:
    """Check a vector of `n` values. Its distinct ones are sorted, or in their declared order."""
    check_loaded(data, title)
    if is_frame(data) and len(data.columns) == 1:
        ((_, data),) = columns_of(data)
    values = _present_values(data, title, n)
    if values.dtype == object and all(isinstance(x, Real | Decimal | np.bool_) for x in values):
        whole = all(isinstance(x, Integral | np.bool_) for x in values)
        values = np.array(values.tolist()) if whole else values.astype(float)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported in {title}.")
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(f"{title} holds infinity in row {np.isinf(values).argmax()}.")
    declared, ranks = _declared_ranks(data)
    try:
        _, first, codes = np.unique(
            values if ranks is None else ranks, return_index=True, return_inverse=True
        )
    except TypeError as error:
        raise ValueError(f"{title} mixes values that cannot be ordered: {error}") from error
    levels = values[first]
    return Variable(title, levels, codes, None if declared else _numbers(levels), declared, name)


def read_covariates(covariates: Matrix | None, n: int) -> list[Variable]:
    """Check each column of the covariates."""
    check_loaded(covariates, "covariates")
    if sparse.issparse(covariates):
        covariates = cast(sparse.sparray, covariates).toarray()
    return [
        read_variable(data, f"column {name!r} of covariates", n, name)
        for name, data in ([] if covariates is None else columns_of(cast(ArrayLike, covariates)))
    ]


def field_names(data: object) -> tuple[str, ...]:
    """Return the names in a structured array, or none."""
    return (data.dtype.names or ()) if isinstance(data, np.ndarray) else ()


def columns_of(table: ArrayLike) -> list[tuple[object, ArrayLike]]:
    """Return each column of a table with its name. A vector is one column."""
    if len(names := field_names(table)) > 1:
        return [(name, cast(Array, table)[name]) for name in names]
    if is_frame(table) and is_pandas(table):
        return list(table.items())
    if is_frame(table):
        return [(name, table[name]) for name in table.columns]
    # A list is read as objects, or one text in it would turn every number into text.
    values = np.array(table, dtype=object) if isinstance(table, list | tuple) else table
    if np.asarray(values).ndim == 2:
        masked = np.ma.array(table, dtype=np.asarray(values).dtype)
        return list(enumerate(masked.T))
    return [(getattr(table, "name", None) or 0, table)]


def _present_values(data: ArrayLike, title: str, n: int) -> Array:
    is_list = isinstance(data, list | tuple)
    values = np.array(data, dtype=object) if is_list else np.asanyarray(data)
    if values.ndim == 2 and values.shape[1] == 1:
        values = np.ravel(values)
    if values.ndim != 1:
        remedy = f" {ONE_Y}" if title == "y" and values.ndim > 2 else ""
        if values.ndim == 2 and title == "time":
            remedy = (
                " Join the parts into dates first, as with "
                "pandas.to_datetime(table[['year', 'month']].assign(day=1))."
            )
        elif values.ndim == 2 and len(values) == n:
            remedy = (
                " Pass one column. If it takes several to tell them apart, join those first, as in "
                "table.site.astype(str) + '/' + table.number.astype(str)."
            )
        raise ValueError(f"{title} must be one-dimensional, got shape {values.shape}.{remedy}")
    if len(values) != n:
        raise ValueError(f"X has {n} samples, but {title} has {len(values)}.")
    masked, values = np.ma.getmaskarray(values), np.asarray(values)
    missing = masked | pd.isna(values)
    if values.dtype == object:
        missing |= [value is np.ma.masked for value in values]
    if missing.any():
        column, kept = getattr(data, "name", None) or "column", np.flatnonzero(~missing)
        shifted = ""
        if values.dtype.kind == "f" and kept.size and np.ptp(kept) < kept.size:
            shifted = (
                " If it is a series that was shifted or smoothed, cut X and the other arguments to "
                f"the same rows, as with X[{kept[0]}:{kept[-1] + 1}] or a field's "
                f"X.isel(time=slice({kept[0]}, {kept[-1] + 1}))."
            )
        raise ValueError(
            f"{title} is missing (NaN) in row {missing.argmax()}, and in {missing.sum():,} of the "
            f"{n:,} rows in all.{shifted} Fill them in, or drop those rows, which may be blank "
            f"lines or totals: table.dropna(subset=[{column!r}]), or for an AnnData "
            f"adata[adata.obs[{column!r}].notna()]."
        )
    return values


def _declared_ranks(data: ArrayLike) -> tuple[bool, Array | None]:
    """Return whether the values are declared categories, and their ranks if those are ordered."""
    dtype = getattr(data, "dtype", None)
    if isinstance(dtype, pd.CategoricalDtype):
        return True, pd.Categorical(data).codes if dtype.ordered else None
    kind = type(dtype).__name__  # of polars, whose Enum is ordered
    if kind == "Enum" and hasattr(data, "to_physical"):
        return True, np.asarray(data.to_physical())
    return kind == "Categorical", None


def _numbers(levels: Array) -> Array | None:
    """Return sorted levels as floats. Times count from the first, which keeps their digits."""
    if levels.dtype.kind in "biuf" or all(isinstance(level, int) for level in levels):
        return levels.astype(float)
    if levels.dtype.kind in "mM":
        ticks = levels.astype(np.int64).view(np.uint64)  # 292 years of nanoseconds overflow int64
        return (ticks - ticks[0]).astype(float)
    if all(isinstance(level, pd.Timestamp) for level in levels):  # with a time zone
        return np.array(
            [_microseconds(level) - _microseconds(levels[0]) for level in levels], float
        )
    if all(hasattr(level, "ordinal") for level in levels):  # periods of pandas
        return np.array([level.ordinal for level in levels], dtype=float)
    if all(isinstance(level, datetime.time) for level in levels):
        day = datetime.date.min
        levels = np.array([datetime.datetime.combine(day, level) for level in levels])
    if all(map(_is_time, levels)):
        return np.array([(level - levels[0]) / _TICK for level in levels])
    return None


def _microseconds(stamp: pd.Timestamp) -> Fraction:
    return Fraction(stamp.nanosecond, 1000) + int(stamp.asm8.astype("M8[us]").astype(np.int64))


def _is_time(value: object) -> bool:
    """Tell a date or a duration. Only the dates of cftime have a calendar."""
    return isinstance(value, datetime.date | datetime.timedelta) or hasattr(value, "calendar")
