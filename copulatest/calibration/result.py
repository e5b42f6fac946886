"""The result of a calibration, which is all that a fitted procedure reads."""

from dataclasses import dataclass

import numpy as np
from sklearn.base import clone

from copulatest._validation import Array, TrueNulls
from copulatest.calibration.correction import Correction
from copulatest.calibration.guard import GuardEstimates
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.estimation.protocols import Estimator
from copulatest.fdr.stepup import step_up, step_up_pvalues
from copulatest.inputs.pvalues import Hypotheses, with_untestable
from copulatest.resampling.description import Description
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


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibrated rule, the settings that it was fitted with, and what limited its level.

    Its methods take p-values in the order of the hypotheses, with a family along the last axis.
    """

    hypotheses: Hypotheses
    rule: Rule
    bound: str
    m0: TrueNulls
    dependence: Dependence
    q_model: float | None
    q_guard: float | None
    guard: GuardEstimates | None
    description: Description | None = None
    n_rows: int | None = None  # of the null p-values, if any were read
    n_checked: int = 0  # rows, other than rotated ones, that could show p-values to be too small
    correction: Correction | None = None
    boost_estimate: float | None = None  # of the FDR, from the pass that calibrated c
    warnings: tuple[str, ...] = ()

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

    def families(self, p: Array) -> ObservedFamilies:
        """Return the p-values that the rule sees."""
        counted = self.hypotheses.counted(p)
        return ObservedFamilies(self.correction(counted) if self.correction else counted)

    def level(self, p: Array) -> Array:
        """Return the level of each family."""
        return self.rule.level(self.families(p))

    def reject(self, p: Array) -> Array:
        """Return True where rejected."""
        families, rejected = self.families(p), np.zeros(p.shape, dtype=bool)
        rejected[..., self.hypotheses.testable] = step_up(families.p, self.rule.level(families))
        return rejected & ~np.isnan(p)

    def adjust(self, p: Array) -> Array:
        """Return adjusted p-values, which are at most q exactly where rejected."""
        families, testable = self.families(p), self.hypotheses.testable
        scaled = step_up_pvalues(families.p) * (self.q / self.rule.level(families)[..., None])
        adjusted = with_untestable(scaled, testable)
        adjusted[np.isnan(p) & testable] = 1
        # Rounding must not put an adjusted p-value on the wrong side of q.
        above = np.clip(adjusted, np.nextafter(self.q, 1), 1)
        return np.where(self.reject(p), np.minimum(adjusted, self.q), above)
