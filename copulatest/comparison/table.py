"""A user's table, split into its features and the columns that describe its samples."""

import difflib
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from copulatest._validation import Array, are_numbers, is_pandas
from copulatest._warnings import warn
from copulatest.comparison.field import is_field, read_field
from copulatest.inputs.containers import Matrix, check_loaded, is_anndata, is_data_array, is_frame
from copulatest.inputs.doubts import (
    doubt_indexes,
    doubt_spelling,
    list_choices,
    list_some,
    words_of,
)
from copulatest.inputs.features import Features
from copulatest.inputs.grid import Grid
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable, read_variable

if TYPE_CHECKING:
    import pandas as pd

_SUBJECT_WORDS = re.compile(
    r"\b(donor|patient|subject|individual|ind|participant|mouse|animal|sample)s?\b"
)
_SAMPLES_OF_A_NESTED_LEVEL = 3
_SAMPLES_OF_A_CROSSED_LEVEL = 20  # a subject with fewer may simply have one sample in each class


@dataclass(frozen=True)
class _Layer:
    """Reads as an AnnData whose X is one of its layers, without changing the user's object."""

    X: object
    whole: Any

    @property
    def var(self) -> "pd.DataFrame":
        return self.whole.var

    @property
    def var_names(self) -> "pd.Index":
        return self.whole.var_names

    @property
    def layers(self) -> Any:
        return self.whole.layers

    @property
    def obs_names(self) -> "pd.Index":
        return self.whole.obs_names


class Table(NamedTuple):
    """The features, the samples' variables, and `by`, which splits them. A field has a `grid`.

    `described` has the columns that tell of the samples, and those of a frame are `no_features`.
    """

    features: Features
    samples: Samples
    by: Variable | None
    grid: Grid | None
    described: Mapping[Hashable, Any]
    no_features: list[Hashable]


def read_table(X: Matrix, layer: str | None, **design: Any) -> Table:
    """Read X, and the variables that the arguments of the `design` name or hold."""
    check_loaded(X, "X")
    columns = getattr(X, "obs", None) if is_anndata(X) else X if is_frame(X) else None
    used: list[Hashable] = []
    grid = None
    if is_field(X):
        features, grid, design = read_field(_choose_layer(X, layer), design)
    for argument, value in design.items():
        if isinstance(value, str) and (labels := _index_level(X, value)) is not None:
            design[argument] = labels
        elif (names := _as_names(value, columns)) is not None:
            design[argument] = _look_up(names, columns, argument, is_frame(X))
            used += names
    if grid is None:
        features = features_of(X, used, layer)
    doubt_indexes(X=X, **design)
    levels = design.pop("by")
    samples, by = Samples.read(features, **design), None
    if levels is not None:
        name = levels.columns[0] if is_frame(levels) else getattr(levels, "name", None)
        by = read_variable(levels, "by", samples.n, name)
        doubt_spelling(by, "level")
    if features.is_anndata and columns is not None and samples.y and not samples.subjects:
        _doubt_units(columns.drop(columns=used), samples)
    described = (
        {} if columns is None else {x: columns[x] for x in (used if is_frame(X) else columns)}
    )
    if grid and is_data_array(X):
        coords = cast(Any, X).coords.items()
        described = {name: x for name, x in coords if x.ndim == 1 and x.dims[0] not in grid.dims}
    arrays = {name: np.asarray(each) for name, each in described.items()}
    return Table(features, samples, by, grid, arrays, used)


def features_of(X: Matrix, no_features: list[Hashable], layer: str | None) -> Features:
    """Return the features of a table, without the columns of a frame that describe its samples."""
    if is_frame(X):
        X = _without(X, [name for name in no_features if name in X.columns])
    return Features(_choose_layer(X, layer))


def _doubt_units(obs: "pd.DataFrame", samples: Samples) -> None:
    """Warn if a column of `obs` suggests that many samples come from each of a few subjects."""
    import pandas as pd

    y, named, nested = cast(Variable, samples.y), [], []
    declared = [each.codes for each in (samples.groups, *samples.covariates) if each]
    for name, column in obs.items():
        if column.dtype.kind == "f" or not isinstance(column.iloc[0], Hashable):
            continue
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        size = np.median(np.bincount(codes))
        if len(levels) < 2 or size < _SAMPLES_OF_A_NESTED_LEVEL:
            continue
        is_nested = _lies_within(codes, y.codes)
        if _SUBJECT_WORDS.search(words_of(name)):
            crossed = size >= _SAMPLES_OF_A_CROSSED_LEVEL and not any(
                _lies_within(each, codes) for each in declared
            )
            named += [name] if is_nested or crossed else []
        elif is_nested and len(levels) > len(y.levels):
            nested.append(name)
    if suspects := named + nested:
        warn(
            "no subjects",
            f"Each of the {samples.n:,} samples counts as independent, but obs has "
            f"{list_some(suspects)}, whose values many samples share. If those are the subjects "
            "that the cells came from, most discoveries can be false. Then pass "
            f"subjects={suspects[0]!r}.",
        )


def _lies_within(inner: Array, outer: Array) -> bool:
    """Return whether all samples with one code of `inner` share their code of `outer`."""
    return len(np.unique(inner * (outer.max() + 1) + outer)) == inner.max() + 1


def _index_level(X: Any, name: str) -> object:
    """Return the level of a frame's index that has this name."""
    if is_frame(X) and is_pandas(X) and name in X.index.names and name not in X.columns:
        return X.index.get_level_values(name)
    return None


def _as_names(value: object, table: "pd.DataFrame | None") -> list[Hashable] | None:
    """Return the columns that an argument names, or None if it holds the values themselves."""
    if isinstance(value, str | int):
        return [value]
    if not isinstance(value, list | tuple) or table is None:
        return None
    if len(value) != len(table) and all(isinstance(each, str) for each in value):
        return list(value) if len(set(value)) == len(value) else None
    return None


def _look_up(
    names: Sequence[Hashable], table: "pd.DataFrame | None", argument: str, from_file: bool
) -> object:
    if table is None:
        raise ValueError(
            f"{argument}={names[0]!r} names a column, but only a data frame or an AnnData has "
            "named columns. Pass the values themselves."
        )
    present = list(table.columns)
    for name in names:
        if (count := present.count(name)) > 1:
            raise ValueError(f"{argument} names the column {name!r}, of which X has {count}.")
        if not count and from_file and (len(present) < 2 or _has_separator(present[0], name)):
            raise ValueError(
                f"{argument} names the column {name!r}, which X lacks. X has {len(present)} "
                "column(s), so its file may have been read with the wrong separator. Give read_csv "
                "the right one, such as sep=';' or sep='\\t'."
            )
        if not count:
            near = difflib.get_close_matches(str(name), [str(each) for each in present], n=1)
            guess = f" Did you mean {near[0]!r}?" if near else ""
            # Among thousands of features, the columns that describe samples are those of text.
            described = list(_not_numbers(table))
            rest = [each for each in present if each not in described]
            raise ValueError(
                f"{argument} names the column {name!r}, which X lacks.{guess} Its columns are "
                f"{list_choices(described + rest) or 'none'}."
            )
    return table[list(names)] if names else None


def _has_separator(header: object, name: Hashable) -> bool:
    return str(name) in re.split(r"[,;\t]", str(header))


def _without(frame: "pd.DataFrame", used: list[Hashable]) -> "pd.DataFrame":
    """Return the features, and name a column that plainly is none."""
    frame = frame.drop(columns=used) if is_pandas(frame) else cast(Any, frame).drop(set(used))
    if text := [
        name
        for name, kind in _not_numbers(frame).items()
        if not _may_hold_numbers(frame[name], kind)
    ]:
        raise ValueError(
            f"X must hold numbers, but these columns hold text or categories: {list_some(text)}. "
            "Name them as y, covariates, groups or subjects, make one the index, or drop them. If "
            "they are numbers, check the file's decimal and thousands marks."
        )
    if unnamed := [name for name in frame.columns if str(name).startswith("Unnamed: ")]:
        warn(
            "not features",
            f"X has columns without a name, which are tested as features: {list_some(unnamed)}. If "
            "the first numbers the rows, read the file with index_col=0.",
        )
    return frame


def _not_numbers(frame: "pd.DataFrame") -> dict[Hashable, str]:
    """Return the columns that do not have a numeric type, with the names of their types."""
    numeric = re.compile("int(?!erval)|uint|float|double|bool|sparse|decimal")
    # Naming a type is slow, and thousands of columns share a few.
    kinds = map(lru_cache(typed=True)(lambda dtype: str(dtype).lower()), frame.dtypes)
    return {
        name: kind
        for name, kind in zip(frame.columns, kinds, strict=True)
        if not numeric.match(kind)
    }


def _may_hold_numbers(column: Any, kind: str) -> bool:
    """A column with a few bad cells is left to the error that names the cell."""
    values = np.asarray(column, dtype=object).ravel()
    is_category = kind.startswith(("categor", "enum"))
    return not values.size or (not is_category and bool(are_numbers(values).any()))


def _choose_layer(X: Matrix, layer: str | None) -> Matrix:
    if layer is None:
        return X
    if not is_anndata(X) or not hasattr(X, "layers"):
        raise ValueError(f"{layer=} needs an AnnData, but X is a {type(X).__name__}.")
    if layer not in X.layers:
        layers = list_choices([each for each in X.layers if each is not None]) or "none"
        raise ValueError(f"The AnnData has no layer {layer!r}. Its layers are: {layers}.")
    return cast(Matrix, _Layer(X.layers[layer], X))
