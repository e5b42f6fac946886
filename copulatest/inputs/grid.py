"""Where the features lie: the dimensions of X other than that of the samples."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from copulatest._utils.containers import is_data_array, with_plain_indexes
from copulatest._utils.validation import Array
from copulatest._utils.words import list_choices
from copulatest.inputs.labels import find_labels

_NAMES = {
    "longitude": re.compile(r"(nav_)?lon|long|longitude|degrees?_?e(ast)?"),
    "latitude": re.compile(r"(nav_)?lat|latitude|degrees?_?n(orth)?"),
}
_RADIANS = "rad", "radian", "radians"
_AREAS = re.compile(r"(cell_?|t)?area(cell[ao])?")
SAME_PLACE = 1e-6  # two files may hold the same coordinates in single and in double precision


def is_geographic(name: Hashable, attrs: Mapping[Hashable, Any], kind: str | None = None) -> bool:
    """Return whether a name or attributes show a "longitude" or a "latitude"; None is either."""
    signs = [str(each).lower() for each in (name, *map(attrs.get, ("standard_name", "units")))]
    return any(_NAMES[x].fullmatch(sign) for x in ([kind] if kind else _NAMES) for sign in signs)


class Coordinate(NamedTuple):
    """A coordinate in plain values, in the form that xarray takes."""

    dims: tuple[Hashable, ...]
    values: Array
    attrs: dict[Hashable, Any]


@dataclass(frozen=True, eq=False)
class Grid:
    """The features are the cells of this shape, in row-major order.

    A dimension that is `stacked` holds several others, so its order tells nothing of neighbours.
    """

    dims: tuple[Hashable, ...]
    shape: tuple[int, ...]
    coords: Mapping[Hashable, Coordinate] = field(default_factory=dict)
    stacked: tuple[Hashable, ...] = ()
    variable: str = ""  # the name of what X holds
    levels: tuple[Hashable, ...] = ()  # of the stacked dimensions' indexes
    mapping: tuple[str, str] | None = None  # "attrs" or "encoding", and the grid_mapping in it
    measure: Hashable | None = None  # the coordinate that holds each cell's area

    @classmethod
    def of(cls, X: Any, axis: int) -> Self:
        """Return the grid of an array or a DataArray whose samples lie along `axis`."""
        shape = X.shape[:axis] + X.shape[axis + 1 :]
        if not is_data_array(X):
            return cls(tuple(f"dim_{i}" for i in range(1, X.ndim)), shape)
        dims = X.dims[:axis] + X.dims[axis + 1 :]
        stacked = tuple(dim for dim in dims if X.get_index(dim).nlevels > 1)
        coords = {
            # "bounds" names a variable that a DataArray does not carry.
            name: Coordinate(
                each.dims, np.array(each), {k: v for k, v in each.attrs.items() if k != "bounds"}
            )
            for name, each in X.coords.items()
            if set(each.dims) <= set(dims) and name not in stacked
        }
        name, long_name = X.name if isinstance(X.name, str) else "", X.attrs.get("long_name")
        variable = f"{long_name} ({name})" if name and long_name not in (None, name) else name
        levels = tuple(level for dim in stacked for level in X.get_index(dim).names)
        told = {"attrs": X.attrs, "encoding": X.encoding}
        mappings = ((where, x["grid_mapping"]) for where, x in told.items() if "grid_mapping" in x)
        measures = (X.encoding | X.attrs).get("cell_measures", "")
        return cls(
            dims,
            shape,
            coords,
            stacked,
            variable or str(long_name or ""),
            levels,
            next(mappings, None),
            _find_measure(coords, str(measures)),
        )

    def spread(self, name: Hashable) -> Array:
        """Return a coordinate's value in each cell. A dimension without one counts from 0."""
        if name in self.coords:
            return self._broadcast(*self.coords[name][:2])
        return self._broadcast((name,), np.arange(self.shape[self.dims.index(name)]))

    @property
    def places(self) -> list[Hashable]:
        """The dimensions, and the other coordinates that vary along them."""
        others = [name for name, each in self.coords.items() if each.dims]
        return list(dict.fromkeys([*self.dims, *others]))

    def name(self, cell: int) -> str:
        """Return a cell's place along each dimension."""
        place = np.unravel_index(cell, self.shape)
        return ", ".join(f"{dim} {self.spread(dim)[place]!s}" for dim in self.dims)

    def find(self, kind: str) -> Hashable | None:
        """Return the name of the "longitude" or "latitude", as its name or attributes show it."""
        for name, (_, values, attrs) in self.coords.items():
            if is_geographic(name, attrs, kind) and values.size > 1 and values.dtype.kind in "iuf":
                return name
        return None

    def map_dims(self) -> tuple[Hashable, ...]:
        """Return the dimensions of the longitude and latitude: two for a map, one for stations."""
        longitude, latitude = self.find("longitude"), self.find("latitude")
        if longitude is None or latitude is None:
            return ()
        own = {*self.coords[longitude].dims, *self.coords[latitude].dims}
        return tuple(x for x, n in zip(self.dims, self.shape, strict=True) if x in own and n > 1)

    def degrees(self) -> tuple[Array, Array]:
        """Return the longitudes and the latitudes on the `map_dims`."""
        place = tuple(slice(None) if dim in self.map_dims() else 0 for dim in self.dims)
        longitude, latitude = (self.spread(self.find(x))[place].astype(float) for x in _NAMES)
        return longitude, latitude

    def longitude_steps(self, name: Hashable) -> tuple[int, Array]:
        """Return the axis along which a longitude changes most, and each cell's step to the next.

        The last cell's next is the first, and a step goes the short way round the globe.
        """
        degrees, axes = self.spread(name).astype(float), range(len(self.shape))
        steps = [np.abs((np.roll(degrees, -1, axis) - degrees + 180) % 360 - 180) for axis in axes]
        axis = int(np.argmax([np.median(np.nan_to_num(each)) for each in steps]))
        return axis, steps[axis]

    def in_degrees(self) -> Self:
        """Return the grid with its longitudes and latitudes in degrees, if they are radians."""
        coords = dict(self.coords)
        for name in filter(None, map(self.find, _NAMES)):
            dims, values, attrs = coords[name]
            if str(attrs.get("units")).strip().lower() in _RADIANS:
                coords[name] = Coordinate(dims, np.degrees(values), attrs | {"units": "degrees"})
        return replace(self, coords=coords)

    def arranged(self, *, repeats: bool) -> tuple[Self, Array]:
        """Return the grid with its longitudes and latitudes in order, and its cells here.

        Unless it keeps `repeats`, a longitude that comes again, such as 360, is left out.
        """
        grid, cells = self, np.arange(np.prod(self.shape)).reshape(self.shape)
        for kind in _NAMES:
            if (name := self.find(kind)) is None or len(self.coords[name].dims) != 1:
                continue
            (dim,), degrees, _ = self.in_degrees().coords[name]
            if dim == name or len(self.map_dims()) == 2:  # else they are those of stations
                order = _in_order(degrees.astype(float), kind == "longitude", repeats)
                cells = cells.take(order, self.dims.index(dim))
                coords = {
                    key: x._replace(values=x.values.take(order, x.dims.index(dim)))
                    if dim in x.dims
                    else x
                    for key, x in grid.coords.items()
                }
                grid = replace(grid, shape=cells.shape, coords=coords)
        return grid, cells.ravel()

    def flatten_mask(self, mask: Any) -> Any:
        """Return a mask of the grid as one over the features, and any other set as it is."""
        mask = with_plain_indexes(mask)
        if is_data_array(mask) and (len(self.dims) > 1 or self._is_own_mask(mask)):
            mask = self._aligned(mask)
        elif len(self.dims) == 1 or not isinstance(mask, np.ndarray) or mask.ndim < 2:
            return mask
        if mask.shape != self.shape:
            raise ValueError(f"A mask needs the grid's shape {self.shape}, got {mask.shape}.")
        if not np.isin(mask := np.ma.filled(mask, False), (0, 1)).all():
            raise ValueError(
                "A mask holds True and False, but this one holds other values or NaN. Make one by "
                "a comparison, such as regions == 3."
            )
        return mask.astype(bool).ravel()

    def _is_own_mask(self, mask: Any) -> bool:
        return mask.dtype == bool and mask.dims == self.dims

    def _aligned(self, mask: Any) -> Array:
        mask = mask.squeeze(
            [dim for dim, n in mask.sizes.items() if n == 1 and dim not in self.dims]
        )
        if others := [dim for dim in mask.dims if dim not in self.dims]:
            raise ValueError(
                f"The mask has the dimension {others[0]!r}, but the grid has only "
                f"{list_choices(self.dims)}. Choose one value of it with sel, or pass an array of "
                "the grid's shape."
            )
        for dim in mask.dims:
            if dim in self.coords and dim in mask.indexes:
                mask = mask.isel({dim: _places_of(self.coords[dim].values, mask.indexes[dim], dim)})
            elif mask.sizes[dim] != (n := self.shape[self.dims.index(dim)]):
                raise ValueError(f"The grid has {n} along {dim!r}, and the mask {mask.sizes[dim]}.")
        return self._broadcast(mask.dims, mask.to_numpy())

    def _broadcast(self, dims: tuple[Hashable, ...], values: Array) -> Array:
        values = values.transpose([dims.index(dim) for dim in self.dims if dim in dims])
        lacking = [axis for axis, dim in enumerate(self.dims) if dim not in dims]
        return np.broadcast_to(np.expand_dims(values, lacking), self.shape)


def _in_order(degrees: Array, is_longitude: bool, repeats: bool) -> Array:
    """Return the positions along an axis: as they are if it runs one way, and else sorted."""
    order = np.arange(len(degrees))
    if is_longitude and not repeats:
        order = np.sort(np.unique(np.round(degrees, 4) % 360, return_index=True)[1])
    steps = np.diff(degrees[order])
    if is_longitude:  # it may cross any seam, but go round the globe only once
        is_monotonic = any(np.sum(sign * steps % 360) < 361 for sign in (1, -1))
    else:
        is_monotonic = bool(np.all(steps > 0) or np.all(steps < 0))
    return order if is_monotonic else order[np.argsort(degrees[order], kind="stable")]


def _find_measure(coords: Mapping[Hashable, Coordinate], cell_measures: str) -> Hashable | None:
    declared = re.findall(r"area:\s*(\S+)", cell_measures)
    usual = [
        name
        for name, each in coords.items()
        if each.attrs.get("standard_name") == "cell_area" or _AREAS.fullmatch(str(name).lower())
    ]
    found = (name for name in [*declared, *usual] if name in coords and coords[name].dims)
    return next((name for name in found if coords[name].values.dtype.kind in "iuf"), None)


def find_coordinates(labels: Array | pd.Index, index: Any) -> Array:
    """Return where an index without repeats has each label, but for rounding, or -1."""
    if labels.dtype.kind == "f" == index.dtype.kind:
        own, tolerance = index.sort_values(), SAME_PLACE * np.abs(labels).max()
        nearest = own.get_indexer(labels, "nearest", tolerance=tolerance)
        labels = np.where(nearest < 0, labels, own[nearest])
    return find_labels(pd.Index(labels), index)


def _places_of(labels: Array, index: Any, dim: Hashable) -> Array:
    """Return where a mask's index has each of the grid's labels."""
    if np.array_equal(labels, index):
        return np.arange(len(labels))
    if not index.is_unique:
        raise ValueError(f"The mask has a value of {dim!r} more than once.")
    places = find_coordinates(labels, index)
    if np.any(places < 0):
        raise ValueError(
            f"The mask lacks {np.sum(places < 0)} of the grid's values of {dim!r}, such as "
            f"{labels[places.argmin()]}. Its own run from {index[0]} to {index[-1]}. Make it from "
            "the coordinates of X, or fill it up with mask.reindex_like(X, fill_value=False)."
        )
    return places
