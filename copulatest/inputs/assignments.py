"""Distinct assignments of the labels: all of them where they are few, else a random choice."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from copulatest._utils.memory import VALUES_AT_ONCE
from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.inputs.groups import Groups

_COUNTLESS = 10**30  # more than any comparison needs, and spares the factorial of a million


def count_assignments(design: Design) -> int:
    """Return how many distinct assignments there are."""
    codes, groups = design.codes, design.groups.codes
    if design.flips_signs:
        return min(2 ** len(codes), _COUNTLESS)
    sizes = np.bincount(groups)
    cells = np.unique(groups * len(design.levels) + codes, return_counts=True)[1]
    if gammaln(sizes + 1).sum() - gammaln(cells + 1).sum() > math.log(_COUNTLESS):
        return _COUNTLESS
    return math.prod(map(math.factorial, sizes)) // math.prod(map(math.factorial, cells))


def count_own_assignments(design: Design, present: Array) -> Array:
    """Return the same for each column of a mask of the samples that a feature has, as floats."""
    if design.flips_signs:
        logs = present.sum(axis=0) * math.log(2)
    else:
        cells = Groups(
            np.unique(design.groups.codes * len(design.levels) + design.codes, return_inverse=True)[
                1
            ]
        )
        whole, parts = (
            gammaln(each.sums(1.0 * present) + 1).sum(axis=0) for each in (design.groups, cells)
        )
        logs = whole - parts
    return np.rint(np.exp(np.minimum(logs, math.log(_COUNTLESS))))


def draw_assignments(
    design: Design, size: int, usable: Callable[[Array], Array], rng: np.random.Generator
) -> Array:
    """Return up to `size` usable rows of codes, no two alike."""
    codes = design.codes.astype(code_type(design))
    if count_assignments(design) <= 4 * size:  # random draws would mostly repeat
        rows = _enumerate(design, codes)
        kept = np.flatnonzero(usable(rows))
        return rows[kept if len(kept) <= size else kept[rng.choice(len(kept), size, replace=False)]]

    chosen: dict[bytes, None] = {}
    batch = min(size, max(1, VALUES_AT_ONCE // len(codes)))
    # Groups of one size that follow each other are permuted in one call.
    runs = [np.array(list(run)) for _, run in itertools.groupby(design.groups.members, len)]
    while len(chosen) < size:
        if design.flips_signs:
            rows = rng.integers(2, size=(batch, len(codes)), dtype=codes.dtype)
        else:
            rows = np.empty((batch, len(codes)), codes.dtype)
            for run in runs:
                copies = np.repeat(design.codes[run][:, None], batch, axis=1)
                rows[:, run] = rng.permuted(copies, axis=2, out=copies).swapaxes(0, 1)
        before = len(chosen)
        chosen.update(dict.fromkeys(row.tobytes() for row in rows[usable(rows)]))
        if len(chosen) == before and batch >= 64:  # hardly any are usable
            break
    return np.frombuffer(b"".join(chosen), dtype=codes.dtype).reshape(-1, len(codes))[:size]


def code_type(design: Design) -> np.dtype:
    """Return the smallest type that holds the codes."""
    return np.min_scalar_type(len(design.levels))


def _enumerate(design: Design, codes: Array) -> Array:
    if design.flips_signs:
        return np.array(list(itertools.product((0, 1), repeat=len(codes))), dtype=codes.dtype)
    rows = codes[None]
    for group in design.groups.members:
        orders = _arrangements(codes[group])
        rows = np.repeat(rows, len(orders), axis=0)
        rows.reshape(-1, len(orders), len(codes))[:, :, group] = orders
    return rows


def _arrangements(codes: Array) -> Array:
    """Return each order of a multiset once, in a sequence that the classes' names do not affect."""
    others, n = codes[codes != codes[0]], len(codes)
    if not others.size:
        return codes[None]
    # It is cheaper to list the smaller class's places. The larger's follow, in reverse order.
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
