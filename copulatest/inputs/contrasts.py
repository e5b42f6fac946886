"""A contrast: weights for the classes' means, which sum to 0."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.words import list_choices, plain
from copulatest.inputs.variables import Variable

ContrastChoice: TypeAlias = Sequence[Any] | Mapping[Any, float] | str | None

ZERO_SUM = 1e-9  # of the weights' sizes, which leaves room for the rounding of thirds


@dataclass(frozen=True)
class Contrast:
    """The classes that have a weight other than 0, with those weights."""

    weights: dict[object, float]
    is_interaction: bool = False

    @property
    def pair(self) -> tuple[object, object] | None:
        """The classes a and b, if this is a minus b."""
        return self.sides if sorted(self.weights.values()) == [-1, 1] else None

    @property
    def sides(self) -> tuple[object, object] | None:
        """The classes a and b, if this is any multiple of a minus b."""
        if len(self.weights) != 2:
            return None
        b, a = sorted(self.weights, key=self.weights.__getitem__)
        return a, b

    @property
    def name(self) -> str:
        """A short name, such as "treated vs control"."""
        if self.is_interaction:
            return "interaction"
        return " vs ".join(map(plain, self.pair)) if self.pair else self.formula

    @property
    def formula(self) -> str:
        """The weighted sum, with its positive terms first."""
        terms = []
        for label, weight in sorted(self.weights.items(), key=lambda item: item[1] < 0):
            factor = "" if abs(weight) == 1 else f"{abs(weight):.4g} * "
            terms.append(f"{'-' if weight < 0 else '+'} {factor}{plain(label)}")
        return " ".join(terms).removeprefix("+ ")

    def explain_sign(self) -> str:
        """Say what a positive statistic means."""
        if self.pair:
            return "A positive statistic means higher values in {!r} than in {!r}.".format(
                *self.pair
            )
        kind = "interaction" if self.is_interaction else "contrast"
        return (
            f"The {kind} of the classes' means is {self.formula}, and the statistic has its sign."
        )

    def over(self, y: Variable) -> Array:
        """Return the weight of each class of y."""
        return np.array([self.weights.get(label, 0.0) for label in y.labels])


def read_contrast(contrast: ContrastChoice, y: Variable | None) -> Contrast | None:
    """Check a user's contrast against the classes of y."""
    if contrast is None:
        return None
    if y is None:
        raise ValueError(f"{contrast=} compares classes, so it needs y.")
    if isinstance(contrast, str) and contrast == "interaction":
        return _interaction(y)
    if isinstance(contrast, tuple | list | np.ndarray) and len(contrast) == 2:
        given: list[tuple[object, float]] = list(zip(contrast, (1, -1), strict=True))
    elif hasattr(contrast, "items"):
        given = list(contrast.items())
    else:
        raise ValueError(
            "contrast must be a pair of classes (a, b), a dict of weights for classes, or "
            f"'interaction'; got {contrast=}."
        )
    weights = {find_class(label, y, "contrast"): weight for label, weight in given}
    if len(weights) < len(given):
        raise ValueError(f"{contrast=} names one class twice.")
    if not all(isinstance(each, Real) and np.isfinite(float(each)) for each in weights.values()):
        raise ValueError(f"The weights of a contrast must be finite numbers, got {contrast=}.")
    total, size = sum(weights.values()), sum(map(abs, weights.values()))
    if size == 0:
        raise ValueError(f"The weights of a contrast cannot all be 0, got {contrast=}.")
    if abs(total) > ZERO_SUM * size:
        raise ValueError(
            f"The weights of a contrast must sum to 0, but those of {contrast=} sum to "
            f"{float(total):.4g}. Write a third as 1 / 3."
        )
    return Contrast({label: float(weight) for label, weight in weights.items() if weight})


def find_class(wanted: object, y: Variable, argument: str) -> object:
    """Return the label of the class that a user's `argument` names."""
    key = tuple(wanted) if isinstance(wanted, list | np.ndarray) else wanted
    for label, level in zip(y.labels, y.levels, strict=True):
        if isinstance(key, tuple) == isinstance(label, tuple) and key in (label, level):
            return label
    raise ValueError(
        f"{argument} names the class {wanted!r}, which y lacks. Its classes are "
        f"{list_choices(y.labels)}."
    )


def _interaction(y: Variable) -> Contrast:
    """Return (a2 b2 - a2 b1) - (a1 b2 - a1 b1). The classes come in the order of their factors."""
    cells = [label for label in y.labels if isinstance(label, tuple) and len(label) == 2]
    first, second = (list(dict.fromkeys(cell[i] for cell in cells)) for i in (0, 1))
    if not (len(cells) == len(y.levels) == 4 and len(first) == len(second) == 2):
        raise ValueError(
            "contrast='interaction' needs y as a table of two factors with two levels each, and "
            f"samples of all four classes. y has the classes {list_choices(y.labels)}. Give "
            "weights for any other contrast."
        )
    (a1, a2), (b1, b2) = first, second
    return Contrast({(a2, b2): 1.0, (a1, b1): 1.0, (a2, b1): -1.0, (a1, b2): -1.0}, True)
