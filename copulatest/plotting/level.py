"""What stopped the level from rising."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from copulatest._validation import Array, check_m0_range
from copulatest.calibration import plausible_copulas
from copulatest.fdr.level import HIGHEST_LEVEL, worst_case
from copulatest.fdr.model import StepUpModel
from copulatest.plotting.base import BLUE, GREY, ORANGE, Display
from copulatest.reporting import limited_by


@dataclass(eq=False, repr=False)
class LevelDisplay(Display):
    """The model's bound and the guard's estimate by level. Make one with `from_estimator`.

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

    @classmethod
    def from_estimator(cls, test: Any, *, ax: Any = None) -> Self:
        """Draw a fitted `AdaptiveLSU` or `SelectCopulaFdr`."""
        check_is_fitted(test)
        test = getattr(test, "procedure_", test)
        top = min(1.2 * max(test.q_adjusted_, test.q_model_ or 0), HIGHEST_LEVEL)
        model_curve = guard_curve = None
        m = max(int(test.testable_.sum()), 1)
        if test.q_model_ is not None:
            fit, m0 = test.estimator_, check_m0_range(test.m0, m)
            copulas = [test.copula_] if fit is None else plausible_copulas(fit, test.confidence)
            levels = np.unique(np.r_[np.linspace(test.q, top, 5), test.q_model_])
            bounds = [
                [worst_case(StepUpModel(c, m, t, rough=True), test.bound, *m0)[1] for t in levels]
                for c in copulas
            ]
            model_curve = levels, np.max(bounds, axis=0)
        if (estimates := test.guard_estimates_) is not None:
            shown = estimates.levels <= top
            guard_curve = estimates.levels[shown], estimates.upper.max(axis=(0, 1))[shown]
        return cls(test.q, test.q_adjusted_, limited_by(test), model_curve, guard_curve).plot(ax)

    def _draw(self, ax: Any) -> None:
        if self.model_curve:
            ax.plot(*self.model_curve, "-.", color=BLUE, label="Model's bound")
        if self.guard_curve:
            ax.plot(*self.guard_curve, color=ORANGE, label="Guard's estimate")
        ax.axhline(self.q, linestyle="--", color=GREY, label=f"q = {self.q:g}")
        label = f"Level {self.level:.4g}, stopped by the {self.limited_by}"
        ax.axvline(self.level, linestyle=":", color="black", label=label)
        ax.set(xlabel="Level of the step-up test", ylabel="False discovery rate, worst case")
        ax.locator_params(axis="x", nbins=5)
