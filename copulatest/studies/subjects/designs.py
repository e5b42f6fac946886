"""Which summary of its subjects each design takes."""

from dataclasses import replace
from functools import partial

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_choices, list_some, plain
from copulatest.inputs.contrasts import ZERO_SUM, Contrast
from copulatest.inputs.variables import Variable
from copulatest.studies.subjects.arms import find_arms
from copulatest.studies.subjects.cells import Cells
from copulatest.studies.subjects.units import Units, summarise_subjects


class NoPairsError(ValueError):
    """Counts cannot be averaged into scores, and this design gives a subject more than a pair."""

    def __init__(
        self, reason: str = "its subjects have more than two sums in the comparison"
    ) -> None:
        super().__init__(reason)  # pickle calls the class with these arguments again
        self.reason = reason

    def __str__(self) -> str:
        return (
            f"test='counts' cannot take this design, because {self.reason}. Test log-CPM instead: "
            "put LogCPM before a selector, or leave test out of the call to compare."
        )


def reduce_to_subjects(
    units: Units, subjects: Variable, *, continuous: bool, counts: bool = False
) -> Units:
    """Reduce each subject's samples to one number for the test, or to the two of a pair.

    Sums of `counts` must stay as they are, so a score or a slope is then tested on pairs.
    """
    y, contrast = units.samples.y, units.contrast
    cells = Cells.of(subjects, y)
    if counts and cells.sizes.max() > 1:  # as when other classes are pooled
        raise NoPairsError
    if y is None or len(cells) == len(subjects.levels):  # no subject has two classes
        return summarise_subjects(units, cells, "means")
    if continuous:
        return _to_slopes(units, subjects, y, cells, counts)
    if contrast is None and len(y.levels) > 2:
        raise ValueError(_needs_contrast(cells, subjects, y))

    contrast = contrast or Contrast({y.labels[1]: 1.0, y.labels[0]: -1.0})
    compared = contrast.over(y)[y.codes] != 0
    arms, incomplete = find_arms(Cells.of(subjects, y, compared), subjects, y)
    cells, n_arms = Cells.of(subjects, y, compared & ~incomplete[subjects.codes]), arms.max() + 1
    units, left_out = replace(units, contrast=contrast), _leave_out(subjects, incomplete, "a class")
    if n_arms == len(contrast.weights):  # of the classes that are compared, each subject has one
        return summarise_subjects(units, cells, "means", left_out)
    if contrast.pair:
        return summarise_subjects(units, cells, "pairs", left_out)
    if counts:
        _check_pairs(units, cells, contrast.over(y)[cells.classes], n_arms)
        return summarise_subjects(units, cells, "pairs", left_out)
    if n_arms > 2:
        raise ValueError(
            f"The subjects fall into {n_arms} sets with different classes, and a contrast "
            "within subjects can compare two. Give weights to the classes of two sets at a time."
        )

    weights, of_subjects = contrast.over(y)[cells.classes], None
    if n_arms == 2:
        # The contrast is the sum of the two arms' mean scores. With the sign of the first arm's
        # scores turned, it is a difference between two sets of subjects, which a t-test can take.
        of_cells, labels = arms[cells.classes], np.fromiter(y.labels, object)
        weights = np.where(of_cells == 1, weights, -weights)
        names = (_name_of_arm(labels[arms == arm].tolist()) for arm in (0, 1))
        of_subjects = Variable("y", np.fromiter(names, object), of_cells[cells.starts], None)
    score = partial(_weighted_sums, cells, weights)
    return summarise_subjects(units, cells, "scores", left_out, score, of_subjects)


def _to_slopes(units: Units, subjects: Variable, y: Variable, cells: Cells, counts: bool) -> Units:
    alone = np.bincount(cells.subjects) == 1
    if 2 * alone.sum() > len(alone):
        varied = [subjects.labels[code] for code in np.flatnonzero(~alone)]
        raise ValueError(
            f"y is the same throughout most subjects, but varies within {list_some(varied)}. Check "
            "for a mislabelled sample, or keep the subjects of one kind."
        )
    cells = Cells.of(subjects, y, ~alone[subjects.codes])
    left_out = _leave_out(subjects, alone, "a second value of y")
    if counts:
        _check_pairs(units, cells, np.zeros(len(cells)), 1)
        return summarise_subjects(units, cells, "pairs", left_out)
    slope = partial(_slopes, cells, y.slope_places[cells.classes])
    return summarise_subjects(units, cells, "slopes", left_out, slope)


def _check_pairs(units: Units, cells: Cells, weights: Array, n_arms: int) -> None:
    """Refuse a design in which a pair for each subject is not the same test as its score."""
    if len(cells) != 2 * len(cells.starts) or np.any(np.diff(cells.starts) != 2):
        raise NoPairsError
    if np.any(np.abs(np.add.reduceat(weights, cells.starts)) > ZERO_SUM * np.abs(weights).max()):
        raise NoPairsError("the contrast adds up a subject's classes, and is no difference of them")
    of_subjects = [
        each for each in units.samples.covariates if cells.is_constant(each, in_subjects=True)
    ]
    if n_arms > 1 and (of_subjects or units.samples.groups):
        raise NoPairsError(
            "the subjects' changes are to be adjusted for their covariates or groups"
        )


def _weighted_sums(cells: Cells, weights: Array, means: Array) -> Array:
    """Return each subject's sum of c_k times its means; NaN if a feature lacks one of them."""
    totals = np.add.reduceat(weights, cells.starts)
    totals[np.abs(totals) <= ZERO_SUM * np.abs(weights).max()] = 0
    highest, below = _from_highest(cells, means)
    return np.add.reduceat(weights[:, None] * below, cells.starts) + totals[:, None] * highest


def _slopes(cells: Cells, places: Array, means: Array) -> Array:
    """Return each subject's least squares slope of the means that it has on their `places`."""
    present = ~np.isnan(means)
    _, offsets = _from_highest(cells, np.where(present, places[:, None], np.nan))
    _, below = _from_highest(cells, means)

    def total(values: Array) -> Array:
        return np.add.reduceat(np.where(present, values, 0.0), cells.starts)

    with np.errstate(divide="ignore", invalid="ignore"):
        centre = total(offsets) / total(present)
        products = total(offsets * below) - centre * total(below)
        return products / (total(offsets**2) - centre * total(offsets))


def _from_highest(cells: Cells, values: Array) -> tuple[Array, Array]:
    """Measure from each subject's highest value, so that equal values leave exactly 0."""
    highest = np.fmax.reduceat(values, cells.starts)
    return highest, values - np.repeat(highest, np.diff(cells.starts, append=len(cells)), axis=0)


def _leave_out(subjects: Variable, lacking: Array, what: str) -> str:
    """Warn of subjects that cannot be used, and return the sentence."""
    if not lacking.any():
        return ""
    names = np.fromiter(subjects.labels, object)[lacking].tolist()
    sentence = f"{len(names)} of the subjects lack {what}, and are left out: {list_choices(names)}."
    warn("subjects left out", sentence)
    return sentence


def _name_of_arm(classes: list[object]) -> object:
    """Return the level that all classes of an arm share, such as their drug, or else list them."""
    if all(isinstance(each, tuple) for each in classes):
        shared = [levels[0] for levels in zip(*classes, strict=False) if len(set(levels)) == 1]
        if shared:
            return shared[0] if len(shared) == 1 else tuple(shared)
    return ", ".join(map(plain, classes))


def _needs_contrast(cells: Cells, subjects: Variable, y: Variable) -> str:
    several = np.fromiter(subjects.labels, object)[np.bincount(cells.subjects) > 1].tolist()
    slope = ", or test='correlation' for a slope" if y.numbers is not None else ""
    return (
        f"y has {len(y.levels)} classes, and {len(several)} of {len(subjects.levels)} subjects "
        f"have more than one: {list_some(several)}. Classes within subjects need a contrast, such "
        f"as contrast={(y.labels[1], y.labels[0])!r}{slope}. If each should have one class, check "
        "for a mislabelled sample."
    )
