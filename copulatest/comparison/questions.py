"""The contrasts that a user asks `compare` for, each with its name."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from copulatest.inputs.contrasts import ContrastChoice, find_class, plain, read_contrast
from copulatest.inputs.variables import Variable


@dataclass(frozen=True)
class Question:
    """What one selector is fitted on."""

    name: str
    y: Variable | None
    contrast: ContrastChoice = None


def read_questions(
    contrast: Any, reference: object, y: Variable | None, *, continuous: bool
) -> list[Question]:
    """Return one question for each contrast, or the one of the whole of y."""
    if contrast is None and reference is None:
        return [Question(_name_of_whole(y, continuous), y)]
    if contrast is not None and reference is not None:
        raise ValueError(f"Give either contrast or reference, got {contrast=} and {reference=}.")
    if y is None:
        raise ValueError("contrast and reference compare classes, so they need y.")
    if reference is not None:
        base = find_class(reference, y, "reference")
        asked = [(label, base) for label in y.labels if label != base]
    elif isinstance(contrast, list) and not _is_pair_of_classes(contrast, y):
        asked = contrast
    else:
        asked = [contrast]
    questions = [question for each in asked for question in _expand(each, y)]
    names = [question.name for question in questions]
    if not names:
        raise ValueError("There is no contrast to test: that needs at least two classes in y.")
    if len(set(names)) < len(names):
        raise ValueError(f"The contrast {max(names, key=names.count)!r} is asked for twice.")
    return questions


def _expand(contrast: Any, y: Variable) -> list[Question]:
    if isinstance(contrast, str) and contrast == "pairwise":
        return [each for b, a in combinations(y.labels, 2) for each in _expand((a, b), y)]
    if isinstance(contrast, str) and contrast == "one-vs-rest":
        return [_against_the_rest(code, y) for code in range(len(y.levels))]
    if (isinstance(contrast, str) and contrast != "interaction") or not (
        checked := read_contrast(contrast, y)
    ):
        raise ValueError(
            "contrast must be a pair of classes, a dict of weights, 'interaction', 'pairwise', "
            f"'one-vs-rest', or a list of those; got {contrast=}."
        )
    return [Question(checked.name, y, contrast)]


def _against_the_rest(code: int, y: Variable) -> Question:
    """Pool the other classes' samples."""
    label = y.labels[code]
    rest = "the rest" if label == "rest" else "rest"
    pooled = Variable(
        "y",
        np.fromiter([rest, label], object),
        (y.codes == code).astype(int),
        None,
        declared=True,
        factors=y.factors or (y,),
    )
    return Question(f"{plain(label)} vs {rest}", pooled)


def _is_pair_of_classes(items: list[Any], y: Variable) -> bool:
    return (
        len(items) == 2
        and all(np.isscalar(each) or isinstance(each, tuple) for each in items)
        and all(each in y.labels for each in items)
    )


def _name_of_whole(y: Variable | None, continuous: bool) -> str:
    if y is None:
        return "mean"
    if len(y.levels) == 2:
        return f"{plain(y.labels[1])} vs {plain(y.labels[0])}"
    return "trend" if continuous else "any class"
