"""A user's sets of features: a mask, names or positions."""

from collections.abc import Collection, Mapping
from functools import cached_property
from numbers import Integral, Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from copulatest._validation import Array
from copulatest.inputs.containers import has_names, is_series
from copulatest.inputs.doubts import list_some
from copulatest.inputs.pvalues import Hypotheses

FeatureSet: TypeAlias = ArrayLike | Collection[Any] | None
FeatureSets: TypeAlias = FeatureSet | Mapping[Any, FeatureSet]


class Members(NamedTuple):
    """The positions of a set's features, each once, and the names that X lacks."""

    places: Array
    unknown: list[object]


class SetReader:
    """Finds sets among the hypotheses of a fit."""

    def __init__(self, hypotheses: Hypotheses) -> None:
        self.hypotheses, self.m = hypotheses, len(hypotheses.testable)

    def read(self, features: FeatureSet) -> Members:
        """Return the members of one set. None means all."""
        if features is None:
            return Members(np.arange(self.m), [])
        items = _items(features)
        if items and all(isinstance(each, bool | np.bool_) for each in items):
            return Members(self._of_mask(features, np.array(items)), [])
        items = list(dict.fromkeys(items))
        if all(isinstance(each, Integral) for each in items) and self._are_positions(items):
            return Members(np.array(items, dtype=int), [])
        if self.hypotheses.labels is None:
            raise ValueError(
                f"The features of the fit have no names, so {list_some(items)} cannot be found. "
                "Pass a mask or positions, or fit on a frame."
            )
        places = [place for each in items for place in self._places.get(each, ())]
        return Members(
            np.array(places, dtype=int), [each for each in items if each not in self._places]
        )

    @cached_property
    def _places(self) -> dict[object, list[int]]:
        places: dict[object, list[int]] = {}
        for place, label in enumerate(
            () if self.hypotheses.labels is None else self.hypotheses.labels
        ):
            places.setdefault(label, []).append(place)
        return places

    @cached_property
    def _has_numbers_as_labels(self) -> bool:
        numbered = list(self._places) == list(range(self.m))  # then both readings agree
        return not numbered and any(isinstance(label, Real) for label in self._places)

    def _of_mask(self, features: FeatureSet, mask: Array) -> Array:
        if mask.shape != (self.m,):
            raise ValueError(
                f"A mask needs one entry for each of the {self.m} features, got {len(mask)}."
            )
        if is_series(features) and has_names(features) and self.hypotheses.labels is not None:
            return np.flatnonzero(self.hypotheses.align(features.astype(float), "the fit"))
        return np.flatnonzero(mask)

    def _are_positions(self, numbers: list[Any]) -> bool:
        outside = [each for each in numbers if not 0 <= each < self.m]
        if self._has_numbers_as_labels and numbers:
            if not outside:
                raise ValueError(
                    f"The features have numbers as labels, so {list_some(numbers)} could be either "
                    "labels or positions. Pass a mask, such as X.columns.isin(labels)."
                )
            return False
        if outside:
            raise ValueError(f"Positions run from 0 to {self.m - 1}, got {list_some(outside)}.")
        return True


def _items(features: Any) -> list[Any]:
    if isinstance(features, str | Real):
        return [features]
    if getattr(features, "ndim", 1) != 1:
        raise ValueError(f"A set of features must be a vector, got shape {features.shape}.")
    return list(features.tolist() if hasattr(features, "tolist") else features)
