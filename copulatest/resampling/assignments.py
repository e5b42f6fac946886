"""Distinct assignments of the labels: all of them where they are few, else a random choice."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from copulatest._validation import Array
from copulatest.inputs.design import Design


def count_assignments(design: Design, present: Array | None = None) -> int:
    """Return how many distinct assignments there are, of all samples or of those `present`."""
    present = np.ones(len(design.codes), dtype=bool) if present is None else present
    if design.flips_signs:
        return 2 ** int(present.sum())
    sizes = [np.bincount(design.codes[rows[present[rows]]]) for rows in _group_rows(design)]
    return math.prod(
        math.factorial(each.sum()) // math.prod(map(math.factorial, each)) for each in sizes
    )


def draw_assignments(
    design: Design, size: int, usable: Callable[[Array], Array], rng: np.random.Generator
) -> Array:
    """Return up to `size` usable rows of codes, no two alike."""
    codes = design.codes.astype(np.min_scalar_type(len(design.levels)))
    if count_assignments(design) <= 4 * size:  # random draws would mostly repeat
        rows = _enumerate(design, codes)
        rows = rows[usable(rows)]
        return rows if len(rows) <= size else rows[rng.choice(len(rows), size, replace=False)]

    chosen: dict[bytes, None] = {}
    groups, batch = _group_rows(design), min(size, max(1, 2**20 // len(codes)))
    while len(chosen) < size:
        if design.flips_signs:
            rows = rng.integers(2, size=(batch, len(codes)), dtype=codes.dtype)
        else:
            rows = np.tile(codes, (batch, 1))
            for group in groups:
                rows[:, group] = rng.permuted(rows[:, group], axis=1)
        before = len(chosen)
        chosen.update(dict.fromkeys(row.tobytes() for row in rows[usable(rows)]))
        if len(chosen) == before and batch >= 64:  # hardly any are usable
            break
    return np.frombuffer(b"".join(chosen), dtype=codes.dtype).reshape(-1, len(codes))[:size]


def _group_rows(design: Design) -> list[Array]:
    first = np.sort(np.unique(design.groups, return_index=True)[1])
    return [np.flatnonzero(design.groups == design.groups[row]) for row in first]


def _enumerate(design: Design, codes: Array) -> Array:
    if design.flips_signs:
        return np.array(list(itertools.product((0, 1), repeat=len(codes))), dtype=codes.dtype)
    rows = codes[None]
    for group in _group_rows(design):
        orders = _arrangements(codes[group])
        rows = np.repeat(rows, len(orders), axis=0)
        rows[:, group] = np.tile(orders, (len(rows) // len(orders), 1))
    return rows


def _arrangements(codes: Array) -> Array:
    """Return each order of a multiset once, in a sequence that the classes' names do not affect."""
    others, n = codes[codes != codes[0]], len(codes)
    if not others.size:
        return codes[None]
    # Listing the places of the fewer is cheaper, and the complements then come in reverse order.
    fewer = min(len(others), n - len(others))
    places = np.array(list(itertools.combinations(range(n), fewer)))
    taken = np.zeros((len(places), n), dtype=bool)
    np.put_along_axis(taken, places, True, axis=1)
    if fewer < len(others):
        taken = ~taken[::-1]
    rests = _arrangements(others)
    orders = np.full((len(rests), *taken.shape), codes[0])
    for order, rest in zip(orders, rests, strict=True):
        order[taken] = np.tile(rest, len(taken))
    return orders.reshape(-1, n)
