"""Sorted p-values with both rejection lines."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from copulatest._validation import Array
from copulatest.adaptive import AdaptiveLSU
from copulatest.fdr.stepup import lsu
from copulatest.plotting.base import BLUE, GREY, VERMILION, Display, calibration_of, pvalues_of
from copulatest.resampling.pvalues import PValues
from copulatest.selection import SelectCopulaFdr

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class StepUpDisplay(Display):
    """Sorted p-values around the cut, with the extra discoveries. Make one with `from_estimator`.

    See Also
    --------
    LevelDisplay : What stopped the level from rising.

    References
    ----------
    .. [1] Benjamini and Hochberg (1995). Controlling the false discovery rate. Journal of the Royal
       Statistical Society B 57, 289-300.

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

    @classmethod
    def from_estimator(
        cls,
        test: AdaptiveLSU | SelectCopulaFdr,
        p: PValues | None = None,
        *,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw a fitted `AdaptiveLSU` on the p-values `p`, or a fitted `SelectCopulaFdr`."""
        fit, values = calibration_of(test), pvalues_of(test, p)
        if values is None:
            raise ValueError("p is needed, unless test is a fitted selector.")
        ordered = np.sort(fit.families(values).p)
        n_plain, n_rejected = int(lsu(ordered, fit.q).sum()), int(fit.reject(values).sum())
        level, corrected = float(fit.level(values)), fit.correction is not None
        return cls(ordered, fit.q, level, n_plain, n_rejected, corrected).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        m = max(len(self.pvalues), 1)
        shown = min(m, max(20, int(1.3 * self.n_rejected)))  # the decision is made near the cut
        ends = np.array([0, shown + 0.5])
        ax.plot(ends, self.q * ends / m, "--", color=BLUE, label=f"Benjamini-Hochberg, {self.q:g}")
        ax.plot(ends, self.level * ends / m, color=VERMILION, label=f"Adjusted, {self.level:.4g}")
        extra = self.n_rejected - self.n_plain
        for start, stop, marker, colour, label in (
            (0, self.n_plain, "o", BLUE, f"Rejected by both ({self.n_plain})"),
            (self.n_plain, self.n_rejected, "D", VERMILION, f"Extra discoveries ({extra})"),
            (self.n_rejected, shown, "x", GREY, "Not rejected"),
        ):
            values = self.pvalues[start:stop]
            ranks = start + 1 + np.arange(len(values))
            size = 6 if shown <= 50 else 3
            ax.plot(ranks, values, marker, color=colour, ms=size, label=label, rasterized=m > 5000)
        top = 1.5 * self.level * shown / m
        ylabel = "Corrected p-value" if self.corrected else "p-value"
        ax.set(xlabel=f"Rank among {m:,} p-values", ylabel=ylabel, xlim=ends)
        ax.set_ylim(-0.03 * top, top)
        ax.locator_params(axis="x", integer=True, nbins=5)
