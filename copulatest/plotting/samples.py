"""The samples in the plane of their first two principal components."""

from dataclasses import dataclass
from textwrap import fill
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulatest._utils.containers import is_series
from copulatest._utils.validation import Array
from copulatest._utils.words import list_choices, plain
from copulatest.comparison import Comparison
from copulatest.comparison.units import UnitTable
from copulatest.plotting.base import BLUE, GREEN, GREY, ORANGE, VERMILION, Display, check_comparison
from copulatest.plotting.names import write_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = BLUE, VERMILION, GREEN, ORANGE, "#CC79A7", "#56B4E9", "black"
_MARKERS = "os^Dv"  # five against seven colours, so that 35 classes all differ
_MOST_CATEGORIES = 8  # numbers with more values than this get a colour scale
_FAR = 4  # times the median distance of a sample from the middle of its class
_MOST_NAMED = 8
_LEGEND_WIDTH = 20  # characters, so that two columns fit a journal's one


@dataclass(eq=False, repr=False)
class SamplesDisplay(Display):
    """The samples of a comparison by their principal components. Make one with `from_estimator`.

    Look at it first: it shows a swapped label, a failed sample or a batch. The components are those
    of the 500 most variable features, or of their log-CPM. A sample that was left out is hollow.
    `named` maps the rows of those, and of the outliers, to their names.

    See Also
    --------
    Comparison : Its `samples` holds the same as a table.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import SamplesDisplay, compare
    >>> X = np.random.default_rng(0).normal(size=(12, 50))
    >>> X[3] += 6
    >>> SamplesDisplay.from_estimator(compare(X, np.arange(12) % 2)).named
    {3: '3'}
    """

    points: Array
    explained: Array
    colours: Array
    colour_title: str
    used: Array
    named: dict[int, str]

    @classmethod
    def from_estimator(
        cls,
        comparison: Comparison,
        color: ArrayLike | str | None = None,
        *,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw the samples of a `Comparison`, or those of one `level` if it has several.

        They are coloured by class, or by `color`: a value for each row of X or for each unit, a
        series by the units' names, or the name of a column. That is one which `compare` was given
        by name, one of an AnnData's `obs`, or one of `Comparison.samples`. All contrasts share
        their samples, so `contrast` changes nothing.
        """
        check_comparison(comparison, cls)
        if contrast is not None:
            comparison.selector(contrast, level=level)
        units = comparison.units(level=level)
        table = units.table
        points, used = table[["PC1", "PC2"]].to_numpy(), table["used"].to_numpy()
        if not used.any():
            raise ValueError(
                f"{level=} has no samples to draw; overview() says why it was skipped."
            )
        if isinstance(color, str):
            colours, title = _column(color, units), color
        elif color is None:
            colours, title = table["class"].to_numpy(), "y"
        else:
            colours, title = _of_units(color, units), str(getattr(color, "name", None) or "")
        odd = _odd_ones(points, table["class"].to_numpy(), used)
        named = {int(row): plain(table["unit"].iloc[row]) for row in odd}
        return cls(points, units.explained, colours, title, used, named).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        codes, levels = pd.factorize(
            self.colours, sort=self.colours.dtype.kind != "O", use_na_sentinel=False
        )
        x, y = self.points.T
        size, self._keys = 24 if len(codes) < 200 else 4, []
        if self.colours.dtype.kind in "iuf" and len(levels) > _MOST_CATEGORIES:
            drawn = ax.scatter(
                x[self.used], y[self.used], size, self.colours[self.used].astype(float)
            )
            ax.figure.colorbar(drawn, ax=ax).set_label(self.colour_title, parse_math=False)
        else:
            for code, label in enumerate(levels):
                colour, marker = _COLOURS[code % len(_COLOURS)], _MARKERS[code % len(_MARKERS)]
                own = self.used & (codes == code)
                drawn = ax.scatter(x[own], y[own], size, colour, marker=marker)
                self._keys.append((drawn, plain(label) or "Samples"))
        if (left_out := ~self.used & np.isfinite(x)).any():
            drawn = ax.scatter(x[left_out], y[left_out], size, facecolors="none", edgecolors=GREY)
            self._keys.append((drawn, "Left out"))
        for axis, number, share in zip((ax.xaxis, ax.yaxis), (1, 2), self.explained, strict=True):
            axis.set_label_text(f"PC{number} ({100 * share:.0f} % of the variance)")
        ax.margins(0.1)

    def _finish(self, ax: "Axes") -> None:
        if self._keys:
            marks, labels = zip(*self._keys, strict=True)
            wrapped = [fill(label, _LEGEND_WIDTH) for label in labels]
            for text in self._legend(ax, marks, wrapped).get_texts():
                text.set_parse_math(False)
        shown = self.points[np.isfinite(self.points[:, 0])]
        write_names(ax, list(self.named.values()), self.points[list(self.named)], shown)


def _column(name: str, units: UnitTable) -> Array:
    columns = {**units.table, **(units.described or {})}
    if name not in columns:
        raise ValueError(
            f"color names the column {name!r}, which the comparison did not keep. It has "
            f"{list_choices(list(columns))}. For any other, pass the values themselves."
        )
    return np.asarray(columns[name])


def _of_units(color: ArrayLike, units: UnitTable) -> Array:
    """Return a user's value for each unit. A unit of several rows of X takes that of its first."""
    names = units.table["unit"]
    values = np.asarray(color)
    # Numbers in the index of a series over the rows of X are those rows, and no subjects' names.
    over_rows = values.shape == (units.n_rows,) and units.table["cells"].max() > 1
    if is_series(color) and color.index.is_unique and not over_rows:
        places = {plain(name): place for place, name in enumerate(color.index)}
        if all(plain(name) in places for name in names):
            return values[[places[plain(name)] for name in names]]
    if values.shape == (units.n_rows,):
        return values[units.first_rows]
    if values.shape != (len(names),):
        raise ValueError(
            f"color needs a value for each of the {units.n_rows:,} rows of X or of the "
            f"{len(names):,} units, or a series by their names; got shape {values.shape}."
        )
    return values


def _odd_ones(points: Array, classes: Array, used: Array) -> Array:
    """Return the rows that were left out, and then those that lie far from their class."""
    if classes.dtype.kind == "f" and len(np.unique(classes)) > _MOST_CATEGORIES:
        classes = np.zeros(len(classes))
    distances, usual = np.zeros((2, len(points)))
    for label in set(classes[used]):
        own = used & (classes == label)
        if own.sum() == 1 < used.sum():  # it is its class's middle, so the others must judge it
            others = points[used & ~own]
            distances[own] = np.linalg.norm(others - points[own], axis=1).min()
            continue
        distances[own] = np.linalg.norm(points[own] - np.median(points[own], axis=0), axis=1)
        usual[own] = np.median(distances[own])
    far = np.flatnonzero(distances > _FAR * np.maximum(usual, np.median(distances[used])))
    left_out = np.flatnonzero(~used & np.isfinite(points[:, 0]))
    return np.r_[left_out, far[np.argsort(-distances[far])]][:_MOST_NAMED]
