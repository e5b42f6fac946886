"""Sorted p-values with both rejection lines."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.exceedance import ExceedanceCalibration
from copulatest.calibration.result import Calibration
from copulatest.comparison import Comparison
from copulatest.fdr.stepup import lsu
from copulatest.plotting.base import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Display,
    estimator_of,
    fit_of,
    pvalues_of,
)
from copulatest.procedure import Procedure
from copulatest.resampling.result import PValues
from copulatest.selection import Selector

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class StepUpDisplay(Display):
    """Sorted p-values around the cut, with the extra discoveries. Make one with `from_estimator`.

    BH is the Benjamini-Hochberg test on the very p-values that are drawn.

    For `AdaptiveFDX` the `critical_values` take the place of the line, and `level` is NaN.

    See Also
    --------
    LevelDisplay : What stopped the level from rising.

    Examples
    --------
    >>> from copulatest import AdaptiveLSU, ClaytonCopula, StepUpDisplay
    >>> p = [0.001, 0.027, 0.3, 0.8]
    >>> display = StepUpDisplay.from_estimator(AdaptiveLSU(copula=ClaytonCopula(1.7)).fit(p), p)
    >>> display.n_plain, display.n_rejected
    (1, 2)
    """

    pvalues: Array
    q: float
    level: float
    n_plain: int
    n_rejected: int
    corrected: bool = False
    critical_values: Array | None = None
    weighted: bool = False

    @classmethod
    def from_estimator(
        cls,
        test: Procedure | Selector | Comparison,
        p: PValues | None = None,
        *,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw a fitted procedure on the p-values `p`, or a fitted selector.

        A `Comparison` will do, with its `contrast` and `level` if it has several.
        """
        test = estimator_of(test, contrast, level)
        fit, values = fit_of(test), pvalues_of(test, p)
        if values is None:
            raise ValueError("p is needed, unless test is a fitted selector.")
        ordered, q = np.sort(np.minimum(fit.counted(values), 1)), fit.peers["bh"][1]
        counts = int(lsu(ordered, q).sum()), int(fit.reject(values).sum())
        if isinstance(fit, Calibration):
            used, corrected = float(fit.level(values)), fit.correction is not None
            weighted = fit.weights is not None and bool(np.any(fit.weights != 1))
            return cls(ordered, q, used, *counts, corrected, weighted=weighted).plot(ax)
        critical_values = cast(ExceedanceCalibration, fit).rule.critical_values
        return cls(ordered, q, np.nan, *counts, critical_values=critical_values).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        m = max(len(self.pvalues), 1)
        both, either = sorted([self.n_plain, self.n_rejected])
        shown = min(m, max(20, int(1.3 * either)))  # the decision is made near the cut
        ends = np.array([0, shown + 0.5])
        ax.plot(ends, self.q * ends / m, "--", color=BLUE, label=f"BH at {self.q:g}")
        if self.critical_values is None:
            top = self.level * shown / m
            ax.plot(ends, self.level * ends / m, color=VERMILION, label=f"Level {self.level:.3g}")
        else:
            line = self.critical_values[:shown]
            top = line.max(initial=self.q * shown / m)
            ranks, style = np.arange(1, len(line) + 1), "steps-mid"
            ax.plot(ranks, line, drawstyle=style, color=VERMILION, label="Critical values")
        between = VERMILION, f"Extra ({either - both})"
        if self.n_rejected < self.n_plain:
            between = ORANGE, f"BH only ({either - both})"
        for start, stop, marker, colour, label in (
            (0, both, "o", BLUE, f"Both ({both})"),
            (both, either, "D", *between),
            (either, shown, "x", GREY, "Not rejected"),
        ):
            values = self.pvalues[start:stop]
            ranks = start + 1 + np.arange(len(values))
            size = 6 if shown <= 50 else 3
            ax.plot(ranks, values, marker, color=colour, ms=size, label=label, rasterized=m > 5000)
        ylabel = "Corrected p-value" if self.corrected else "p-value"
        if self.weighted:
            ylabel += " over its weight"
        ax.set(xlabel=f"Rank among {m:,} p-values", ylabel=ylabel, xlim=ends)
        ax.set_ylim(-0.05 * top, 1.5 * top)
        ax.locator_params(axis="x", integer=True, nbins=5)
