"""The libraries of a study: its samples' counts, or their sums for each subject and class."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.contrasts import Contrast
from copulatest.inputs.doubts import span_of
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Outcome
from copulatest.studies.subjects.cells import Cells
from copulatest.studies.subjects.units import variables_of_sums

# A library below this share of its class's median is all but noise, yet would add a degree of
# freedom. Kept, one took the FDR of 3 against 3 from 0.05 to 0.16.
_SHALLOW = 1 / 20
# Sums of so few cells are too skewed for null rows to check, if the other side has many times more.
_FEW_CELLS, _FAR_MORE = 10, 3
_LISTED = 10


@dataclass(frozen=True, eq=False)
class Libraries:
    """The counts of the libraries that are in use, with their variables and their `totals`.

    If they are sums, `cells` says of how many cells. `places` says where each stood before any was
    left out. `note` has any sentences on covariates.
    """

    features: Features
    samples: Samples
    totals: Array
    places: Array
    cells: Array | None = None
    note: str = ""

    @classmethod
    def of(cls, features: Features, samples: Samples, sums: Array | None = None) -> Self:
        """Sum each subject's samples of a class, if there are subjects and no `sums` yet."""
        if samples.subjects is None:
            return cls(
                features, samples, features.row_totals(), np.arange(samples.n), samples.n_cells
            )
        cells = Cells.of(samples.subjects, samples.y)
        of_sums, note = variables_of_sums(cells, samples)
        sums = cells.add_up(features) if sums is None else sums
        summed = features.summarised(sums, samples.subjects.values[cells.first])
        sizes = cells_in_units(samples)
        return cls(summed, of_sums, sums.sum(axis=1), np.arange(len(cells)), sizes, note)

    def without_shallow(self, *, only_empty: bool = False) -> Self:
        """Leave out the empty libraries, and those that are far shallower than their class."""
        used = self.without(self.totals == 0, "have no counts")
        if only_empty:
            return used
        y, totals = used.samples.y, used.totals
        classes = (
            y.codes if y and Outcome.of(y) is not Outcome.NUMBERS else np.zeros(len(totals), int)
        )
        medians = np.array(
            [np.median(totals[classes == code]) for code in range(classes.max() + 1)]
        )
        why = "have under a twentieth of their class's median depth"
        return used.without(totals < _SHALLOW * medians[classes], why)

    def without(self, lost: Array, why: str) -> Self:
        """Leave out some libraries, with a warning that names them."""
        if not lost.any():
            return self
        if np.sum(~lost) < 2:
            raise ValueError(
                f"{lost.sum()} of the {len(lost)} {self._noun} {why}, so nothing is left to "
                "compare."
            )
        names = [self._name(row) for row in np.flatnonzero(lost).tolist()]
        more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
        warn(
            "samples left out",
            f"{len(names)} of the {len(lost)} {self._noun} {why}, and are left out: "
            f"{'; '.join(names[:_LISTED])}{more}.",
            about=why,
        )
        rows = np.flatnonzero(~lost)
        cells = None if self.cells is None else self.cells[rows]
        return replace(
            self,
            features=self.features.take(rows),
            samples=self.samples.take(rows),
            totals=self.totals[rows],
            places=self.places[rows],
            cells=cells,
        )

    def describe(self, contrast: Contrast | None) -> str:
        """Give the depth of each class that is compared, and its cells for each subject."""
        parts = []
        for label, rows in self._classes(contrast).items():
            totals = self.totals[rows]
            part = f"{np.median(totals):,.0f} counts ({span_of(totals)}){label}"
            if self.cells is not None and self.cells.max() > 1:
                part += f", from {span_of(self.cells[rows])} cells for each subject"
            parts.append(part)
        return f"The median depth is {'; '.join(parts)}. {self.note}".strip()

    def doubt_few_cells(self, contrast: Contrast | None) -> None:
        """Warn if the subjects of one class have a handful of cells, and those of another many."""
        if self.cells is None:
            return
        medians = {
            label: np.median(self.cells[rows]) for label, rows in self._classes(contrast).items()
        }
        label, most = min(medians, key=medians.__getitem__), max(medians.values())
        if medians[label] < _FEW_CELLS <= most / 2 and most >= _FAR_MORE * medians[label]:
            warn(
                "few cells",
                f"The subjects have a median of {medians[label]:g} cells{label}, and of "
                f"{most:g} in another class. In sums of so few cells, genes can falsely seem "
                "lower. Merge this cell type with a related one.",
            )

    @property
    def _noun(self) -> str:
        return "sums of a subject and class" if self.samples.subjects else "samples"

    def _name(self, row: int) -> str:
        y, name = self.samples.y, self.features.sample_name(row)
        if self.samples.subjects and y:
            name += f" in {y.labels[y.codes[row]]!r}"
        return f"{name} with {self.totals[row]:,.0f} counts"

    def _classes(self, contrast: Contrast | None) -> dict[str, Array]:
        """Return the rows of each class that is compared, under the words that introduce it."""
        y = self.samples.y
        if y is None or Outcome.of(y) is Outcome.NUMBERS:
            return {"": np.arange(self.samples.n)}
        compared = [each for each in y.labels if not contrast or each in contrast.weights]
        return {
            f" in {label!r}": np.flatnonzero(y.codes == y.labels.index(label)) for label in compared
        }


def cells_in_units(samples: Samples) -> Array:
    """Return the number of cells in each sample, or in each subject's samples of one class."""
    each = np.ones(samples.n, int) if samples.n_cells is None else samples.n_cells
    if samples.subjects is None:
        return each
    return np.bincount(Cells.of(samples.subjects, samples.y).codes, each).astype(int)
