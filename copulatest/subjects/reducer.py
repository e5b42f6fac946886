"""A study's features and variables, summarised for each subject or cell."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, cast

import numpy as np

from copulatest._validation import Array
from copulatest.inputs.contrasts import Contrast
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable
from copulatest.subjects.cells import Cells

Summary: TypeAlias = Literal["means", "pairs", "scores", "slopes"]
Finish: TypeAlias = Callable[[Array], Array]

_DONE = {
    "means": "Each subject's samples were averaged",
    "pairs": "Each subject's samples were averaged in each class, and the two means are a pair",
    "scores": "Each subject's samples were averaged in each class, and weighted into one score",
    "slopes": "Each subject's samples were averaged at each value of y, and give it one slope",
}


@dataclass(frozen=True)
class Reduction:
    """Data of independent subjects, with the `contrast` that is still to be tested.

    `account` says for a report what was done. `adjusted` are the covariates that did not cancel.
    """

    features: Features
    samples: Samples
    contrast: Contrast | None
    summary: Summary
    n_subjects: int
    account: str
    adjusted: tuple[Variable, ...]


@dataclass(frozen=True)
class Reducer:
    """The `cells` that count, and a sentence on any subjects that are `left_out`."""

    features: Features
    samples: Samples
    cells: Cells
    left_out: str = ""

    def means(self, contrast: Contrast | None) -> Reduction:
        """Return each subject's mean."""
        return self._reduce(self.samples.take(self.cells.first), contrast, "means")

    def pairs(self, contrast: Contrast) -> Reduction:
        """Return each subject's two means, as a group."""
        taken = self.samples.take(self.cells.first)
        return self._reduce(replace(taken, groups=taken.subjects), contrast, "pairs")

    def scores(self, finish: Finish, sets: Variable | None, summary: Summary) -> Reduction:
        """Return each subject's score, to compare between two `sets` of subjects or with 0."""
        taken = self.samples.take(self.cells.first[self.cells.starts])
        taken = replace(taken, y=sets, groups=taken.groups if sets else None)
        return self._reduce(taken, None, summary, finish)

    def _reduce(
        self,
        taken: Samples,
        contrast: Contrast | None,
        summary: Summary,
        finish: Finish = lambda means: means,
    ) -> Reduction:
        """Summarise the features and covariates, for the rows whose variables are `taken`."""
        cells, groups = self.cells, self.samples.groups
        if (n_subjects := len(cells.starts)) < 2:
            raise ValueError(f"A test needs at least 2 subjects, got 1. {self.left_out}".strip())
        cells.check_groups(groups)
        # What is the same throughout a subject cancels where each is compared with itself alone.
        cancels = summary == "pairs" or (summary != "means" and taken.y is None)
        covariates, adjusted = [], []
        cancelled = ["the groups"] if groups and cancels else []
        for whole, own in zip(self.samples.covariates, taken.covariates, strict=True):
            if cells.is_constant(whole, in_subjects=True):
                parts = [] if cancels else [own]
            elif taken.n == len(cells) and cells.is_constant(whole):
                parts = [own]
            else:
                parts = cells.summarise_covariate(whole, finish)
            covariates += parts
            if parts:
                adjusted.append(whole)
            else:
                cancelled.append(f"covariate {whole.name!r}")

        subjects = cast(Variable, taken.subjects)
        names = np.fromiter(subjects.labels, object)[subjects.codes]
        return Reduction(
            features=self.features.summarised(cells.summarise(self.features, finish), names),
            samples=replace(taken, covariates=covariates, subjects=None),
            contrast=contrast,
            summary=summary,
            n_subjects=n_subjects,
            account=self._account(summary, cancelled),
            adjusted=tuple(adjusted),
        )

    def _account(self, summary: Summary, cancelled: list[str]) -> str:
        cells = self.cells
        sizes = np.bincount(cells.codes[cells.rows])
        span = f"{sizes.min():,} to {sizes.max():,}" if np.ptp(sizes) else f"{sizes[0]:,}"
        used = f"{len(cells.rows):,} of the " if len(cells.rows) < self.samples.n else ""
        sentences = [
            f"The independent units are the {len(cells.starts)} subjects, with {used}"
            f"{self.samples.n:,} samples.",
            ""
            if summary == "means" and sizes.max() == 1
            else f"{_DONE[summary]} (samples in a mean: {span}).",
            self.left_out,
        ]
        if cancelled:
            sentences.append(f"The effect of {' and '.join(cancelled)} cancels within a subject.")
        return " ".join(filter(None, sentences))
