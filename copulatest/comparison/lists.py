"""One list of a comparison: the features that were tested for one contrast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.result import Calibration
from copulatest.selection import SelectCopulaFdr

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class FeatureList:
    """A contrast's fitted `selector`, which saw only the features of X that are `kept`.

    `preparation` says what became of counts, and `way` how they were tested and why. `switched`
    says that unequal spread called for Welch's test.
    """

    contrast: str
    selector: SelectCopulaFdr
    kept: Array
    preparation: str = ""
    switched: bool = False
    way: str = ""

    @property
    def fit(self) -> Calibration:
        """The frozen result of the selector."""
        return self.selector.procedure_.calibration_

    def rows(self, labels: Sequence[object], sides: Mapping[str, Array]) -> "pd.DataFrame":
        """Return a row for each feature of X, with NaN for those that were not kept."""
        import pandas as pd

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
        rows.insert(0, "feature", labels)
        rows.insert(0, "contrast", self.contrast)
        return rows.assign(rejected=rejected)
