"""Which summary of its subjects each design takes."""

from functools import partial

import numpy as np

from copulatest._validation import Array
from copulatest._warnings import warn
from copulatest.inputs.contrasts import Contrast, plain
from copulatest.inputs.doubts import list_choices, list_some
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable
from copulatest.subjects.cells import Cells
from copulatest.subjects.kinds import Kinds
from copulatest.subjects.reducer import Reducer, Reduction
from copulatest.subjects.scores import slopes, weighted_sums


def reduce_to_subjects(
    features: Features,
    samples: Samples,
    subjects: Variable,
    contrast: Contrast | None,
    *,
    continuous: bool,
) -> Reduction:
    """Reduce each subject to one number for the test, or to the two of a pair."""
    y = samples.y
    cells = Cells.of(subjects, y)
    if y is None or len(cells) == len(subjects.levels):
        return Reducer(features, samples, cells).means(contrast)
    if continuous:
        return _to_slopes(features, samples, subjects, y, cells)
    if contrast is None and len(y.levels) > 2:
        raise ValueError(_needs_contrast(cells, subjects, y))

    contrast = contrast or Contrast({y.labels[1]: 1.0, y.labels[0]: -1.0})
    compared = contrast.over(y)[y.codes] != 0
    kinds = Kinds.of(Cells.of(subjects, y, compared), subjects, y)
    cells = Cells.of(subjects, y, compared & ~kinds.lacking[subjects.codes])
    reducer = Reducer(features, samples, cells, _leave_out(subjects, kinds.lacking, "a class"))
    if len(kinds) == len(contrast.weights):
        return reducer.means(contrast)
    if contrast.pair:
        return reducer.pairs(contrast)
    if len(kinds) > 2:
        raise ValueError(
            f"The subjects fall into {len(kinds)} sets with different classes, and a contrast "
            "within subjects can compare two. Give weights to the classes of two sets at a time."
        )
    return _to_scores(reducer, y, contrast, kinds)


def _to_scores(reducer: Reducer, y: Variable, contrast: Contrast, kinds: Kinds) -> Reduction:
    """With two kinds the contrast is the sum of their mean scores, so one's sign is turned."""
    cells, sets = reducer.cells, None
    weights = contrast.over(y)[cells.classes]
    if len(kinds) == 2:
        of_cell, labels = kinds.of_class[cells.classes], np.fromiter(y.labels, object)
        weights = np.where(of_cell == 1, weights, -weights)
        names = (_name_of_set(labels[kinds.of_class == kind].tolist()) for kind in (0, 1))
        sets = Variable("y", np.fromiter(names, object), of_cell[cells.starts], None)
    return reducer.scores(partial(weighted_sums, cells, weights), sets, "scores")


def _to_slopes(
    features: Features, samples: Samples, subjects: Variable, y: Variable, cells: Cells
) -> Reduction:
    alone = np.bincount(cells.subjects) == 1
    if 2 * alone.sum() > len(alone):
        varied = [subjects.labels[code] for code in np.flatnonzero(~alone)]
        raise ValueError(
            f"y is the same throughout most subjects, but varies within {list_some(varied)}. Check "
            "for a mislabelled sample, or keep the subjects of one kind."
        )
    cells = Cells.of(subjects, y, ~alone[subjects.codes])
    reducer = Reducer(features, samples, cells, _leave_out(subjects, alone, "a second value of y"))
    return reducer.scores(partial(slopes, cells, y.places[cells.classes]), None, "slopes")


def _leave_out(subjects: Variable, lacking: Array, what: str) -> str:
    """Warn of subjects that cannot be used, and return the sentence."""
    if not lacking.any():
        return ""
    names = np.fromiter(subjects.labels, object)[lacking].tolist()
    sentence = f"{len(names)} of the subjects lack {what}, and are left out: {list_choices(names)}."
    warn("subjects left out", sentence)
    return sentence


def _name_of_set(classes: list[object]) -> object:
    """Return the level that all classes of a set share, such as their arm, or else list them."""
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
