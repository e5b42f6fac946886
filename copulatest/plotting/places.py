"""Where a map draws each feature: at its longitude and latitude, or on the grid's own axes."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.grid import Grid, is_geographic
from copulatest.inputs.sphere import are_apart, is_regular, on_sphere

_ACROSS, _UP = ("x", "rlon", "xc", "i", "ni"), ("y", "rlat", "yc", "j", "nj")
_VERTICAL = "z", "depth", "lev", "level", "plev", "height", "pressure"
_KM = "km", "kilometer", "kilometers", "kilometre", "kilometres"
_TORN = 20  # usual steps of longitude between two neighbours, as beside a pole


class Places(NamedTuple):
    """The feature `cells[i, j]` is drawn at `x[i, j]` and `y[i, j]`. Points have one index."""

    cells: Array
    x: Array
    y: Array
    titles: tuple[str, str]
    points_down: bool = False  # as a depth does


def in_degrees(transform: object) -> bool | None:
    """Return whether a projection of cartopy takes longitudes and latitudes; None for no such."""
    if not hasattr(transform, "transform_points"):
        return None
    return type(transform).__name__ in ("PlateCarree", "Geodetic")


def find_places(grid: Grid, transform: object) -> Places:
    """Return the most geographic places at which the features can be drawn faithfully."""
    grid, cells = grid.in_degrees().arranged(repeats=True)
    places = _in_projection(grid) if in_degrees(transform) is False else None
    places = places or _most_geographic(grid, transform)
    return places._replace(cells=cells[places.cells])


def edges(centres: Array) -> tuple[Array, Array]:
    """Return the edges of the cells along an axis, and where blank ones fill the holes in it."""
    steps = np.diff(centres)
    holes = np.flatnonzero(are_apart(np.abs(np.r_[steps, 0]), on_a_map=False))
    back, on = np.r_[steps[0], steps] / 2, np.r_[steps, steps[-1]] / 2
    usual = np.median(np.delete(steps, holes)) / 2
    back[holes + 1] = on[holes] = np.nan
    back, on = (
        np.nan_to_num(np.where(np.isnan(a), b, a), nan=usual) for a, b in ((back, on), (on, back))
    )
    found = np.r_[centres - back, centres[-1] + on[-1]]
    return np.insert(found, holes + 1, (centres + on)[holes]), holes + 1


def _in_projection(grid: Grid) -> Places | None:
    """Return the places in the x and y of a projection, which cartopy takes in metres."""
    names = [
        next((name for name in grid.places if _is_axis(grid, name, axis, usual)), None)
        for axis, usual in (("x", _ACROSS), ("y", _UP))
    ]
    cells = np.arange(np.prod(grid.shape)).reshape(grid.shape).squeeze()
    if None in names or cells.ndim > 2:
        return None
    x, y = (
        grid.spread(name).squeeze() * (1000.0 if _attribute(grid, name, "units") in _KM else 1.0)
        for name in names
    )
    if cells.ndim == 2 and not np.ptp(x, axis=1).any():
        cells, x, y = cells.T, x.T, y.T
    return Places(cells, x, y, (str(names[0]), str(names[1])))


def _is_axis(grid: Grid, name: Hashable, axis: str, usual: tuple[str, ...]) -> bool:
    if name not in grid.coords or is_geographic(name, grid.coords[name].attrs):
        return False
    is_standard = _attribute(grid, name, "standard_name") == f"projection_{axis}_coordinate"
    return is_standard or _attribute(grid, name, "axis") == axis or str(name).lower() in usual


def _most_geographic(grid: Grid, transform: object) -> Places:
    cells = np.arange(np.prod(grid.shape)).reshape(grid.shape).squeeze()
    if cells.ndim == len(grid.map_dims()) in (1, 2):
        titles = _title(grid, grid.find("longitude")), _title(grid, grid.find("latitude"))
        x, y = grid.degrees()
        known, on_globe = np.isfinite(x + y), in_degrees(transform)
        if cells.ndim == 1 or (on_globe and not known.all()):
            return Places(cells[known], _in_one_piece(x[known]), y[known], titles)
        if known.all():
            if np.median(_steps(x, 0)) > np.median(_steps(x, 1)):
                cells, x, y = cells.T, x.T, y.T
            given, regular = Places(cells, x, y, titles), is_regular(x, y)
            if on_globe and not regular:
                return given
            flat = _without_jumps(given)
            if regular or (on_globe is None and _lies_flat(flat.x, flat.y)):
                return flat
    if cells.ndim != 2:
        raise ValueError(
            "MapDisplay needs a grid of two dimensions, or places with a longitude and a latitude. "
            f"This grid has the shape {grid.shape}. For one dimension, use ProfileDisplay. For "
            "more, draw a slice of to_xarray()."
        )
    return _on_own_axes(grid)


def corners(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the longitudes and latitudes of the cells' corners on a curved grid."""
    a, b, c = np.moveaxis(_between(on_sphere(x, y)), -1, 0)
    return np.degrees(np.arctan2(b, a)), np.degrees(np.arctan2(c, np.hypot(a, b)))


def _between(centres: Array) -> Array:
    widths = [(1, 1), (1, 1)] + [(0, 0)] * (centres.ndim - 2)
    wider = np.pad(centres, widths, "reflect", reflect_type="odd")
    return (wider[1:, 1:] + wider[1:, :-1] + wider[:-1, 1:] + wider[:-1, :-1]) / 4


def _on_own_axes(grid: Grid) -> Places:
    dims = [dim for dim, n in zip(grid.dims, grid.shape, strict=True) if n > 1]
    up, across = sorted(dims, key=lambda dim: _leaning(grid, dim))
    (x, x_title), (y, y_title) = _positions(grid, across), _positions(grid, up)
    cells = np.arange(x.size).reshape(grid.shape)
    cells, x, y = (each.squeeze() if up == dims[0] else each.squeeze().T for each in (cells, x, y))
    points_down = _attribute(grid, up, "positive") == "down" or (up == "depth" and y.min() >= 0)
    places = Places(cells, x, y, (x_title, y_title), points_down)
    is_longitude = across == grid.find("longitude") and x_title == _title(grid, across)
    return _without_jumps(places) if is_longitude else places


def _leaning(grid: Grid, dim: Hashable) -> int:
    """Return how much a dimension is meant to go across, or less than 0 to go up."""
    axis, name = _attribute(grid, dim, "axis"), str(dim).lower()
    if axis == "z" or name in _VERTICAL or _attribute(grid, dim, "positive"):
        return -2
    if axis == "x" or dim == grid.find("longitude") or (not axis and name in _ACROSS):
        return 1
    return -1 if axis == "y" or name in _UP else 0


def _positions(grid: Grid, dim: Hashable) -> tuple[Array, str]:
    """Return each cell's place along an axis, and its title. Labels out of order are counted."""
    labels = grid.coords[dim].values if dim in grid.coords else np.arange(2)
    if labels.dtype.kind in "iuf":
        values = labels.astype(float)
        steps = np.diff(np.unwrap(values, period=360) if dim == grid.find("longitude") else values)
        if np.all(steps > 0) or np.all(steps < 0):
            return grid.spread(dim), _title(grid, dim)
    return Grid(grid.dims, grid.shape).spread(dim), f"{dim} (position)"


def _title(grid: Grid, name: Hashable) -> str:
    units = grid.coords[name].attrs.get("units") if name in grid.coords else None
    units = str(units or "").replace("_", " ").strip()
    return f"{name} ({units})" if units else str(name)


def _attribute(grid: Grid, dim: Hashable, key: str) -> str:
    return str(grid.coords[dim].attrs.get(key, "")).lower() if dim in grid.coords else ""


def _steps(longitude: Array, axis: int) -> Array:
    return np.abs((np.diff(longitude, axis=axis) + 180) % 360 - 180)


def _lies_flat(x: Array, y: Array) -> bool:
    """Return whether cells at these places neither fold over nor reach across the picture."""
    (x_down, x_along), (y_down, y_along) = np.gradient(x), np.gradient(y)
    turns = x_along * y_down - x_down * y_along
    longest = max(np.abs(np.diff(x, axis=axis)).max() for axis in (0, 1))
    is_whole = longest < min(_TORN * np.median(np.abs(x_along)), 90)
    return bool(is_whole and (np.all(turns > 0) or np.all(turns < 0)))


def _without_jumps(places: Places) -> Places:
    """Let the longitudes run on past 360 or 180, and join a region that was cut there."""
    steps = _steps(np.r_[places.x[0], places.x[0, 0]], 0)
    is_cut = steps.max() > 2 * steps[-1] > 0 and not np.ptp(places.x, 0).any()
    start = steps.argmax() + 1 if is_cut else 0
    cells, x, y = (np.roll(each, -start, axis=1) for each in places[:3])
    x = np.unwrap(np.unwrap(x.astype(float), period=360), period=360, axis=0)
    return places._replace(cells=cells, x=x - 360 * (x.max() > 360), y=y)


def _in_one_piece(longitudes: Array) -> Array:
    """Return the longitudes of points as given, unless another seam holds them far closer."""
    others = longitudes % 360, (longitudes + 180) % 360 - 180
    return next((x for x in others if 2 * np.ptp(x) < np.ptp(longitudes)), longitudes)
