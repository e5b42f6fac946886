"""What `compare` returns."""

import html
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from copulatest._format import FORMAT_VERSION, State, stored_format
from copulatest._validation import Array, check_fraction
from copulatest.comparison.lists import FeatureList
from copulatest.comparison.report import describe_comparison, headline
from copulatest.inputs.containers import is_frame, is_series
from copulatest.inputs.contrasts import plain
from copulatest.inputs.doubts import list_choices
from copulatest.inputs.feature_sets import FeatureSet, FeatureSets, named_sets
from copulatest.inputs.pvalues import Hypotheses
from copulatest.reporting.report import Report
from copulatest.reporting.sets import bound_sets
from copulatest.selection import SelectCopulaFdr

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_ROWS = 10


class Comparison:
    """The results of `compare`, for every contrast and feature.

    Attributes
    ----------
    table : DataFrame
        A row for each `contrast` and `feature`: the `effect` with `ci_low` and `ci_high`, the
        `statistic`, the `pvalue` and `qvalue`, and whether it is `rejected` at the `q` of the call.
        Where a contrast has two sides, `mean_a`, `mean_b`, `n_a` and `n_b` describe the values that
        are present; with subjects, their means. A dropped or untestable feature has NaN.
    selectors : dict
        The fitted `SelectCopulaFdr` of each contrast, by its name, such as "treated vs control".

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

    def __init__(
        self,
        lists: Sequence[tuple[FeatureList, Mapping[str, Array]]],
        features: Hypotheses,
        skipped: Mapping[str, str],
        warnings: Sequence[str],
    ) -> None:
        import pandas as pd

        self._lists = {each.contrast: each for each, _ in lists}
        self._skipped = dict(skipped)  # the reason, by contrast
        self._features, self._warnings = features, warnings  # those of the whole table
        self.selectors = {name: each.selector for name, each in self._lists.items()}
        labels = _plain_labels(features)
        self.table = pd.concat(
            [each.rows(labels, sides) for each, sides in lists], ignore_index=True
        )
        self.format_version_ = FORMAT_VERSION

    def discoveries(self, q: float | None = None) -> "pd.DataFrame":
        """Return the rows with a q-value of at most `q`, the strongest first within each contrast.

        None means the `q` of the call.
        """
        table = self.table
        found = table[table["rejected"] if q is None else table["qvalue"] <= check_fraction(q, "q")]
        places = found["contrast"].map({name: i for i, name in enumerate(self.selectors)})
        return found.iloc[np.lexsort((-found["statistic"].abs(), found["pvalue"], places))]

    def true_discoveries(
        self, features: FeatureSets = None, *, alpha: float = 0.05, contrast: str | None = None
    ) -> "int | pd.DataFrame":
        """Return how many of a set are real effects at the least; see `SelectCopulaFdr`.

        A set may also be rows of `table`, or a mask over such rows. Other masks and positions refer
        to all features of X. `contrast` is needed if there are several, unless the rows show it.
        """
        several = named_sets(features)
        sets = {
            name: self._own_rows(each)
            for name, each in ({None: features} if several is None else several).items()
        }
        tables = [each for each in sets.values() if is_frame(each) and "contrast" in each.columns]
        named = {name for each in tables for name in each["contrast"]}
        found = self._list(named.pop() if contrast is None and len(named) == 1 else contrast)
        selector, kept = found.selector, found.kept
        features = sets[None] if several is None else sets
        p = np.full(len(kept), np.inf)
        thresholds, p[kept] = selector.procedure_.calibration_.bound_inputs(
            selector.pvalues_, alpha
        )
        return bound_sets(thresholds, p, self._features, features)

    def report(self) -> Report:
        """Describe what was done and found. The result's `methods` is for a methods section."""
        return describe_comparison(list(self._lists.values()), self._warnings)

    def selector(self, contrast: str | None = None) -> SelectCopulaFdr:
        """Return the selector of a contrast, whose name may be left out if there is one only."""
        return self._list(contrast).selector

    def kept(self, contrast: str | None = None) -> Array:
        """Return which features of X a contrast's selector got, after any filter for counts."""
        return self._list(contrast).kept.copy()

    def _own_rows(self, features: FeatureSet) -> FeatureSet:
        """Return the rows of the table that a mask picks, if it has their index; else the set."""
        if not (is_series(features) and features.dtype.kind == "b"):
            return features
        index, labels, m = features.index, self._features.labels, len(self._features.testable)
        by_name = labels is not None and set(index) == set(labels)
        by_position = list(index) == list(range(m))
        if (
            by_name
            or by_position
            or not (index.dtype.kind == "i" and index.isin(self.table.index).all())
        ):
            return features
        return self.table.loc[index[features.to_numpy(bool)]]

    def _list(self, contrast: str | None) -> FeatureList:
        if isinstance(contrast, str) and contrast in self._skipped:
            raise ValueError(f"{contrast!r} could not be tested. {self._skipped[contrast]}")
        if contrast is None and len(self._lists) == 1:
            return next(iter(self._lists.values()))
        if not isinstance(contrast, str) or contrast not in self._lists:
            raise ValueError(
                f"contrast must name one of {list_choices(list(self._lists))}; got {contrast=}."
            )
        return self._lists[contrast]

    def __repr__(self) -> str:
        return "\n".join(self._summary())

    def _repr_html_(self) -> str:
        found = self.discoveries()
        top = found.groupby("contrast", sort=False).head(max(_SHOWN_ROWS // len(self.selectors), 2))
        rows = top.to_html(index=False, float_format="{:.3g}".format, border=0) if len(top) else ""
        lines = "<br>".join(map(html.escape, self._summary()))
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{rows}</div>'

    def __setstate__(self, state: State) -> None:
        if stored_format(self, state) == 3:
            state = _from_format_3(state)
        self.__dict__.update(state)

    def _summary(self) -> list[str]:
        lines = [headline(each) for each in self._lists.values()]
        if self._warnings or any(each.fit.warnings for each in self._lists.values()):
            lines.append("There were warnings, which report() repeats.")
        return lines


def _from_format_3(state: State) -> State:
    """Its lists all shared their preparation, and `testable` marked the kept features."""
    state, kept = dict(state), state["_features"].testable
    preparation, switched = state.pop("_preparation"), state.pop("_switched")
    lists = {
        name: FeatureList(name, selector, kept, preparation, name in switched)
        for name, selector in state["selectors"].items()
    }
    features = replace(state["_features"], testable=np.ones_like(kept))
    return state | {
        "_lists": lists,
        "_skipped": {},
        "_features": features,
        "format_version_": FORMAT_VERSION,
    }


def _plain_labels(features: Hypotheses) -> Sequence[object]:
    """Return labels of one simple type, which every file format can hold."""
    if (index := features.index()) is None:
        return range(len(features.testable))
    return [plain(label) for label in index] if index.dtype == object else index.tolist()
