"""The frozen result of calibrating the step-down rule."""

from dataclasses import dataclass

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.fit import Fit
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.rules.step_down import StepDownRule


@dataclass(frozen=True, eq=False, kw_only=True)
class ExceedanceCalibration(Fit):
    """A step-down rule, from a known `copula`, from null rows, or by a `fallback` on neither."""

    rule: StepDownRule
    copula: ArchimedeanCopula | None = None
    fallback: bool = False

    @property
    def bh_level(self) -> float:
        """The level of the Benjamini-Hochberg test that a user would run instead."""
        return self.rule.fdp or self.rule.alpha

    @property
    def peers(self) -> dict[str, tuple[str, float]]:
        """Holm's test at alpha, and Benjamini-Hochberg."""
        return {"holm": ("holm", self.rule.alpha), "bh": ("fdr_bh", self.bh_level)}

    def decide(self, counted: Array) -> Array:
        """Step down."""
        return self.rule.reject(counted)

    def columns(self, p: Array) -> dict[str, Array]:
        """Return the critical value of each p-value's rank."""
        values = np.full(len(p), np.nan)
        order = np.argsort(self.counted(p), kind="stable")
        values[np.flatnonzero(self.hypotheses.testable)[order]] = self.rule.critical_values
        return {"critical_value": values}
