"""Each feature's effect against its p-value."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from copulatest._validation import Array, check_count
from copulatest.comparison import Comparison
from copulatest.plotting.base import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Display,
    effects_of,
    estimator_of,
)
from copulatest.selection import Selector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE = 0.05  # of the axes' height: what one name needs


@dataclass(eq=False, repr=False)
class VolcanoDisplay(Display):
    """The effect against -log10 p, with the discoveries marked. Make one with `from_estimator`.

    `plain` says what Benjamini-Hochberg rejects, and `named` maps features to their names.

    See Also
    --------
    ProfileDisplay : The effects along the features.
    SelectCopulaFdr.discoveries : The same as a table.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import SelectCopulaFdr, VolcanoDisplay
    >>> y = np.arange(40) % 2
    >>> X = np.random.default_rng(0).normal(size=(40, 10))
    >>> X[:, 3] += 3 * y
    >>> VolcanoDisplay.from_estimator(SelectCopulaFdr(q=0.01, random_state=0).fit(X, y)).named
    {3: '3'}
    """

    effects: Array
    effect_title: str
    pvalues: Array
    rejected: Array
    plain: Array
    named: dict[int, str]

    @classmethod
    def from_estimator(
        cls,
        selector: Selector | Comparison,
        *,
        n_names: int = 5,
        contrast: str | None = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw a fitted selector, and name its `n_names` discoveries with the smallest p-values.

        A `Comparison` will do, with the name of a `contrast` if it has several.
        """
        selector = estimator_of(selector, contrast)
        effects, title = effects_of(selector)
        table = selector.summary()
        p, rejected, plain = (table[name].to_numpy() for name in ("pvalue", "rejected", "bh"))
        top = np.flatnonzero(rejected)[np.argsort(p[rejected], kind="stable")]
        named = {int(j): str(table.index[j]) for j in top[: check_count(n_names, "n_names", 0)]}
        return cls(effects, title, p, rejected, plain, named).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        # p = 0 is drawn just above the smallest other.
        lowest = np.min(self.pvalues, where=self.pvalues > 0, initial=1.0)
        heights = -np.log10(np.maximum(self.pvalues, max(lowest / 10, 1e-323)))
        rejected, plain, many = self.rejected, self.plain, len(heights) > 5000
        for chosen, marker, colour, label in (
            (~rejected & ~plain & ~np.isnan(heights), ".", GREY, "Not found"),
            (rejected & plain, ".", BLUE, "Found, also by Benjamini-Hochberg"),
            (rejected & ~plain, "d", VERMILION, "Found, but not by Benjamini-Hochberg"),
            (~rejected & plain, "x", ORANGE, "Benjamini-Hochberg only"),
        ):
            if chosen.any() or colour == GREY:
                x, y, label = self.effects[chosen], heights[chosen], f"{label} ({chosen.sum():,})"
                ax.plot(x, y, marker, ms=4, color=colour, label=label, rasterized=many)
        ax.set(xlabel=self.effect_title, ylabel="−log10 of the p-value")
        ax.xaxis.label.set_parse_math(False)
        ax.set_ylim(top=1.3 * ax.get_ylim()[1])  # room for the legend
        self._name(ax, heights)

    def _name(self, ax: "Axes", heights: Array) -> None:
        """Write the names from the top down, each below the last one on its side."""
        (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
        free = {-1: np.inf, 1: np.inf}
        for j, name in self.named.items():
            inwards = 1 if self.effects[j] < (left + right) / 2 else -1
            height = min(heights[j], free[inwards])
            free[inwards] = height - _LINE * (top - bottom)
            ax.annotate(
                name,
                (self.effects[j], heights[j]),
                (self.effects[j] + inwards * 0.08 * (right - left), height),
                ha="left" if inwards > 0 else "right",
                va="center",
                fontsize="small",
                parse_math=False,
                bbox={"boxstyle": "square,pad=0.1", "fc": "white", "lw": 0, "alpha": 0.8},
                arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.5},
            )
