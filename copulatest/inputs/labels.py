"""Matching the labels of one container with those of another."""

from collections.abc import Iterable

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.words import list_some


def find_labels(wanted: Iterable[object], given: Iterable[object]) -> Array:
    """Return where each wanted label stands among those given, or -1."""

    def key(label: object) -> tuple[object, object]:  # dates of two calendars refuse to be compared
        return getattr(label, "calendar", None), label

    places = {key(label): place for place, label in enumerate(given)}
    return np.array([places.get(key(label), -1) for label in wanted], dtype=int)


def places_of(wanted: list[object], given: list[object], title: str) -> Array:
    """Return where each wanted name stands among those given, or say which are missing."""
    if wanted == given:
        return np.arange(len(given))
    if len(set(given)) < len(given):
        raise ValueError(f"Names are repeated in {title}, so they cannot be matched.")
    places = find_labels(wanted, given)
    if missing := [wanted[i] for i in np.flatnonzero(places < 0)]:
        raise ValueError(f"These names are missing from {title}: {list_some(missing)}.")
    return places
