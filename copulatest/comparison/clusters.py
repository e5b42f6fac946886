"""Connected regions of a grid, each with a bound on its real effects."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.comparison.lists import FeatureList
from copulatest.inputs.grid import Coordinate, Grid
from copulatest.inputs.sphere import are_apart, cell_areas, lie_on_a_track
from copulatest.nulls.hypotheses import with_untestable

_SEAM = 1.5  # the longest gap between the last longitude and the first, in steps beside it
_IN_SQUARE_KM = {"km2": 1, "m2": 1e-6, "cm2": 1e-10}
_ALIKE = 10  # the factor within which two sets of areas have the same unit


def describe_clusters(
    found: FeatureList, grid: Grid, labels: Sequence[object], threshold: float, alpha: float
) -> pd.DataFrame:
    """Return a row for each region of a list, the one with the most real effects first."""
    selector, (thresholds, counted) = found.selector, found.bound_inputs(alpha)
    p, effects = (with_untestable(x, found.kept) for x in (selector.pvalues_, selector.effects_))
    signs = np.where(p < threshold, found.signs, 0)
    grid, cells = grid.arranged(repeats=False)
    counted, p, effects, signs = (each[cells] for each in (counted, p, effects, signs))
    regions = _find_regions(grid.in_degrees(), signs, p)
    peaks = np.array([cells[0] for cells in regions], dtype=int)
    columns = {
        "size": np.array(list(map(len, regions)), dtype=int),
        "sign": signs[peaks].astype(int) * bool(found.description.sign),
        "true_discoveries": np.array([thresholds.bound(counted[x]) for x in regions], dtype=int),
        "peak": [labels[peak] for peak in cells[peaks]],
        "peak_effect": effects[peaks],
        "peak_pvalue": p[peaks],
    }
    table = pd.DataFrame(_locate(grid, regions, peaks) | columns)
    if (ground := _cell_areas(grid.in_degrees())) is not None:
        table["area"] = _areas(grid, ground, regions)
    order = np.lexsort((table["peak_pvalue"], -table["size"], -table["true_discoveries"]))
    return table[list(dict.fromkeys([*columns, *table]))].iloc[order].reset_index(drop=True)


def _find_regions(grid: Grid, signs: Array, pvalues: Array) -> list[Array]:
    """Return the cells of each region of one sign, its smallest p-value first.

    Cells with the sign 0 belong to none. Two cells are neighbours if they share a face.
    """
    if grid.stacked:
        raise ValueError(
            f"The dimension {grid.stacked[0]!r} of X is stacked, so its neighbours are not known. "
            "Pass X.unstack() to compare."
        )
    if len(grid.map_dims()) == 1 and np.prod(grid.shape) == grid.degrees()[0].size:
        raise ValueError(
            f"The places along {grid.map_dims()[0]!r} lie on no grid, so they have no neighbours "
            "and form no regions. Pass sets of your own to true_discoveries, such as X.lat > 60."
        )
    cells, pairs = np.arange(len(signs)).reshape(grid.shape), []
    for axis, touches in enumerate(_touches_next(grid)):
        following = np.roll(cells, -1, axis)
        joined = touches & (signs[cells] != 0) & (signs[cells] == signs[following])
        pairs.append([cells[joined], following[joined]])
    first, second = np.hstack(pairs)
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), (len(signs),) * 2)
    labels, members = connected_components(graph, directed=False)[1], np.flatnonzero(signs)
    members = members[np.lexsort((pvalues[members], labels[members]))]
    return np.split(members, np.flatnonzero(np.diff(labels[members])) + 1) if members.size else []


def _locate(grid: Grid, regions: list[Array], peaks: Array) -> dict[str, Array]:
    """Return the coordinates of each region's peak, and its extent along each dimension."""
    at_peaks = np.unravel_index(peaks, grid.shape)
    columns = {f"peak_{name}": grid.spread(name)[at_peaks] for name in grid.places}
    places = [np.unravel_index(cells, grid.shape) for cells in regions]
    for axis, dim in enumerate(grid.dims):
        labels = grid.coords[dim].values if dim in grid.coords else np.arange(grid.shape[axis])
        ends = np.array([_ends(each[axis]) for each in places], dtype=int).reshape(-1, 2)
        # A longitude can fall from first to last and yet run eastwards, so the usual step counts.
        if labels.dtype.kind in "iufM" and 2 * np.sum(labels[1:] < labels[:-1]) > len(labels) - 1:
            ends = ends[:, ::-1]
        columns[f"{dim}_from"], columns[f"{dim}_to"] = labels[ends.T]
    return columns


def _cell_areas(grid: Grid) -> Coordinate | None:
    """Return them in km²: those that came with the field, or else those of its geometry."""
    dims = grid.map_dims()
    geometric = Coordinate(dims, cell_areas(*grid.degrees()), {}) if len(dims) == 2 else None
    if grid.measure is None:
        return geometric
    own, values, attrs = grid.coords[grid.measure]
    unit = re.sub(r"[\s^*]", "", str(attrs.get("units", ""))).lower().replace("²", "2")
    factor = _IN_SQUARE_KM.get(unit)
    if factor is None and geometric:  # which shows the unit, or that they are mere weights
        ratio = np.nanmax(geometric.values) / max(np.nanmax(values), 1e-300)
        factor = next((x for x in _IN_SQUARE_KM.values() if 1 / _ALIKE < ratio / x < _ALIKE), None)
    if factor is None:
        return geometric
    dims = tuple(dim for dim in grid.dims if dim in (*own, *dims))
    place = tuple(slice(None) if dim in dims else 0 for dim in grid.dims)
    return Coordinate(dims, factor * grid.spread(grid.measure)[place], {})


def _areas(grid: Grid, ground: Coordinate, regions: list[Array]) -> Array:
    """Return the ground under each region, so that several levels of one place count once."""
    areas, axes = ground.values, list(map(grid.dims.index, ground.dims))
    places = (np.array(np.unravel_index(cells, grid.shape))[axes] for cells in regions)
    flat = (np.unique(np.ravel_multi_index(tuple(each), areas.shape)) for each in places)
    return np.array([areas.flat[each].sum() for each in flat], dtype=float)


def _ends(positions: Array) -> tuple[int, int]:
    """Return a region's first and last position. Only one that crosses the seam has a gap."""
    own = np.unique(positions)
    gaps = np.flatnonzero(np.diff(own) > 1)
    return (own[gaps[0] + 1], own[gaps[0]]) if gaps.size else (own[0], own[-1])


def _touches_next(grid: Grid) -> list[Array]:
    """Return for each axis which cells touch the next one. The last cell's next is the first."""
    sizes = grid.shape
    touches = [own < n - 1 for own, n in zip(np.indices(sizes, sparse=True), sizes, strict=True)]
    longitude = grid.find("longitude")
    for axis, dim in enumerate(grid.dims):
        labels = grid.coords[dim].values if dim in grid.coords else np.empty(0, object)
        is_numbering = dim == "feature" and labels.dtype.kind in "iu"  # such as the IDs of genes
        if labels.dtype.kind in "iufmM" and dim != longitude and not is_numbering:
            steps = np.abs(np.diff(labels, append=labels[-1:]).astype(float))
            apart = are_apart(steps, on_a_map=dim == grid.find("latitude"))
            touches[axis] = touches[axis] & ~apart.reshape(touches[axis].shape)
    if len(stations := grid.map_dims()) == 1 and not lie_on_a_track(*grid.degrees()):
        warn(
            "no neighbours",
            f"The places along {stations[0]!r} lie neither on a grid nor along a track, so they "
            "have no neighbours. Each region lies within one of them.",
        )
        touches[grid.dims.index(stations[0])][:] = False
        return touches
    if longitude is None:
        return touches
    axis, steps = grid.longitude_steps(longitude)
    closes = steps <= _SEAM * steps.take([0, -2], axis).max(axis, keepdims=True)
    apart = np.zeros(touches[axis].shape, bool)
    if len(grid.coords[longitude].dims) == 1:
        along = np.moveaxis(steps, axis, 0).reshape(sizes[axis], -1)[:, 0]
        apart = are_apart(np.r_[along[:-1], 0], on_a_map=True).reshape(apart.shape)
    touches[axis] = np.where(touches[axis], ~apart, closes)
    return touches
