"""Each feature's effect against its p-value."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from copulatest._utils.validation import Array, check_count
from copulatest.comparison import Comparison
from copulatest.inputs.contrasts import plain as name_of
from copulatest.plotting.base import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Display,
    effects_of,
    estimator_of,
    fit_of,
)
from copulatest.plotting.names import write_names
from copulatest.selection import Selector
from copulatest.studies.description import description_of
from copulatest.studies.feature_tests import TESTS
from copulatest.studies.linear_model.tails import TAIL_SIGNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class VolcanoDisplay(Display):
    """The effect against -log10 p, with the discoveries marked. Make one with `from_estimator`.

    `up` says which effects are positive, if they have a direction. `plain` says what
    Benjamini-Hochberg (BH) rejects on the same p-values, and `named` maps features to their names.
    Dotted lines mark the `thresholds` of a `min_effect`.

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
    up: Array | None = None
    show_bh: bool = False
    thresholds: tuple[float, ...] = ()

    @classmethod
    def from_estimator(
        cls,
        selector: Selector | Comparison,
        *,
        n_names: int = 5,
        show_bh: bool = False,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw a fitted selector, and name its `n_names` discoveries with the smallest p-values.

        The colours mean up and down, or with `show_bh` what Benjamini-Hochberg finds too.
        A `Comparison` will do, with its `contrast` and `level` if it has several.
        """
        selector = estimator_of(selector, contrast, level)
        effects, title = effects_of(selector)
        table, description = selector.summary(), description_of(fit_of(selector))
        p, rejected, plain = (table[name].to_numpy() for name in ("pvalue", "rejected", "bh"))
        up = (
            effects > TESTS[description.test].no_effect
            if description and description.sign
            else None
        )
        thresholds: tuple[float, ...] = ()
        if description and description.min_effect:
            sign = TAIL_SIGNS[description.alternative]
            thresholds = tuple(
                each * description.min_effect for each in ([sign] if sign else [-1, 1])
            )
        top = np.flatnonzero(rejected)[np.argsort(p[rejected], kind="stable")]
        named = {int(j): name_of(table.index[j]) for j in top[: check_count(n_names, "n_names", 0)]}
        return cls(effects, title, p, rejected, plain, named, up, show_bh, thresholds).plot(ax)

    @property
    def _heights(self) -> Array:
        """-log10 p, with p = 0 just above the smallest other."""
        lowest = np.min(self.pvalues, where=self.pvalues > 0, initial=1.0)
        return -np.log10(np.maximum(self.pvalues, max(lowest / 10, 1e-323)))

    def _kinds(self) -> list[tuple[Array, str, str, str]]:
        """Return which features have which marker, colour and label, after the grey ones."""
        found, plain = self.rejected, self.plain
        if self.show_bh:
            return [
                (found & plain, ".", BLUE, "Also by BH"),
                (found & ~plain, "d", VERMILION, "Not by BH"),
                (~found & plain, "x", ORANGE, "BH only"),
            ]
        if self.up is None:
            return [(found, ".", VERMILION, "Found")]
        return [(found & ~self.up, ".", BLUE, "Down"), (found & self.up, ".", VERMILION, "Up")]

    def _draw(self, ax: "Axes") -> None:
        heights, kinds = self._heights, self._kinds()
        style: dict[str, Any] = {"ms": 4, "rasterized": len(heights) > 5000}
        rest = ~np.any([chosen for chosen, *_ in kinds], axis=0) & ~np.isnan(heights)
        ax.plot(self.effects[rest], heights[rest], ".", color=GREY, **style)
        for chosen, marker, colour, label in kinds:
            if chosen.any() or marker == ".":
                label = f"{label} ({chosen.sum():,})"
                ax.plot(
                    self.effects[chosen],
                    heights[chosen],
                    marker,
                    color=colour,
                    label=label,
                    **style,
                )
        for threshold in self.thresholds:
            ax.axvline(threshold, ls=":", color="black", lw=0.8)
        ax.set(xlabel=self.effect_title, ylabel="−log10 of the p-value")
        ax.xaxis.label.set_parse_math(False)
        ax.margins(0.08)

    def _finish(self, ax: "Axes") -> None:
        super()._finish(ax)
        points = np.c_[self.effects, self._heights]
        others = points[np.isfinite(points).all(axis=1)]
        write_names(ax, list(self.named.values()), points[list(self.named)], others)
