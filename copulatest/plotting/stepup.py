"""Sorted p-values with both rejection lines."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from copulatest._utils.validation import Array
from copulatest.comparison import Comparison
from copulatest.fdr.stepup import step_up
from copulatest.nulls.result import PValues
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
from copulatest.procedures.base import Procedure
from copulatest.procedures.calibration.exceedance import ExceedanceCalibration
from copulatest.procedures.calibration.result import Calibration
from copulatest.selection import Selector

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class StepUpDisplay(Display):
    """Sorted p-values around the cut, with the extra discoveries. Make one with `from_estimator`.

    BH is the Benjamini-Hochberg test on the fit's own p-values, as in the report and the volcano
    plot. `plain` says which of the sorted p-values it rejects. If those are drawn corrected or
    weighted, it has no line.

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
    plain: Array | None = None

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
        counted, q = np.minimum(fit.counted(values), 1), fit.peers["bh"][1]
        order = np.argsort(counted, kind="stable")
        ordered, plain = counted[order], step_up(fit.hypotheses.counted(values), q)[order]
        counts = int(plain.sum()), int(fit.reject(values).sum())
        if isinstance(fit, Calibration):
            used, corrected = float(fit.level(values)), fit.correction is not None
            return cls(
                ordered, q, used, *counts, corrected, weighted=fit.weighted, plain=plain
            ).plot(ax)
        critical_values = cast(ExceedanceCalibration, fit).rule.critical_values
        return cls(ordered, q, np.nan, *counts, critical_values=critical_values, plain=plain).plot(
            ax
        )

    def _draw(self, ax: "Axes") -> None:
        m = max(len(self.pvalues), 1)
        ranks, either = np.arange(1, len(self.pvalues) + 1), max(self.n_plain, self.n_rejected)
        ours = ranks <= self.n_rejected
        plain = ranks <= self.n_plain if self.plain is None else self.plain
        shown = min(m, max(20, int(1.3 * either)))  # the decision is made near the cut
        ends = np.array([0, shown + 0.5])
        if not (self.corrected or self.weighted):
            ax.plot(ends, self.q * ends / m, "--", color=BLUE, label=f"BH at {self.q:g}")
        if self.critical_values is None:
            top = self.level * shown / m
            ax.plot(ends, self.level * ends / m, color=VERMILION, label=f"Level {self.level:.3g}")
        else:
            line = self.critical_values[:shown]
            top = line.max(initial=self.q * shown / m)
            ax.plot(
                ranks[:shown], line, drawstyle="steps-mid", color=VERMILION, label="Critical values"
            )
        kinds = [(ours & plain, "o", BLUE, "Both")]
        if np.any(ours & ~plain) or not np.any(plain & ~ours):
            kinds.append((ours & ~plain, "D", VERMILION, "Extra"))
        if np.any(plain & ~ours):
            kinds.append((plain & ~ours, "D", ORANGE, "BH only"))
        style: dict[str, Any] = {"ms": 6 if shown <= 50 else 3, "rasterized": m > 5000}
        for chosen, marker, colour, name in [*kinds, (~ours & ~plain, "x", GREY, "")]:
            label = f"{name} ({chosen.sum():,})" if name else "Not rejected"
            seen = chosen & (ranks <= shown)
            ax.plot(ranks[seen], self.pvalues[seen], marker, color=colour, label=label, **style)
        ylabel = "Corrected p" if self.corrected else "p-value"
        if self.weighted:
            ylabel += " / weight"
        ax.set(xlabel=f"Rank among {m:,} p-values", ylabel=ylabel, xlim=ends)
        ax.set_ylim(-0.05 * top, 1.5 * top)
        ax.locator_params(axis="x", integer=True, nbins=5)
