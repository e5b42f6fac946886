"""The effects on a grid of two dimensions or at stations, with the discoveries marked."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from scipy import ndimage

from copulatest._utils.validation import Array, check_flag
from copulatest._utils.words import plain
from copulatest.comparison import Comparison
from copulatest.inputs.sphere import is_regular
from copulatest.nulls.hypotheses import with_untestable
from copulatest.plotting.base import Display, calibration_of, check_comparison, effects_of
from copulatest.plotting.places import corners, edges, find_places, in_degrees
from copulatest.studies.description import description_of
from copulatest.studies.feature_tests import TESTS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

Style: TypeAlias = dict[str, Any]

_MOST_DOTS = 40, 72  # down and across; more would run together in a journal's column
_FEW_DISCOVERIES = 200  # all get a dot
_SCALE_QUANTILE = 0.99  # a few wild cells must not take all the colour from the others
_ABOVE_LEGEND = 20  # points
_LAND = "0.8"
_POINT_SIZES, _ALL_POINTS = (4, 40), 12_000  # the area of one, and that of all, in square points
_DOT_SIZES, _ALL_DOTS = (2, 12), 3000  # the same for the dots, if every cell had one
_MESH_AREA = 250_000  # of all points of a mesh, which overlap so that they cover the axes
_BRIGHTNESS, _DARK = (0.3, 0.59, 0.11), 0.5  # of red, green and blue, and of a cell with white dots


@dataclass(eq=False, repr=False)
class MapDisplay(Display):
    """The effects of a field, with the discoveries stippled. Make one with `from_estimator`.

    `x`, `y`, `effects` and `rejected` have a value for each cell, and cells that could not be
    tested are grey. Each dot lies on a discovery. On a fine grid only every few cells get one, but
    every region does. A dot is white on a dark cell. Stations are drawn as points, and the level
    and contrast are the `title`. After `plot`, `mesh_`, `dots_` and `colorbar_` are the artists.

    See Also
    --------
    Comparison.clusters : How many cells of each region are real.
    Comparison.to_xarray : The same numbers, for a map of your own.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import MapDisplay, compare
    >>> X, y = np.random.default_rng(0).normal(size=(40, 9, 12)), np.arange(40) % 2
    >>> X[y == 1, 2:5, 3:7] += 3
    >>> int(MapDisplay.from_estimator(compare(X, y, q=0.001)).rejected.sum())
    12
    """

    x: Array
    y: Array
    effects: Array
    rejected: Array
    titles: tuple[str, str, str]  # of x, y and the effects
    no_effect: float | None = 0.0  # None if the effects have no sign
    style: Style = field(default_factory=dict)
    colorbar: bool = field(default=True, kw_only=True)
    points_down: bool = field(default=False, kw_only=True)  # the y axis, as that of a depth does
    title: str = field(default="", kw_only=True)

    @classmethod
    def from_estimator(
        cls,
        comparison: Comparison,
        *,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | None" = None,
        colorbar: bool = True,
        **style: Any,
    ) -> Self:
        """Draw a `Comparison` of a field, with its `contrast` and `level` if it has several.

        The `style` goes to matplotlib's `pcolormesh`, or for stations to `scatter`, such as `cmap`
        or `vmax`. On cartopy's axes, pass ``transform=cartopy.crs.PlateCarree()``, which the dots
        get too. Panels that share a colour bar take ``colorbar=False`` and the same `vmax`.
        """
        check_comparison(comparison, cls)
        grid, selector = comparison.grid(), comparison.selector(contrast, level=level)
        places = find_places(grid, style.get("transform"))
        kept, (effects, title) = comparison.kept(contrast, level=level), effects_of(selector)
        rejected = with_untestable(1.0 * selector.get_support(), kept) == 1
        description = description_of(calibration_of(selector))
        return cls(
            places.x,
            places.y,
            with_untestable(effects, kept)[places.cells],
            rejected[places.cells],
            (*places.titles, f"{grid.variable}\n{title}".strip()),
            TESTS[description.test].no_effect if description and description.sign else None,
            style,
            colorbar=check_flag(colorbar, "colorbar"),
            points_down=places.points_down,
            title=", ".join(plain(each) for each in (level, contrast) if each is not None),
        ).plot(ax)

    @property
    def stippled(self) -> Array:
        """Which cells get a dot."""
        if self.rejected.sum() <= _FEW_DISCOVERIES or (
            self.rejected.ndim == 1 and not self._is_mesh
        ):
            return self.rejected
        if self._is_mesh:  # one discovery in each box of a lattice gets a dot
            found, dots = np.flatnonzero(self.rejected), np.zeros_like(self.rejected)
            places = np.array(
                [
                    x[found] / (np.ptp(x) or 1) * n
                    for x, n in zip((self.y, self.x), _MOST_DOTS, strict=True)
                ]
            )
            central = np.argsort(np.sum((places - places.round()) ** 2, axis=0))
            dots[
                found[central[np.unique(places.round()[:, central], axis=1, return_index=True)[1]]]
            ] = True
            return dots
        down, across = -(-np.array(self.rejected.shape) // _MOST_DOTS)
        dots = np.zeros_like(self.rejected)
        dots[down // 2 :: down, across // 2 :: across] = True
        dots &= self.rejected
        # A region that the lattice misses gets a dot on its largest effect.
        sizes = np.nan_to_num(self.effects - (self.no_effect or 0))
        for side in (sizes > 0, sizes <= 0):
            regions, count = ndimage.label(self.rejected & side)
            if (missed := np.setdiff1d(np.arange(1, count + 1), regions[dots])).size:
                peaks = ndimage.maximum_position(np.abs(sizes), regions, missed)
                dots[tuple(np.transpose(peaks))] = True
        return dots

    @property
    def _is_mesh(self) -> bool:
        """Whether the points are too many to be seen one by one."""
        return self.x.ndim == 1 and len(self.x) > _ALL_POINTS / _POINT_SIZES[0]

    @property
    def _point_size(self) -> float:
        if self._is_mesh:
            return _MESH_AREA / len(self.x)
        return float(np.clip(_ALL_POINTS / len(self.x), *_POINT_SIZES))

    def _draw(self, ax: "Axes") -> None:
        centre, known = self.no_effect or 0.0, self.effects[np.isfinite(self.effects)]
        reach = np.quantile(np.abs(known - centre), _SCALE_QUANTILE) if known.size else 0
        high = self.style.get("vmax", centre + (reach or 1))
        signed = self.no_effect is not None
        scale = {"vmin": 2 * centre - high if signed else 0, "vmax": high}
        style = {
            "cmap": "RdBu_r" if signed else "Reds",
            **({} if "norm" in self.style else scale),
            **self.style,
        }
        place = {key: style[key] for key in {"transform"} & set(style)}
        draw = self._draw_points if self.effects.ndim == 1 else self._draw_cells
        self.mesh_ = draw(ax, style, place)
        dots = self.stippled
        size = float(np.clip(_ALL_DOTS / dots.size, *_DOT_SIZES))
        if dots.ndim == 1:
            size = max(self._point_size / 4, 3)
        is_dark = self.mesh_.to_rgba(self.effects[dots])[:, :3] @ _BRIGHTNESS < _DARK
        colours = np.where(is_dark, "white", "black")
        self.dots_ = ax.scatter(self.x[dots], self.y[dots], size, colours, lw=0, **place)
        self.colorbar_ = None
        if self.colorbar:
            self.colorbar_ = ax.figure.colorbar(
                self.mesh_, ax=ax, location="bottom", extend="both" if signed else "max", aspect=30
            )
            if "norm" not in style:
                self.colorbar_.ax.locator_params(nbins=4)
            self.colorbar_.set_label(self.titles[2], parse_math=False)
        ax.set_xlabel(self.titles[0], parse_math=False)
        ax.set_ylabel(self.titles[1], parse_math=False)
        if self.points_down:
            ax.yaxis.set_inverted(True)

    def _draw_cells(self, ax: "Axes", style: Style, place: Style) -> "Collection":
        from matplotlib.colors import ListedColormap

        # Rasterized, or each cell would be a shape of its own in a PDF.
        usual: Style = {"shading": "nearest", "rasterized": True}
        x, y, effects, land = self.x, self.y, self.effects, np.isnan(self.effects)
        on_globe = in_degrees(style.get("transform"))
        if "shading" not in style and is_regular(x, y):
            usual["shading"], (x, columns), (y, rows) = "flat", edges(x[0]), edges(y[:, 0])
            y = np.clip(y, -90, 90) if on_globe else y
            effects, land = (
                np.insert(np.insert(each, rows, blank, axis=0), columns, blank, axis=1)
                for each, blank in ((effects, np.nan), (land, False))
            )
        elif "shading" not in style and on_globe:
            usual["shading"], (x, y) = "flat", corners(x, y)
        mesh = ax.pcolormesh(x, y, effects, **usual | style)
        # Cartopy masks the cells on its seam, so masked cells must stay clear. Land is a layer.
        if land.any():
            grey: Style = {"cmap": ListedColormap([_LAND]), "zorder": mesh.get_zorder()}
            ax.pcolormesh(x, y, np.ma.masked_equal(land, 0), **usual | place | grey)
        return mesh

    def _draw_points(self, ax: "Axes", style: Style, place: Style) -> "Collection":
        size, untested = self._point_size, np.isnan(self.effects)
        usual: Style = {"s": size, "edgecolors": "0.3", "lw": 0.3}
        if self._is_mesh:
            usual |= {"lw": 0, "rasterized": True}
        ax.scatter(self.x[untested], self.y[untested], color=_LAND, **usual | place)
        return ax.scatter(self.x, self.y, c=self.effects, **usual | style)

    def _finish(self, ax: "Axes") -> None:
        from matplotlib.lines import Line2D

        dot = Line2D([], [], color="black", marker=".", markersize=4, linestyle="")
        self._legend(ax, [dot], [f"Discoveries ({self.rejected.sum():,})"])
        if self.title:
            ax.set_title(self.title, pad=_ABOVE_LEGEND, parse_math=False)
