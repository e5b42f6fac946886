"""What stopped the level from rising."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from copulatest._utils.validation import Array, check_m0_range
from copulatest.comparison import Comparison
from copulatest.fdr.level import HIGHEST_LEVEL, worst_case
from copulatest.fdr.model import StepUpModel
from copulatest.nulls.result import PValues
from copulatest.plotting.base import (
    BLUE,
    GREY,
    ORANGE,
    Display,
    calibration_of,
    estimator_of,
    pvalues_of,
)
from copulatest.procedures.adaptive import AdaptiveLSU
from copulatest.selection import SelectCopulaFdr

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class LevelDisplay(Display):
    """The model's bound and the guard's estimate by level. Make one with `from_estimator`.

    The curves are those of the plain step-up test, and cap `floor`, which is `q_adjusted_`. The
    two-stage and Storey rules may go on to a higher `level` on the strength of the discoveries,
    which `StepUpDisplay` shows. If the p-values were `corrected`, the guard's curve is left out,
    since it describes them before that.

    See Also
    --------
    StepUpDisplay : What the level rejects.

    Examples
    --------
    >>> from copulatest import AdaptiveLSU, FrankCopula, LevelDisplay
    >>> test = AdaptiveLSU().fit(FrankCopula(4).sample(2000, 20, random_state=0))
    >>> LevelDisplay.from_estimator(test).limited_by
    'guard'
    """

    q: float
    level: float
    limited_by: str
    model_curve: tuple[Array, Array] | None
    guard_curve: tuple[Array, Array] | None
    floor: float | None = None
    corrected: bool = False

    @classmethod
    def from_estimator(
        cls,
        test: AdaptiveLSU | SelectCopulaFdr | Comparison,
        p: PValues | None = None,
        *,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw a fitted `AdaptiveLSU`, on the p-values `p` if any, or a `SelectCopulaFdr`.

        A `Comparison` will do, with its `contrast` and `level` if it has several.
        """
        test = estimator_of(test, contrast, level)
        fit, values = calibration_of(test), pvalues_of(test, p)
        used = fit.rule.t if values is None else float(fit.level(values))
        top = min(1.2 * max(fit.rule.t, fit.q_model or 0), HIGHEST_LEVEL)
        model_curve = guard_curve = None
        if fit.q_model is not None:
            m = max(fit.hypotheses.m, 1)
            m0 = check_m0_range(fit.m0, m)
            levels = np.unique(np.r_[np.linspace(fit.q, top, 5), fit.q_model])
            bounds = [
                [worst_case(StepUpModel(c, m, t, rough=True), fit.bound, *m0) for t in levels]
                for c in fit.dependence.plausible()
            ]
            model_curve = levels, np.max(bounds, axis=0)
        if fit.guard is not None:
            shown = fit.guard.levels <= top
            guard_curve = fit.guard.levels[shown], fit.guard.upper[0].max(axis=0)[shown]
        corrected = fit.correction is not None
        return cls(
            fit.q, used, fit.limited_by, model_curve, guard_curve, fit.rule.t, corrected
        ).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        if self.model_curve:
            ax.plot(*self.model_curve, "-.", color=BLUE, label="Model's bound")
        floor, notes = self.floor or self.level, []
        if self.corrected:
            notes.append("The p-values were corrected,\nso dependence adds nothing.")
        elif self.guard_curve:
            ax.plot(*self.guard_curve, color=ORANGE, label="Guard's estimate")
        if self.level > floor:
            notes.append(f"The many effects then raise\nthe level to {self.level:.3g}.")
        if notes:
            backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            place: dict[str, Any] = {"transform": ax.transAxes, "va": "top", "bbox": backing}
            ax.text(0.08, 0.97, "\n".join(notes), fontsize="small", **place)
        ax.axhline(self.q, linestyle="--", color=GREY, label=f"q = {self.q:g}")
        ax.axvline(floor, linestyle=":", color="black", label=f"Allowed: {floor:.3g}")
        ax.set(xlabel="Level allowed by dependence", ylabel="FDR, worst case")
        ax.locator_params(axis="x", nbins=5)
