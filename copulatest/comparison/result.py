"""What `compare` returns."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import repeat
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from copulatest._utils.containers import Matrix, is_frame, is_series
from copulatest._utils.format import FORMAT_VERSION, State, stored_format
from copulatest._utils.validation import Array, check_flag, check_fraction
from copulatest._utils.warnings import CopulaTestWarning
from copulatest._utils.words import list_choices, plain
from copulatest.comparison.clusters import describe_clusters
from copulatest.comparison.contrast_names import ByName
from copulatest.comparison.dataset import fold
from copulatest.comparison.design_report import design_sentences
from copulatest.comparison.lists import FeatureList, Skipped
from copulatest.comparison.report import (
    as_html,
    describe_one,
    describe_several,
    headline,
    more_if_short,
)
from copulatest.comparison.source import Source
from copulatest.comparison.units import UnitTable, storable
from copulatest.comparison.values import UnitValues, against_own_y, values_in_units
from copulatest.fdr.stepup import step_up_pvalues
from copulatest.inputs.grid import Coordinate, Grid
from copulatest.inputs.table import Table
from copulatest.inputs.variables import Variable
from copulatest.nulls.hypotheses import Hypotheses, with_untestable
from copulatest.procedures.feature_sets import FeatureSet, FeatureSets, SetReader, named_sets
from copulatest.procedures.reporting.report import Report
from copulatest.procedures.reporting.sets import bound_sets
from copulatest.selection import SelectCopulaFdr

if TYPE_CHECKING:
    import xarray as xr

Key: TypeAlias = tuple[object, str]  # a level, or None without `by`, and a contrast

_OVERVIEW = ["units", "n_a", "n_b", "tested", "discoveries", "up", "down", "method", "skipped"]
_SHOWN_ROWS = 10


class Comparison:
    """The results of `compare`, for every contrast and feature.

    Attributes
    ----------
    table : DataFrame
        A row for each `contrast` and `feature`: the `effect` with `ci_low` and `ci_high`, the
        `statistic`, the `pvalue` and `qvalue`, and whether it is `rejected` at the `q` of the call.
        Where a contrast has two sides, `mean_a`, `mean_b`, `n_a` and `n_b` describe the values that
        are present; with subjects, their means. The `qvalue` holds the FDR within its own list, and
        the `overall_qvalue` over all lists together. The cells of a field are numbered, and their
        coordinates follow. With `by`, a column holds the level. Where features have gaps and there
        are no sides, `n` counts each one's samples. A dropped or untestable feature has NaN.
    samples : DataFrame
        A row for each `unit`, which is a sample or a subject's samples of one `class`: the number
        of rows of X in it, or the sum of their `n_cells` (`cells`), the `total` and `size_factor`
        of counts, whether it was `used`, and its first two principal components, `PC1` and `PC2`.
        With `by`, each level has its own.
    selectors : dict
        The fitted `SelectCopulaFdr` of each contrast, by its name, such as "treated vs control".
        With `by`, the keys are ``(level, contrast)``.

    See Also
    --------
    compare : Makes it.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import compare
    >>> X = np.random.default_rng(0).normal(size=(12, 50))
    >>> list(compare(X, list("abc") * 4, reference="a").selectors)
    ['b vs a', 'c vs a']
    """

    # An object of release 0.4.0 has neither.
    _source: Source | None = None
    _y: Variable | None = None

    def __init__(
        self,
        lists: Sequence[FeatureList | Skipped],
        rows: Sequence[pd.DataFrame],
        given: Table,
        source: Source,
        units: Mapping[object, UnitTable],
        warnings: Sequence[str],
    ) -> None:
        features, by = given.features.hypotheses(np.ones(given.features.shape[1], bool)), given.by
        self._source, self._y = source, given.samples.y
        # The traceback of an error would keep X alive.
        self._lists: dict[Key, FeatureList | Skipped] = {
            (x.level, x.contrast): x if isinstance(x, FeatureList) else _skipped(*x[:3])
            for x in lists
        }
        self._features, self._units, self._warnings = features, dict(units), warnings
        self.selectors = ByName(
            (each.contrast if by is None else (each.level, each.contrast), each.selector)
            for each in self._tested
        )
        labels = _plain_labels(features)
        self.table = pd.concat(rows, ignore_index=True)
        sizes = self.table.pop("n") if "n" in self.table else None
        self.table.insert(1, "feature", list(labels) * len(rows))
        self.table["overall_qvalue"] = _overall_qvalues(self._tested)
        if (grid := self._grid) and len(grid.dims) > 1 and grid.coords:
            for name in (name for name in grid.places if name not in self.table):
                self.table[name] = np.tile(grid.spread(name).ravel(), len(rows))
        self._by, self._shown_levels = None, {}
        if by is not None:
            taken = {*self.table, *_OVERVIEW, *next(iter(units.values())).table, None, ""}
            self._by = "by" if by.name in taken else str(by.name)
            self._shown_levels = dict(
                zip(by.labels, storable(np.fromiter(by.labels, object)), strict=True)
            )
            self.table[self._by] = np.repeat(
                self._level_column(each.level for each in self._tested), len(labels)
            )
        if sizes is not None and "n" not in self.table and any(map(_has_gaps, self._tested, rows)):
            self.table["n"] = sizes
        self.format_version_ = FORMAT_VERSION

    @property
    def samples(self) -> pd.DataFrame:
        """A row for each unit, with its depth and its first two principal components."""
        tables = [self.units(level=level).table for level in self._units or [None]]
        samples = pd.concat(tables, ignore_index=True)
        if self._by:
            samples[self._by] = np.repeat(self._level_column(self._units), list(map(len, tables)))
        return samples

    def discoveries(self, q: float | None = None, *, overall: bool = False) -> pd.DataFrame:
        """Return the rows with a q-value of at most `q`, the strongest first within each list.

        None means the `q` of the call. The FDR holds within each list, or with ``overall=True``
        over all of them together. The column `rejected` always speaks of a row's own list, so it
        can be False in the second case: where other lists hold many effects, the whole can take in
        rows that their own list cannot.
        """
        table, rate = self.table, self._tested[0].fit.q if q is None else check_fraction(q, "q")
        if check_flag(overall, "overall"):
            found = table[table["overall_qvalue"] <= rate]
        else:
            found = table[table["rejected"] if q is None else table["qvalue"] <= rate]
        places = {key: i for i, key in enumerate(map(self._shown_key, self._tested))}
        order = [places[key] for key in self._keys_of(found)]
        return found.iloc[np.lexsort((-found["statistic"].abs(), found["pvalue"], order))]

    def overview(self) -> pd.DataFrame:
        """Return a row for each list.

        It has the number of `units`, those on each side (`n_a` and `n_b`), the features that were
        `tested`, the `discoveries` with those that go `up` and `down`, the `method`, the reason
        if the list was `skipped`, and what the `effect` measures.
        """
        rows = [each.overview() for each in self._lists.values()]
        overview = pd.DataFrame(rows, columns=[*_OVERVIEW, "effect"]).astype(
            dict.fromkeys(_OVERVIEW[:-2], "Int64")
        )
        overview.insert(0, "contrast", [contrast for _, contrast in self._lists])
        if self._by:
            overview.insert(0, self._by, self._level_column(level for level, _ in self._lists))
        return overview

    def true_discoveries(
        self,
        features: FeatureSets = None,
        *,
        alpha: float = 0.05,
        contrast: str | None = None,
        level: object = None,
    ) -> "int | pd.DataFrame":
        """Return how many of a set are real effects at the least; see `SelectCopulaFdr`.

        A set may also be rows of `table`, or a mask over such rows. Other masks and positions refer
        to all features of X. For a field, a mask may have the grid's shape, or be a DataArray such
        as ``X.lat > 60``. `contrast` and `level` name the list if there are several, unless the
        rows show it.
        """
        several = named_sets(features)
        given = {None: features} if several is None else several
        sets = {name: self._as_set(each) for name, each in given.items()}
        thresholds, p = self._list_of_rows(sets.values(), contrast, level).bound_inputs(alpha)
        if self._grid:  # a longitude that comes again counts once
            p[np.setdiff1d(np.arange(len(p)), self._grid.arranged(repeats=False)[1])] = np.inf
        return bound_sets(thresholds, p, self._features, sets[None] if several is None else sets)

    def clusters(
        self,
        threshold: float = 0.01,
        *,
        alpha: float = 0.05,
        contrast: str | None = None,
        level: object = None,
    ) -> pd.DataFrame:
        """Return a row for each connected region of one sign with p-values below `threshold`.

        Cells are neighbours if they share a face, also across the seam of a longitude that goes
        round the globe. The features of a table are taken to lie in a row, as in a spectrum.
        Stations have no neighbours, and are refused.

        Parameters
        ----------
        threshold : float, default=0.01
            It only draws the regions. You may try several, and the bounds still hold.
        alpha : float, default=0.05
            The chance that any region's bound is wrong, from 0.01 to 0.5.
        contrast, level : optional
            They name the list, if there are several.

        Returns
        -------
        DataFrame
            The region's `size` in cells, its `sign` or 0 for an F-test, and how many of its cells
            are real effects at the least (`true_discoveries`), by which the rows are sorted. Its
            `peak` is the feature with the smallest p-value, whose effect, p-value and coordinates
            follow. The extent along each dimension is given as in `lat_from` and `lat_to`. On
            a grid of latitudes and longitudes, `area` is the ground that it covers, in km². Cell
            areas that are a coordinate of X are used for that.

        Examples
        --------
        >>> import numpy as np
        >>> from copulatest import compare
        >>> X, y = np.random.default_rng(0).normal(size=(40, 9, 12)), np.arange(40) % 2
        >>> X[y == 1, 2:5, 3:7] += 3
        >>> compare(X, y).clusters(0.001)[["size", "true_discoveries"]]
           size  true_discoveries
        0    12                12
        """
        found, labels = self._list(contrast, level), _plain_labels(self._features)
        check_fraction(threshold, "threshold")
        return describe_clusters(found, self.grid(), labels, threshold, alpha)

    def to_xarray(self) -> "xr.Dataset":
        """Return the columns of `table` on the dimensions and coordinates of X.

        `by` is a dimension too, and so is `contrast` if there are several. A contrast that one
        level lacks has NaN there. The attribute `methods` holds the report's methods paragraph.
        """
        lists: dict[str, Any] = {"contrast": [each.contrast for each in self._tested]}
        if self._by:
            lists = {self._by: self._level_column(each.level for each in self._tested), **lists}
        table, labels = self.table.sort_index(), list(_plain_labels(self._features))
        if list(table["feature"]) != labels * len(self._tested):
            raise ValueError("to_xarray needs the whole table, and some of its rows are gone.")
        return fold(table, self.grid(), lists, self._tested, self.report().methods)

    def grid(self) -> Grid:
        """Return the dimensions and coordinates of the features, as `MapDisplay` needs them."""
        if self._grid:
            return self._grid
        labels = np.array(storable(np.fromiter(_plain_labels(self._features), object)))
        return Grid(("feature",), labels.shape, {"feature": Coordinate(("feature",), labels, {})})

    def report(self) -> Report:
        """Describe what was done and found. The result's `methods` is for a methods section."""
        design = design_sentences(self._y, self._by, self._lists.values(), self._units)
        if len(self._tested) == 1 and not self._by:
            return describe_one(self._tested[0], self._warnings, design)
        overall = self.discoveries(overall=True)["rejected"].to_numpy(bool)
        return describe_several(self._tested, overall, self._warnings, design)

    def selector(self, contrast: str | None = None, *, level: object = None) -> SelectCopulaFdr:
        """Return a list's selector. A contrast or level may be left out if it is the only one."""
        return self._list(contrast, level).selector

    def kept(self, contrast: str | None = None, *, level: object = None) -> Array:
        """Return which features of X a list's selector got, after any filter for counts."""
        return self._list(contrast, level).kept.copy()

    def units(self, *, level: object = None) -> UnitTable:
        """Return one level's part of `samples`, with what `SamplesDisplay` needs beside it."""
        if not self._units:
            raise NotFittedError(
                "An earlier release of copulatest made this comparison, and kept nothing of its "
                "samples. Please run compare again."
            )
        return self._units[self._level(level)]

    def unit_values(
        self, X: Matrix, features: FeatureSet, *, contrast: str | None = None, level: object = None
    ) -> UnitValues:
        """Return some features of X as a list tested them, as `FeatureDisplay` needs them."""
        if self._source is None:
            raise NotFittedError(
                "An earlier release of copulatest made this comparison, and kept nothing of its "
                "design. Please run compare again."
            )
        features = self._as_set(features)
        found = self._list_of_rows([features], contrast, level)
        columns = SetReader(self._features).read_strictly(features)
        labels = _plain_labels(self._features)
        read, names = self._source.read(X, columns), [labels[column] for column in columns]
        units = self._units[found.level]
        shown = values_in_units(read, columns, names, self._grid, found, units)
        if (y := self._source.y) is None:
            return shown
        return against_own_y(shown, self._source.read_y(columns), y, found, units)

    def __repr__(self) -> str:
        return "\n".join([*map(headline, self._tested), *self._attention()])

    def _repr_html_(self) -> str:
        lists = [self._by, "contrast"] if self._by else ["contrast"]
        top = self.discoveries().groupby(lists, sort=False)
        top = top.head(max(_SHOWN_ROWS // len(self._tested), 1))
        top = top[list(dict.fromkeys([*lists, *top]))]
        overview = self.overview().astype("string") if len(self._lists) > 1 else top[:0]
        return as_html(self._tested, overview, top, self._attention())

    def __setstate__(self, state: State) -> None:
        version = stored_format(self, state)
        state = _from_format_3(state) if version == 3 else state
        self.__dict__.update(_from_format_5(state) if version <= 5 else state)
        self.format_version_ = FORMAT_VERSION

    @property
    def _grid(self) -> Grid | None:
        return self._source.grid if self._source else None

    @property
    def _tested(self) -> list[FeatureList]:
        return [each for each in self._lists.values() if isinstance(each, FeatureList)]

    def _attention(self) -> list[str]:
        doubts = self._warnings or any(each.doubts for each in self._tested)
        notes = [
            *map(more_if_short, self._tested),
            "There were warnings, which report() repeats." if doubts else "",
        ]
        return list(filter(None, notes))

    def _level_column(self, levels: Iterable[object]) -> Array:
        shown = [self._shown_levels[level] for level in levels]
        return np.array(shown, dtype=object if isinstance(shown[0], str) else None)

    def _shown_key(self, found: FeatureList) -> Key:
        return self._shown_levels.get(found.level), found.contrast

    def _keys_of(self, rows: pd.DataFrame) -> Iterator[Key]:
        return zip(rows[self._by] if self._by else repeat(None), rows["contrast"], strict=False)

    def _list_of_rows(
        self, sets: Iterable[FeatureSet], contrast: str | None, level: object
    ) -> FeatureList:
        """Return the list that is named, or that the sets come from if they are rows of `table`."""
        needed = {"contrast", self._by or "contrast"}
        keys = {
            key
            for each in sets
            if is_frame(each) and needed <= set(each.columns)
            for key in self._keys_of(each)
        }
        of_rows = [each for each in self._tested if {self._shown_key(each)} == keys]
        if of_rows and contrast in (None, of_rows[0].contrast) and level is None:
            return of_rows[0]
        return self._list(contrast, level)

    def _as_set(self, features: FeatureSet) -> FeatureSet:
        """Return the rows of the table that a mask picks, if it has their index; else the set."""
        if self._grid:
            features = self._grid.flatten_mask(features)
        if not (is_series(features) and features.dtype.kind == "b"):
            return features
        index, labels, m = features.index, self._features.labels, len(self._features.testable)
        by_name = labels is not None and set(index) == set(labels)
        of_table = index.dtype.kind == "i" and index.isin(self.table.index).all()
        if by_name or not of_table or (list(index) == list(range(m))):
            return features
        return self.table.loc[index[features.to_numpy(bool)]]

    def _level(self, level: object) -> object:
        """Return the level that a user names, by its own label or as the tables show it."""
        if not self._by:
            if level is not None:
                raise ValueError(f"{level=} needs a comparison with by=.")
            return None
        if level is None and len(tested := {each.level for each in self._tested}) == 1:
            return tested.pop()
        for own, shown in self._shown_levels.items():
            if isinstance(level, Hashable) and level in (own, shown):
                return own
        raise ValueError(
            f"level must name one of {list_choices(list(self._shown_levels))}; got {level=}."
        )

    def _list(self, contrast: str | None, level: object) -> FeatureList:
        level = self._level(level)
        lists = ByName((name, each) for (own, name), each in self._lists.items() if own == level)
        tested = [name for name, each in lists.items() if isinstance(each, FeatureList)]
        if contrast is None and len(tested or lists) == 1:
            (contrast,) = tested or lists
        if not isinstance(contrast, str) or contrast not in lists:
            raise ValueError(
                f"contrast must name one of {list_choices(list(lists))}; got {contrast=}."
            )
        if isinstance(found := lists[contrast], Skipped):
            raise ValueError(f"{found.name!r} could not be tested. {found.error}")
        return found


def _has_gaps(found: FeatureList, rows: pd.DataFrame) -> bool:
    """Return whether a feature lacks some of its values. Land, which lacks all, does not count."""
    return "n" in rows and bool(rows["n"].between(0, found.description.n_samples, "neither").any())


def _overall_qvalues(lists: Sequence[FeatureList]) -> Array:
    """Return Benjamini-Hochberg's adjusted p-values over all lists, after their corrections."""
    p = np.concatenate([each.corrected_pvalues() for each in lists])
    return with_untestable(step_up_pvalues(p[~np.isnan(p)]), ~np.isnan(p))


def _skipped(level: object, contrast: str, reason: object) -> Skipped:
    return Skipped(level, contrast, ValueError(str(reason)))


def _from_format_5(state: State) -> State:
    """A skipped list was the text of its reason, and every other list held `min_cells`."""
    lists = {
        key: _skipped(key[0], key[1], x) if isinstance(x, str) else x
        for key, x in state["_lists"].items()
    }
    least = max(getattr(each, "min_cells", 0) for each in lists.values())
    units = {level: own._replace(min_cells=least) for level, own in state["_units"].items()}
    return state | {"_lists": lists, "_units": units}


def _from_format_3(state: State) -> State:
    """Its lists all shared their preparation, and `testable` marked the kept features."""
    state, kept = dict(state), state["_features"].testable
    preparation, switched, lists = state.pop("_preparation"), state.pop("_switched"), {}
    for name, selector in state["selectors"].items():
        doubts = [
            CopulaTestWarning(each, each) for each in selector.procedure_.calibration_.warnings
        ]
        lists[None, name] = FeatureList(
            None, name, selector, kept, doubts, name in switched, preparation
        )
    overall, table = _overall_qvalues(list(lists.values())), state["table"]
    # The user may have sorted the table or dropped rows, which keeps their index.
    if table.index.isin(range(len(overall))).all():
        table = table.assign(overall_qvalue=overall[table.index])
    return state | {
        "table": table,
        "_lists": lists,
        "_features": replace(state["_features"], testable=np.ones_like(kept)),
        "_units": {},
        "_by": None,
        "_shown_levels": {},
    }


def _plain_labels(features: Hypotheses) -> Sequence[object]:
    """Return labels of one simple type, which every file format can hold."""
    if (index := features.index()) is None:
        return range(len(features.testable))
    return [plain(label) for label in index] if index.dtype == object else index.tolist()
