"""The user's X, read a panel of columns at a time so that it is never copied as a whole."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from scipy import sparse

from copulatest._utils.names import RENAME_COLUMNS
from copulatest._utils.parallel import Workers
from copulatest._utils.validation import Array, as_floats, first_position, has_mask
from copulatest.inputs.lazy import Scratch
from copulatest.inputs.survey import Survey
from copulatest.nulls.hypotheses import Hypotheses

T = TypeVar("T")

# A panel is a block of columns. One of this many values, 2 MB, stays in the processor's cache.
_PANEL_VALUES = 2**18
# The fewest and most columns of a panel. Matrix products with fewer are slow, so very long columns
# give larger panels, up to 32 MB.
_PANEL_WIDTHS, _MOST_PANEL_VALUES = (64, 2048), 2**22
# A check reads a sample of the columns, with about this many values and within these widths.
_JUDGED_VALUES, _JUDGED_COLUMNS = 2**19, (16, 2000)
N_LEARNED = 2000  # features are enough to learn what a time series' features share


def rounding_of(dtype: np.dtype) -> float:
    """Return the relative difference that is mere rounding, as between 0.1 + 0.2 and 0.3."""
    return 2.5e-7 if dtype.name == "float32" else 2e-15


class Axes(NamedTuple):
    """The two `dims` of a DataArray, and any `coordinate` along the features."""

    dims: tuple[Hashable, ...]
    coordinate: Array | None


@dataclass(frozen=True, eq=False)
class Features:
    """A matrix of samples by features, with what its container told of them.

    `RemoteFeatures` has the same methods, for values that stay with Dask.
    """

    values: Any  # dense, masked, sparse by columns, or a Scratch
    labels: Array | None = None
    label_names: tuple[object, ...] = (None,)
    sample_labels: Any = None  # an index of all rows of X
    rounding: float = rounding_of(np.dtype(float))
    rows: Array | None = None  # the rows of `values` that are in use, if not all
    columns: Array | None = None  # and likewise its columns
    origins: Array | None = None  # each row's number in X, if some were left out
    convert: Callable[[Array], Array] | None = None  # is applied to every panel that is read
    ranks: Array | None = None  # of the columns, by which to sample them instead of by position
    numbered: bool = True  # False for summaries, whose row numbers mean nothing to the user
    is_field: bool = False  # if so, a column without any value is land, and gets no warning
    is_physical: bool = False  # on a grid or with units, so not the output of a sequencer
    units: str = ""
    masking: str = ""  # a sentence on any values that the container's attributes made missing
    axes: Axes | None = None  # of a DataArray, which gives an estimator no labels
    title: str = "X"  # in errors
    where_counts_are: str = ""  # advice for errors, in the container's own terms
    how_to_rename: str = RENAME_COLUMNS

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and features."""
        n = self.values.shape[0] if self.rows is None else len(self.rows)
        m = self.values.shape[1] if self.columns is None else len(self.columns)
        return n, m

    @property
    def is_sparse(self) -> bool:
        """Whether the values are a sparse matrix."""
        return sparse.issparse(self.values)

    @property
    def is_lazy(self) -> bool:
        """Whether the values are not in memory. Only this process can then ask for them."""
        return isinstance(self.values, Scratch)

    @cached_property
    def survey(self) -> Survey:
        """The range, size and spread of every column."""
        return Survey.joined(self.map(Survey.of))

    @property
    def varying(self) -> Array:
        """Which columns vary by more than their rounding errors."""
        return _varies(self.survey.low, self.survey.high, self.rounding)

    def __getstate__(self) -> dict[str, object]:
        """Send another process only the rows that were taken."""
        if self.rows is None:
            return self.__dict__
        return self.__dict__ | {"values": self.values[self.rows], "rows": None}

    def take(self, rows: Array) -> Self:
        """Return the same features in some of the samples. A dense X is not copied."""
        origins = rows if self.origins is None else self.origins[rows]
        if self.is_sparse:
            return replace(self, values=self.values[rows], origins=origins)
        return replace(self, rows=rows if self.rows is None else self.rows[rows], origins=origins)

    def only(self, kept: Array) -> Self:
        """Return the features of a mask, under their old names. A dense X is not copied."""
        if kept.all():
            return self
        columns = np.flatnonzero(kept)
        named = replace(
            self,
            labels=columns.astype(object) if self.labels is None else self.labels[kept],
            ranks=None if self.ranks is None else self.ranks[kept],
        )
        if self.is_sparse:
            return replace(named, values=self.values[:, columns])
        return replace(named, columns=columns if self.columns is None else self.columns[kept])

    def in_own_order(self) -> Self:
        """Return the same features, of which a sample no longer depends on the columns' order."""
        ranked = replace(self, ranks=np.argsort(self.survey.own_order()))
        ranked.__dict__["survey"] = self.survey  # which would cost another pass
        return ranked

    def converted(self, convert: Callable[[Array], Array]) -> Self:
        """Return the same features, of which each panel is converted when it is read."""
        return replace(self, convert=convert)

    def summarised(self, values: Array, labels: Array) -> "Features":
        """Return the same features with other `values`, whose rows have these labels."""
        new = replace(self._holding(values), rows=None, origins=None, convert=None)
        return replace(new, sample_labels=labels, numbered=False)

    def transformed(self, values: Array, kept: Array) -> "Features":
        """Return the `kept` features with new `values`. Unnamed ones keep their old positions."""
        labels = np.flatnonzero(kept).astype(object) if self.labels is None else self.labels[kept]
        return replace(self._holding(values), rows=None, labels=labels, rounding=Features.rounding)

    def hypotheses(self, testable: Array) -> Hypotheses:
        """Return the features as hypotheses, of which the `testable` ones count."""
        return Hypotheses(testable, self.labels, self.label_names)

    def panels(self, columns: Array) -> list[Array]:
        """Split column numbers into panels that fit in the processor's cache."""
        narrowest = int(np.clip(_MOST_PANEL_VALUES // self.shape[0], 1, _PANEL_WIDTHS[0]))
        width = int(np.clip(_PANEL_VALUES // self.shape[0], narrowest, _PANEL_WIDTHS[1]))
        return [columns[start : start + width] for start in range(0, len(columns), width)]

    def read(self, columns: Array) -> Array:
        """Return these columns as a new float64 array, with NaN where a value is missing."""
        asked, columns = columns, self._in_values(columns)
        adjacent = columns[-1] - columns[0] == len(columns) - 1
        if self.rows is None or adjacent:
            part = self.values[:, slice(columns[0], columns[-1] + 1) if adjacent else columns]
            part = part if self.rows is None else part[self.rows]
        else:  # without a copy of the other rows
            part = self.values[np.ix_(self.rows, columns)]
        return self._as_panel(part.toarray() if self.is_sparse else part, asked)

    def read_some(self, columns: Array | None = None) -> Array:
        """Read a seeded sample of these columns, or of all, for a check of their average."""
        columns = self.judged(np.arange(self.shape[1]) if columns is None else columns)
        panel = self.read(columns) if len(columns) else np.empty((self.shape[0], 0))
        return panel if self.ranks is None else panel[:, np.argsort(self.ranks[columns])]

    def judged(self, columns: Array) -> Array:
        """Return the sample of these columns that a check reads."""
        return self.sampled(
            columns, int(np.clip(_JUDGED_VALUES // self.shape[0], *_JUDGED_COLUMNS))
        )

    def sampled(self, columns: Array, size: int) -> Array:
        """Return at most so many of these columns: evenly spread over any ranks, or else seeded."""
        if len(columns) <= size:
            return columns
        if self.ranks is None:
            return np.sort(np.random.default_rng(0).choice(columns, size, replace=False))
        places = ((np.arange(size) + 0.5) * len(columns) / size).astype(int)
        return np.sort(columns[np.argsort(self.ranks[columns])[places]])

    def map(
        self,
        function: Callable[[Array], T],
        columns: Array | None = None,
        workers: Workers | None = None,
    ) -> list[T]:
        """Apply a function to each panel of these columns, or of all, where the values lie."""
        panels = self.panels(np.arange(self.shape[1]) if columns is None else columns)
        if workers:
            return workers.each(lambda panel: function(self.read(panel)), panels)
        return [function(self.read(panel)) for panel in panels]

    def in_memory(self) -> "Features":
        """Return the same features, for a step that reads them panel by panel."""
        return self

    def at_hand(self) -> Array:
        """Return the columns that are cheap to read."""
        return np.arange(self.shape[1])

    def cheap_panels(self) -> Iterator[Array]:
        """Read as many of the columns as one pass allows, which here are all."""
        return map(self.read, self.panels(np.arange(self.shape[1])))

    def row_totals(self) -> Array:
        """Return each sample's sum over all features."""
        if self.is_sparse:
            return self.values @ np.ones(self.shape[1])
        panels = self.panels(np.arange(self.shape[1]))
        return np.sum([self.read(columns).sum(axis=1) for columns in panels], axis=0)

    def with_gaps(self) -> Array:
        """Return the columns that may lack a value."""
        values = self.values.data if has_mask(self.values) else self.values
        with np.errstate(over="ignore", invalid="ignore"):
            gaps = np.isnan(values.sum(axis=0, dtype=float))
        if has_mask(self.values):
            gaps |= np.ma.getmaskarray(self.values).any(axis=0)
        return np.flatnonzero(gaps if self.columns is None else gaps[self.columns])

    def varies(self, panel: Array) -> Array:
        """Return which columns of a panel vary by more than their rounding errors."""
        return _varies(np.fmin.reduce(panel), np.fmax.reduce(panel), self.rounding)

    def refuse_infinity(self, value: float, row: int, column: int) -> None:
        """Raise the error for an infinite value."""
        remedy = "Replace it by NaN if the value is missing."
        if value < 0:
            remedy = (
                "Minus infinity is the logarithm of 0. If 0 means not measured, replace it by NaN. "
                "If it is a count, add 1 before the logarithm."
            )
        raise ValueError(
            f"{self.title} holds infinity in {self.sample_name(row)}, column {self.name(column)}. "
            f"{remedy}"
        )

    def row_labels(self) -> Array:
        """Return each sample's label, or its number in X."""
        rows = np.arange(self.shape[0]) if self.origins is None else self.origins
        return rows if self.sample_labels is None else np.fromiter(self.sample_labels, object)[rows]

    def sample_name(self, row: int) -> str:
        """Return a row's number, with its label if that says more."""
        row = row if self.origins is None else int(self.origins[row])
        label = row if self.sample_labels is None else self.sample_labels[row : row + 1].tolist()[0]
        if not self.numbered:
            return repr(label)
        return f"row {row}" if label == row else f"row {row} ({label!r})"

    def name(self, column: int) -> str:
        """Return a column's label or number, for a message."""
        return str(column) if self.labels is None else repr(self.labels[column])

    def _holding(self, values: Array) -> "Features":
        """Return the same features with values that are in memory."""
        same = {each.name: getattr(self, each.name) for each in fields(self)}
        return replace(Features(**same), values=values)

    def _in_values(self, columns: Array) -> Array:
        return columns if self.columns is None else self.columns[columns]

    def _as_panel(self, part: Any, columns: Array) -> Array:
        is_plain = type(part) is np.ndarray and part.dtype.kind == "f"  # so one copy will do
        panel = np.array(part if is_plain else as_floats(part, self.title), float, order="C")
        if np.isinf(panel).any():
            row, column = first_position(np.isinf(panel))
            self.refuse_infinity(panel[row, column], row, columns[column])
        return self.convert(panel) if self.convert else panel


def without_constants(function: Callable[[Array], T], rounding: float, panel: Array) -> T:
    """Apply a function to a panel, with NaN throughout the columns that are constant."""
    panel[:, ~_varies(np.fmin.reduce(panel), np.fmax.reduce(panel), rounding)] = np.nan
    return function(panel)


def _varies(low: Array, high: Array, rounding: float) -> Array:
    return high - low > rounding * np.fmax(-low, high)
