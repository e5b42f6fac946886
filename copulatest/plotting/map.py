"""The effects on a grid of two dimensions, with the discoveries stippled."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from copulatest._validation import Array
from copulatest.comparison import Comparison
from copulatest.feature_tests import TESTS
from copulatest.inputs.grid import Grid
from copulatest.inputs.pvalues import with_untestable
from copulatest.plotting.base import Display, calibration_of, check_comparison, effects_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 40, 72  # down and across; more would run together in a journal's column
_FEW_DISCOVERIES = 200  # all get a dot, since a lattice could miss them all
_SCALE_QUANTILE = 0.99  # a few wild cells must not take all the colour from the others
_LAND = "0.8"


@dataclass(eq=False, repr=False)
class MapDisplay(Display):
    """The effects of a field, with the discoveries stippled. Make one with `from_estimator`.

    `x`, `y`, `effects` and `rejected` have a value for each cell, and cells that could not be
    tested are grey. Each dot lies on a discovery. On a fine grid only every few cells can get one,
    so a small region may have none. After `plot`, `mesh_`, `dots_` and `colorbar_` are the artists.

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
    style: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_estimator(
        cls,
        comparison: Comparison,
        *,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | None" = None,
        **style: Any,
    ) -> Self:
        """Draw a `Comparison` of a field, with its `contrast` and `level` if it has several.

        The `style` goes to matplotlib's `pcolormesh`, such as `cmap` or `vmax`. On cartopy's axes,
        pass ``transform=cartopy.crs.PlateCarree()``, which the dots get too.
        """
        check_comparison(comparison, cls)
        grid, selector = comparison.grid(), comparison.selector(contrast, level=level)
        if sum(n > 1 for n in grid.shape) != 2:
            raise ValueError(
                "MapDisplay needs a grid of two dimensions, and this one has the shape "
                f"{grid.shape}. For one, use ProfileDisplay. For more, draw a slice of to_xarray()."
            )
        kept, (effects, title) = comparison.kept(contrast, level=level), effects_of(selector)
        across, up = _axes_of(grid)
        (x, x_title), (y, y_title) = _positions(grid, across), _positions(grid, up)
        rejected = with_untestable(1.0 * selector.get_support(), kept) == 1
        cells = [x, y, with_untestable(effects, kept), rejected]
        if is_longitude := across == grid.find("longitude"):
            cells.append(grid.longitude_steps(across)[1])
        cells = [each.reshape(grid.shape).squeeze() for each in cells]
        down, along = (np.nanmedian(np.abs(np.diff(cells[0], axis=axis))) for axis in (0, 1))
        cells = [each.T if down > along else each for each in cells]
        x, y, effects, rejected = _without_jumps(*cells) if is_longitude else cells
        description = calibration_of(selector).description
        centre = TESTS[description.test].no_effect if description and description.sign else None
        return cls(x, y, effects, rejected, (x_title, y_title, title), centre, style).plot(ax)

    @property
    def stippled(self) -> Array:
        """Which cells get a dot."""
        if self.rejected.sum() <= _FEW_DISCOVERIES:
            return self.rejected
        down, across = -(-np.array(self.rejected.shape) // _MOST_DOTS)
        lattice = np.zeros_like(self.rejected)
        lattice[down // 2 :: down, across // 2 :: across] = True
        return self.rejected & lattice

    def _draw(self, ax: "Axes") -> None:
        from matplotlib import colormaps

        centre, known = self.no_effect or 0.0, self.effects[np.isfinite(self.effects)]
        reach = np.quantile(np.abs(known - centre), _SCALE_QUANTILE) if known.size else 0
        high = self.style.get("vmax", centre + (reach or 1))
        signed = self.no_effect is not None
        scale = {"vmin": 2 * centre - high if signed else 0, "vmax": high}
        style = {
            "cmap": colormaps["RdBu_r" if signed else "Reds"].with_extremes(bad=_LAND),
            "shading": "nearest",
            "rasterized": True,  # or each cell would be a shape of its own in a PDF
            **({} if "norm" in self.style else scale),
            **self.style,
        }
        self.mesh_ = ax.pcolormesh(self.x, self.y, self.effects, **style)
        dots, place = self.stippled, {key: style[key] for key in {"transform"} & set(style)}
        size = 3 if dots.size < np.prod(_MOST_DOTS) / 2 else 1.8
        # The pale rim keeps a dot visible on the darkest colours.
        self.dots_ = ax.scatter(
            self.x[dots], self.y[dots], size, "black", edgecolors="white", lw=0.2, **place
        )
        extend = "both" if signed else "max"
        self.colorbar_ = ax.figure.colorbar(
            self.mesh_, ax=ax, location="bottom", extend=extend, aspect=30
        )
        if "norm" not in style:
            self.colorbar_.ax.locator_params(nbins=4)
        self.colorbar_.set_label(self.titles[2], parse_math=False)
        ax.set_xlabel(self.titles[0], parse_math=False)
        ax.set_ylabel(self.titles[1], parse_math=False)

    def _finish(self, ax: "Axes") -> None:
        self._legend(ax, [self.dots_], [f"Discoveries ({self.rejected.sum():,})"])


def _axes_of(grid: Grid) -> tuple[Hashable, Hashable]:
    """Return what goes across and what goes up."""
    down, across = (dim for dim, n in zip(grid.dims, grid.shape, strict=True) if n > 1)
    longitude, latitude = grid.find("longitude"), grid.find("latitude")
    if longitude is not None and latitude is not None:
        # Ocean models may leave the coordinates of land out.
        if np.isfinite(grid.spread(longitude) + grid.spread(latitude)).all():
            return longitude, latitude
    elif longitude == down:
        return down, across
    return across, down


def _positions(grid: Grid, name: Hashable) -> tuple[Array, str]:
    """Return each cell's place along an axis, and the axis' title. Other labels are counted."""
    values = grid.spread(name)
    if values.dtype.kind not in "iuf":
        return Grid(grid.dims, grid.shape).spread(name), f"{name} (position)"
    units = grid.coords[name].attrs.get("units") if name in grid.coords else None
    return values, f"{name} ({str(units).replace('_', ' ')})" if units else str(name)


def _without_jumps(
    x: Array, y: Array, effects: Array, rejected: Array, steps: Array
) -> list[Array]:
    """Let the longitudes run on past 360 or 180, and join a region that was cut there."""
    steps = steps[0]
    start = steps.argmax() + 1 if steps.max() > 2 * steps[-1] > 0 and not np.ptp(x, 0).any() else 0
    x, *rolled = (np.roll(each, -start, axis=1) for each in (x, y, effects, rejected))
    x = np.unwrap(np.unwrap(x.astype(float), period=360), period=360, axis=0)
    return [x - 360 * (x.max() > 360), *rolled]
