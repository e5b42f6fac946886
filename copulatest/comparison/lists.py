"""One list of a comparison: the features that were tested for one contrast."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from copulatest._utils.validation import Array
from copulatest._utils.warnings import CopulaTestWarning
from copulatest._utils.words import plain
from copulatest.nulls.hypotheses import with_untestable
from copulatest.procedures.calibration.envelope import Thresholds
from copulatest.procedures.calibration.result import Calibration
from copulatest.selection import SelectCopulaFdr
from copulatest.studies.description import Description
from copulatest.studies.feature_tests import TESTS


@dataclass(frozen=True, eq=False)
class FeatureList:
    """The fitted `selector` of a contrast in a `level` of `by`, or in the level None without it.

    The selector saw only the features of X that are `kept`. `switched` says that unequal spread
    called for another test. `preparation` says what became of counts, and `way` how they were
    tested and why, with a `figure` that shows it. The test read the `tested_units` among the
    level's, whose counts had these `sizes`. It took y as numbers if it is `on_numbers`.
    """

    level: object
    contrast: str
    selector: SelectCopulaFdr
    kept: Array
    doubts: Sequence[CopulaTestWarning]
    switched: bool = False
    preparation: str = ""
    way: str = ""
    figure: str = ""
    tested_units: Array | None = None
    sizes: Array | None = None
    mean_size: float = 0.0
    on_numbers: bool = False
    title: str = ""  # release 0.6.0 named a regression so in sentences, and "trend" elsewhere

    @property
    def fit(self) -> Calibration:
        """The frozen result of the selector."""
        return self.selector.procedure_.calibration_

    @property
    def name(self) -> str:
        """The contrast, after any level."""
        return _name_of(self.level, self.title or self.contrast)

    @property
    def description(self) -> Description:
        """What was tested."""
        return cast(Description, self.fit.description)

    @property
    def signs(self) -> Array:
        """Which way each feature of X goes, or NaN. Without a direction, all go up."""
        description, selector = self.description, self.selector
        signs = np.where(np.isnan(selector.pvalues_), np.nan, 1)
        if description.sign:
            signs *= np.sign(selector.effects_ - TESTS[description.test].no_effect)
        return with_untestable(signs, self.kept)

    def bound_inputs(self, alpha: float) -> tuple[Thresholds, Array]:
        """Return the thresholds of the bound on true discoveries, and a p-value for all of X."""
        p = np.full(len(self.kept), np.inf)
        thresholds, p[self.kept] = self.fit.bound_inputs(self.selector.pvalues_, alpha)
        return thresholds, p

    def corrected_pvalues(self) -> Array:
        """Return the p-value of each feature of X after any correction, or NaN."""
        p, correction = self.selector.pvalues_, self.fit.correction
        return with_untestable(correction(p) if correction else p, self.kept)

    def overview(self) -> dict[str, Any]:
        """Return its row of the overview. What does not apply to its test is None."""
        description, found = self.description, self.selector.get_support()
        sizes = dict(description.class_sizes)
        pair = description.contrast and description.contrast.pair
        sides = (
            [sizes[label] for label in pair or reversed(sizes)]
            if pair or len(sizes) == 2
            else [None, None]
        )
        up = int(np.sum(found & (self.signs[self.kept] > 0))) if description.sign else None
        values = "log-CPM, " if self.preparation and not description.of_counts else ""
        return {
            "units": description.n_subjects or description.n_samples,
            "n_a": sides[0],
            "n_b": sides[1],
            "tested": self.fit.hypotheses.m,
            "discoveries": int(found.sum()),
            "up": up,
            "down": None if up is None else int(found.sum()) - up,
            "method": f"{values}{description.test}, {description.margins}",
            "skipped": "",
            "effect": description.effect_label,
        }

    def rows(self, sides: Mapping[str, Array]) -> pd.DataFrame:
        """Return a row for each feature of X, with NaN for those that were not kept."""
        selector, rejected = self.selector, np.zeros(len(self.kept), dtype=bool)
        rejected[self.kept] = selector.get_support()
        columns = {
            "effect": selector.effects_,
            "ci_low": selector.effect_intervals_[:, 0],
            "ci_high": selector.effect_intervals_[:, 1],
            "statistic": selector.scores_,
            "pvalue": selector.pvalues_,
            "qvalue": selector.qvalues_,
            "rejected": False,
            **sides,
        }
        rows = pd.DataFrame(columns, np.flatnonzero(self.kept)).reindex(range(len(self.kept)))
        rows.insert(0, "contrast", self.contrast)
        return rows.assign(rejected=rejected)


class Skipped(NamedTuple):
    """A list that cannot be tested, with the `error` that says why."""

    level: object
    contrast: str
    error: ValueError
    doubts: Sequence[CopulaTestWarning] = ()

    @property
    def name(self) -> str:
        """The contrast, after any level."""
        return _name_of(self.level, self.contrast)

    def overview(self) -> dict[str, Any]:
        """Return its row of the overview."""
        return {"method": "", "skipped": str(self.error), "effect": ""}


def _name_of(level: object, contrast: str) -> str:
    return contrast if level is None else f"{plain(level)}, {contrast}"


def merge_doubts(lists: Iterable[FeatureList | Skipped]) -> dict[tuple[str, str], dict[str, str]]:
    """Return each list's message, by the warning's kind and the variable that it is about."""
    merged: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for found in lists:
        for warning in found.doubts:
            merged[warning.kind, warning.about][found.name] = str(warning)
    return merged
