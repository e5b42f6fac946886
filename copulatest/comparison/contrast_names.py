"""The contrasts that a user asks `compare` for, each with its name."""

from itertools import combinations
from typing import Any, TypeVar

import numpy as np

from copulatest._utils.words import plain
from copulatest.inputs.contrasts import ContrastChoice, find_class, read_contrast
from copulatest.inputs.variables import Variable
from copulatest.studies.feature_tests import choose_test
from copulatest.studies.feature_tests.custom import TestFunction

T = TypeVar("T")

# Stands for all other classes in the pair (a class, REST). Any text could be a class's own label.
REST = ...
# The list of a numeric y, and how its name begins if y is an index in a time series or a field.
TREND, REGRESSION = "trend", "regression on"


class ByName(dict[Any, T]):
    """Lists by their name, or by their level and name. A regression answers to "trend" too."""

    def __missing__(self, key: Any) -> T:
        *level, name = key if isinstance(key, tuple) else (key,)
        for own, found in self.items():
            *own_level, own_name = own if isinstance(own, tuple) else (own,)
            if name == TREND and own_level == level and own_name.startswith(REGRESSION):
                return found
        raise KeyError(key)

    def __contains__(self, key: object) -> bool:
        try:
            self[key]
        except KeyError:
            return False
        return True


def pool_the_rest(contrast: Any, y: Variable | None) -> tuple[ContrastChoice, Variable | None]:
    """Return the contrast and the y to test. One class against the rest is a y of two classes."""
    if y is None or not (isinstance(contrast, tuple) and contrast[1] is REST):
        return contrast, y
    label = contrast[0]
    own = y.codes == y.labels.index(find_class(label, y, "contrast"))
    levels = np.fromiter([_rest(label), label], object)
    pooled = Variable("y", levels, own.astype(int), None, declared=True, factors=y.factors or (y,))
    return None, pooled.take(np.arange(len(own)))  # without a rest that has no samples


def name_contrasts(
    contrast: Any, reference: object, y: Variable | None, test: str | TestFunction
) -> dict[str, ContrastChoice]:
    """Return each contrast by its name. None stands for the whole of y."""
    if contrast is None and reference is None:
        return {name_of_whole(y, test): None}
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
    named = [one for each in asked for one in _expand(each, y)]
    names = [name for name, _ in named]
    if not names:
        raise ValueError("There is no contrast to test: that needs at least two classes in y.")
    if len(set(names)) < len(names):
        raise ValueError(f"The contrast {max(names, key=names.count)!r} is asked for twice.")
    return dict(named)


def _expand(contrast: Any, y: Variable) -> list[tuple[str, ContrastChoice]]:
    if isinstance(contrast, str) and contrast == "pairwise":
        return [each for b, a in combinations(y.labels, 2) for each in _expand((a, b), y)]
    if isinstance(contrast, str) and contrast == "one-vs-rest":
        return [(f"{plain(each)} vs {_rest(each)}", (each, REST)) for each in y.labels]
    if (isinstance(contrast, str) and contrast != "interaction") or not (
        checked := read_contrast(contrast, y)
    ):
        raise ValueError(
            "contrast must be a pair of classes, a dict of weights, 'interaction', 'pairwise', "
            f"'one-vs-rest', or a list of those; got {contrast=}."
        )
    return [(checked.name, contrast)]


def _rest(label: object) -> str:
    return "the rest" if label == "rest" else "rest"


def _is_pair_of_classes(items: list[Any], y: Variable) -> bool:
    return (
        len(items) == 2
        and all(np.isscalar(each) or isinstance(each, tuple) for each in items)
        and all(each in y.labels for each in items)
    )


def name_of_whole(y: Variable | None, test: str | TestFunction) -> str:
    """Return the name of the list that tests y without a contrast."""
    if y is None:
        return "mean"
    if callable(test) and y.records is not None:
        return "association"
    if len(y.levels) == 2:
        return f"{plain(y.labels[1])} vs {plain(y.labels[0])}"
    return TREND if choose_test(test, y, None).reads_numbers(y) else "any class"
