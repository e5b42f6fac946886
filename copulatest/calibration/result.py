"""The frozen result of calibrating a step-up rule."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import clone

from copulatest._validation import Array, TrueNulls
from copulatest.calibration.fit import Fit
from copulatest.calibration.guard.correction import Correction
from copulatest.calibration.guard.estimates import GuardEstimates
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.estimation.protocols import Estimator
from copulatest.fdr.stepup import step_up, step_up_pvalues
from copulatest.inputs.pvalues import with_untestable
from copulatest.rules.base import ObservedFamilies, Rule


@dataclass(frozen=True)
class Dependence:
    """The known or fitted copula, with its estimator and the confidence of its interval.

    `diagonal` holds u and C(u, u) as the null rows showed them.
    """

    copula: ArchimedeanCopula
    estimator: Estimator | None
    confidence: float
    diagonal: tuple[Array, Array] | None = None

    def plausible(self) -> list[ArchimedeanCopula]:
        """Return the copulas at the ends of the interval; a level is lowest at one of them."""
        if self.estimator is None:
            return [self.copula]
        ends = sorted(set(self.estimator.confidence_interval(self.confidence)))
        return [clone(self.copula).set_params(eta=eta) for eta in ends]


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Fit):
    """A calibrated step-up rule, its settings, and what limited its level."""

    rule: Rule
    bound: str
    m0: TrueNulls
    dependence: Dependence
    q_model: float | None
    q_guard: float | None
    guard: GuardEstimates | None
    correction: Correction | None = None
    boost_estimate: float | None = None  # of the FDR, from the pass that calibrated c

    @property
    def q(self) -> float:
        """The FDR that is held."""
        return self.rule.q

    @property
    def limited_by(self) -> str:
        """Which of "model" and "guard" set the level."""
        return "model" if self.rule.t == self.q_model or self.q_guard is None else "guard"

    @property
    def worst_estimate(self) -> float:
        """The guard's upper estimate of the FDR of the calibrated rule; NaN if it did not run."""
        if self.boost_estimate is not None:
            return self.boost_estimate
        return self.guard.upper_at(self.rule.t) if self.guard else np.nan

    @property
    def peers(self) -> dict[str, tuple[str, float]]:
        """Benjamini-Hochberg, Benjamini-Yekutieli and the two-stage test, all at q."""
        return {name: (f"fdr_{name}", self.q) for name in ("bh", "by", "tsbky")}

    def counted(self, p: Array) -> Array:
        """Return the p-values that the rule sees, which may be corrected."""
        counted = super().counted(p)
        return self.correction(counted) if self.correction else counted

    def families(self, p: Array) -> ObservedFamilies:
        """Return the same as families."""
        return ObservedFamilies(self.counted(p))

    def level(self, p: Array) -> Array:
        """Return the level of each family."""
        return self.rule.level(self.families(p))

    def decide(self, counted: Array) -> Array:
        """Step up."""
        return step_up(counted, self.rule.level(ObservedFamilies(counted)))

    def columns(self, p: Array) -> dict[str, Array]:
        """Return the adjusted p-values, after the corrected ones if there are any."""
        corrected = {"corrected_pvalue": self.correction(p)} if self.correction else {}
        return corrected | {"adjusted_pvalue": self.adjust(p)}

    def adjust(self, p: Array) -> Array:
        """Return adjusted p-values, which are at most q exactly where rejected."""
        families, testable = self.families(p), self.hypotheses.testable
        scaled = step_up_pvalues(families.p) * (self.q / self.rule.level(families)[..., None])
        adjusted = with_untestable(scaled, testable)
        adjusted[np.isnan(p) & testable] = 1
        # Rounding must not put an adjusted p-value on the wrong side of q.
        above = np.clip(adjusted, np.nextafter(self.q, 1), 1)
        return np.where(self.reject(p), np.minimum(adjusted, self.q), above)
