"""Names beside their points, none on top of another."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from copulatest._utils.validation import Array
from copulatest.plotting.base import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 45  # places along each axis that a name may take
_PAD = 1.5  # points around a name, which also leaves room for a later change of the layout
_MOST_AVOIDED = 500  # of the other points
# A name moves this many of its heights further away rather than cover a point.
_COST_OF_A_POINT, _COST_OF_A_NAMED_POINT, _COST_OF_A_NAME = 0.5, 20, 1e4


def write_names(ax: "Axes", names: Sequence[str], points: Array, others: Array) -> None:
    """Give each name in turn the free place nearest to its point that covers few `others`."""
    from matplotlib.text import Text

    if not names:
        return
    figure = ax.figure.figure
    figure.draw_without_rendering()  # which settles the size of the axes
    corner, size = np.reshape(ax.get_window_extent().bounds, (2, 2))
    pad = _PAD * figure.dpi / 72
    named = ax.transData.transform(points)
    avoided = ax.transData.transform(others[:: 1 + len(others) // _MOST_AVOIDED])
    steps = np.array(list(np.ndindex(_GRID, _GRID))) / (_GRID - 1)
    taken = np.empty((0, 4))  # the centres and half sizes of the names so far
    for name, point, pixel in zip(names, points, named, strict=True):
        text = ax.annotate(
            name,
            point,
            (0.5, 0.5),
            textcoords="axes fraction",
            ha="center",
            va="center",
            fontsize="x-small",
            parse_math=False,
            in_layout=False,
            bbox={"boxstyle": "square,pad=0", "fc": "white", "lw": 0, "alpha": 0.7},
            arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.4, "shrinkA": 0, "shrinkB": 1},
        )
        half = np.array(Text.get_window_extent(text).size) / 2 + pad
        places = corner + half + steps * (size - 2 * half)
        cost = np.linalg.norm(np.maximum(np.abs(places - pixel) - half, 0), axis=1) / (2 * half[1])
        cost += _COST_OF_A_POINT * _n_within(places, avoided, half)
        cost += _COST_OF_A_NAMED_POINT * _n_within(places, named, half + pad)
        cost += _COST_OF_A_NAME * _n_within(places, taken[:, :2], half + taken[:, 2:])
        best = places[cost.argmin()]
        text.set_position(tuple((best - corner) / size))
        taken = np.vstack([taken, np.r_[best, half]])


def _n_within(places: Array, centres: Array, reach: Array) -> Array:
    return np.all(np.abs(places[:, None] - centres) < reach, axis=2).sum(axis=1)
