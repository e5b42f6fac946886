"""What `compare` returns."""

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from copulatest._format import FORMAT_VERSION, State, stored_format
from copulatest._validation import Array, check_fraction
from copulatest.inputs.contrasts import plain
from copulatest.inputs.doubts import list_choices
from copulatest.inputs.feature_sets import FeatureSets
from copulatest.inputs.pvalues import Hypotheses
from copulatest.reporting.comparison import describe_comparison, headline
from copulatest.reporting.report import Report
from copulatest.reporting.sets import bound_sets
from copulatest.selection import SelectCopulaFdr

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = "effect", "ci_low", "ci_high", "statistic", "pvalue", "qvalue", "rejected"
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
        selectors: dict[str, SelectCopulaFdr],
        sides: Mapping[str, Mapping[str, Array]],
        features: Hypotheses,
        *,
        preparation: str,
        switched: Sequence[str],
        warnings: Sequence[str],
    ) -> None:
        import pandas as pd

        self.selectors, self.format_version_ = selectors, FORMAT_VERSION
        self._features = features  # all of the user's, of which the selectors got the testable
        self._preparation, self._switched, self._warnings = preparation, switched, warnings
        self.table = pd.concat(
            [self._rows(name, sides[name]) for name in selectors], ignore_index=True
        )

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

        Masks and positions refer to all features of X. `contrast` is needed if there are several.
        """
        selector, kept = self.selector(contrast), self._features.testable
        p = np.full(len(kept), np.inf)
        thresholds, p[kept] = selector.procedure_.calibration_.bound_inputs(
            selector.pvalues_, alpha
        )
        return bound_sets(thresholds, p, self._features, features)

    def report(self) -> Report:
        """Describe what was done and found. The result's `methods` is for a methods section."""
        fits = {
            name: (each.procedure_.calibration_, each.pvalues_)
            for name, each in self.selectors.items()
        }
        return describe_comparison(fits, self._preparation, self._switched, self._warnings)

    def selector(self, contrast: str | None = None) -> SelectCopulaFdr:
        """Return the selector of a contrast, whose name may be left out if there is one only."""
        if contrast is None and len(self.selectors) == 1:
            return next(iter(self.selectors.values()))
        if not isinstance(contrast, str) or contrast not in self.selectors:
            raise ValueError(
                f"contrast must name one of {list_choices(list(self.selectors))}; got {contrast=}."
            )
        return self.selectors[contrast]

    def __repr__(self) -> str:
        return "\n".join(self._summary())

    def _repr_html_(self) -> str:
        found = self.discoveries()
        top = found.groupby("contrast", sort=False).head(max(_SHOWN_ROWS // len(self.selectors), 2))
        rows = top.to_html(index=False, float_format="{:.3g}".format, border=0) if len(top) else ""
        lines = "<br>".join(map(html.escape, self._summary()))
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{lines}</p>{rows}</div>'

    def __setstate__(self, state: State) -> None:
        stored_format(self, state)
        self.__dict__.update(state)

    def _summary(self) -> list[str]:
        fits = {name: each.procedure_.calibration_ for name, each in self.selectors.items()}
        lines = [headline(name, fit, self.selectors[name].pvalues_) for name, fit in fits.items()]
        if self._warnings or any(fit.warnings for fit in fits.values()):
            lines.append("There were warnings, which report() repeats.")
        return lines

    def _rows(self, name: str, sides: Mapping[str, Array]) -> "pd.DataFrame":
        kept = self._features.testable
        rows = self.selectors[name].summary()[list(_COLUMNS)].assign(**sides)
        rejected = np.zeros(len(kept), dtype=bool)
        rejected[kept] = rows["rejected"]
        rows = (
            rows.set_axis(np.flatnonzero(kept)).reindex(range(len(kept))).assign(rejected=rejected)
        )
        rows.insert(0, "feature", _plain_labels(self._features))
        rows.insert(0, "contrast", name)
        return rows


def _plain_labels(features: Hypotheses) -> Sequence[object]:
    """Return labels of one simple type, which every file format can hold."""
    if (index := features.index()) is None:
        return range(len(features.testable))
    return [plain(label) for label in index] if index.dtype == object else index.tolist()
