"""The independent units of a study: its samples, or what each subject's samples come to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal, TypeAlias, cast

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.contrasts import Contrast
from copulatest.inputs.doubts import span_of
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Outcome, Variable
from copulatest.studies.subjects.cells import Cells, Finish
from copulatest.studies.subjects.covariates import summarise_covariates

Summary: TypeAlias = Literal["means", "pairs", "scores", "slopes"]

_DONE = {
    "means": "Each subject's samples were averaged",
    "pairs": "Each subject's samples were averaged in each class, and the two means are a pair",
    "scores": "Each subject's samples were averaged in each class, and weighted into one score",
    "slopes": "Each subject's samples were averaged at each value of y, and give it one slope",
}


@dataclass(frozen=True)
class Units:
    """The features and variables of independent units, with the `contrast` that is left to test.

    If the units are subjects, `summary` says what became of each one's samples, and `account` says
    that in sentences. `adjusted` holds the user's covariates that did not cancel. Pairs are
    `uneven` if their two sides average different numbers of samples. Some samples are
    `used`, `first` holds one of each cell, and `left_out` names any subjects that have none.
    """

    features: Features
    samples: Samples
    contrast: Contrast | None
    adjusted: Sequence[Variable]
    summary: Summary | None = None
    n_subjects: int = 0
    account: str = ""
    uneven: bool = False
    used: Array | None = None
    first: Array | None = None
    left_out: str = ""


def summarise_subjects(
    units: Units,
    cells: Cells,
    summary: Summary,
    left_out: str = "",
    finish: Finish | None = None,
    arms: Variable | None = None,
) -> Units:
    """Reduce the samples in these `cells`. `left_out` is a sentence on any other subjects.

    Means and pairs keep a row for each cell. For scores and slopes, `finish` turns a subject's
    cells into one row, and that is compared between two `arms` of subjects, or else with 0.
    """
    samples, n_subjects = units.samples, len(cells.starts)
    if n_subjects < 2:
        raise ValueError(f"A test needs at least 2 subjects, got 1. {left_out}".strip())
    cells.check_groups(samples.groups)
    taken = samples.take(cells.first[cells.starts] if finish else cells.first)
    if summary == "pairs":
        taken = replace(taken, groups=taken.subjects)
    elif finish:
        taken = replace(taken, y=arms, groups=taken.groups if arms else None)

    # What is the same throughout a subject cancels where each is compared with itself alone.
    cancels = summary == "pairs" or (finish is not None and arms is None)
    kept = [
        each
        for each in samples.covariates
        if not (cancels and cells.is_constant(each, in_subjects=True))
    ]
    parts, mixes = summarise_covariates(cells, kept, _spare_df(taken, taken.groups), finish)
    adjusted = [each for each, own in zip(kept, parts, strict=True) if own]
    lost = {each.name for each in samples.covariates} - {each.name for each in adjusted}
    cancelled = ["the groups"] if samples.groups and cancels else []
    if not mixes:
        names = dict.fromkeys(each.name for each in samples.covariates)
        cancelled += [f"covariate {name!r}" for name in names if name in lost]

    values = cells.summarise(units.features, finish)
    return Units(
        features=units.features.summarised(values, cast(Variable, taken.subjects).values),
        samples=replace(taken, covariates=list(chain(*parts)), subjects=None, time=None),
        contrast=None if finish else units.contrast,
        adjusted=adjusted,
        summary=summary,
        n_subjects=n_subjects,
        account=f"{_account(cells, summary, left_out, cancelled)} {mixes}".strip(),
        used=cells.codes >= 0,
        first=cells.first,
        left_out=left_out,
        uneven=summary == "pairs" and bool(np.any(cells.sizes[::2] != cells.sizes[1::2])),
    )


def variables_of_sums(cells: Cells, samples: Samples) -> tuple[Samples, str]:
    """Return the variables of the cells, as if their sums were the samples.

    The text says which covariates need no adjustment, if any.
    """
    cells.check_groups(samples.groups)
    taken = samples.take(cells.first)
    blocks = taken.subjects if len(cells) > len(cells.starts) else taken.groups
    parts, mixes = summarise_covariates(cells, samples.covariates, _spare_df(taken, blocks))
    return replace(taken, covariates=list(chain(*parts))), mixes


def _spare_df(samples: Samples, blocks: Variable | None) -> int:
    """Return the degrees of freedom that y and the blocks leave for covariates and the error."""
    y = samples.y
    for_y = 0 if y is None else 1 if Outcome.of(y) is Outcome.NUMBERS else len(y.levels) - 1
    return samples.n - for_y - (len(blocks.levels) if blocks else 1)


def _account(cells: Cells, summary: Summary, left_out: str, cancelled: list[str]) -> str:
    sizes, n = cells.sizes, len(cells.codes)
    used = f"{sizes.sum():,} of the " if sizes.sum() < n else ""
    sentences = [
        f"The independent units are the {len(cells.starts)} subjects, with {used}{n:,} samples."
    ]
    if summary in ("scores", "slopes") or sizes.max() > 1:
        sentences.append(f"{_DONE[summary]} (samples in a mean: {span_of(sizes)}).")
    if left_out:
        sentences.append(left_out)
    if cancelled:
        sentences.append(f"The effect of {' and '.join(cancelled)} cancels within a subject.")
    return " ".join(sentences)
