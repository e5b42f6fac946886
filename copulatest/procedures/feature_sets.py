"""A user's sets of features: a mask, names, positions, or rows of a table of results."""

from collections.abc import Collection, Mapping
from functools import cached_property
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.containers import has_names, is_frame, is_series
from copulatest._utils.validation import Array, is_pandas
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_some, plain
from copulatest.nulls.hypotheses import Hypotheses

FeatureSet: TypeAlias = ArrayLike | Collection[Any] | None
FeatureSets: TypeAlias = FeatureSet | Mapping[Any, FeatureSet]

_SURELY_A_MASK = 10  # more 0s and 1s than this are no list of positions


class SetReader:
    """Finds sets among the hypotheses of a fit."""

    def __init__(self, hypotheses: Hypotheses) -> None:
        self.hypotheses, self.m = hypotheses, len(hypotheses.testable)

    def read(self, features: FeatureSet) -> tuple[Array, list[object]]:
        """Return the positions of a set's features, and the names that X lacks. None means all."""
        if features is None:
            return np.arange(self.m), []
        labelled = self.hypotheses.labels is not None
        # Our own tables name their features, by their positions if X has no names.
        from_table = is_frame(features) or getattr(features, "name", None) == "feature"
        if is_frame(features) and "feature" in features.columns:
            features = features["feature"]
        elif is_frame(features) and is_pandas(features) and "pvalue" in features.columns:
            features = features.index
        items = (
            [features]
            if isinstance(features, tuple) and self._is_label(features)
            else _items(features)
        )
        if any(map(_is_index_array, items)):
            raise TypeError(
                "A set must be flat, but this one holds arrays, as MNE's clusters of indices do. "
                "Turn one cluster into positions with numpy.ravel_multi_index(cluster, shape), and "
                "pass several as a dict. The manual's recipe on clusters shows how."
            )
        if self._is_mask(items):
            return self._of_mask(features, np.array(items, dtype=bool)), []
        items = list(dict.fromkeys(items))
        numbers = all(isinstance(each, Integral) for each in items)
        if numbers and not (from_table and labelled) and self._are_positions(items):
            return np.array(items, dtype=int), []
        if not labelled:
            raise ValueError(
                f"The features of the fit have no names, so {list_some(items)} cannot be found. "
                "Pass a mask or positions, or fit on a frame."
            )
        places = list(dict.fromkeys(place for each in items for place in self._find(each)))
        return np.array(places, dtype=int), [each for each in items if not self._find(each)]

    def read_strictly(self, features: FeatureSet) -> Array:
        """Return the positions of a set, and refuse an empty one or an unknown name."""
        places, unknown = self.read(features)
        if unknown or not places.size:
            raise ValueError(
                f"X has no feature named {list_some(unknown)}." if unknown else "The set is empty."
            )
        return places

    def _find(self, name: object) -> list[int]:
        """Return the places of a name. An ID matches whether it is held as a number or as text."""
        return self._places.get(name) or self._places_by_text.get(_text(name), [])

    def _is_label(self, item: tuple[object, ...]) -> bool:
        return all(map(np.isscalar, item)) and item in self._places

    def _is_mask(self, items: list[Any]) -> bool:
        if items and all(isinstance(each, bool | np.bool_) for each in items):
            return True
        long = len(items) > _SURELY_A_MASK or len(items) == self.m > 2
        return long and all(isinstance(each, Real) and each in (0, 1) for each in items)

    @cached_property
    def _places(self) -> dict[object, list[int]]:
        places: dict[object, list[int]] = {}
        labels = () if self.hypotheses.labels is None else self.hypotheses.labels
        for place, label in enumerate(labels):
            places.setdefault(label, []).append(place)
        return places

    @cached_property
    def _places_by_text(self) -> dict[str, list[int]]:
        return {_text(label): places for label, places in self._places.items()}

    @cached_property
    def _has_numbers_as_labels(self) -> bool:
        numbered = list(self._places) == list(range(self.m))  # then both readings agree
        return not numbered and any(isinstance(label, Real) for label in self._places)

    @cached_property
    def _has_digits_as_labels(self) -> bool:
        return any(isinstance(label, str) and label.isdigit() for label in self._places)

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
        if self._has_digits_as_labels:
            if outside:
                return False
            as_names = {place for each in numbers for place in self._find(each)}
            if as_names and as_names != set(numbers):
                warn(
                    "positions or names",
                    "Whole numbers in a set are read as positions, but some are also names of "
                    "features. If they are IDs, pass them as text, with astype(str). If they are "
                    "positions, pass a mask.",
                )
        if outside:
            raise ValueError(f"Positions run from 0 to {self.m - 1}, got {list_some(outside)}.")
        return True


def named_sets(features: FeatureSets) -> Mapping[Any, FeatureSet] | None:
    """Return several sets by their names, or None for one set. A series of lists is several."""
    if isinstance(features, Mapping):
        return features
    if is_series(features) and len(features) and all(map(_is_collection, features)):
        if not features.index.is_unique:
            raise ValueError("A series of sets needs a name of its own for each set.")
        return dict(features.items())
    return None


def _is_index_array(item: object) -> bool:
    parts = item if isinstance(item, tuple) else (item,)
    return any(isinstance(part, np.ndarray | list | slice) for part in parts)


def _is_collection(item: object) -> bool:
    return isinstance(item, Collection) and not isinstance(item, str | tuple)


def _text(name: object) -> str:
    """A column of IDs with a gap is read as floats, so 7157.0 stands for 7157."""
    return str(int(name)) if isinstance(name, float) and name.is_integer() else plain(name)


def _items(features: Any) -> list[Any]:
    if isinstance(features, str | Real):
        return [features]
    if getattr(features, "ndim", 1) != 1:
        raise ValueError(f"A set of features must be a vector, got shape {features.shape}.")
    return list(features.tolist() if hasattr(features, "tolist") else features)
