"""The frozen result of calibrating a step-up rule."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from copulatest._utils.format import RenamesFields
from copulatest._utils.validation import Array, TrueNulls
from copulatest._utils.warnings import warn
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.estimation.diagonal import DiagonalCounts
from copulatest.estimation.protocols import Estimator
from copulatest.fdr.stepup import step_up, step_up_pvalues
from copulatest.nulls.copula_rows import CopulaRows
from copulatest.nulls.hypotheses import with_untestable
from copulatest.nulls.scanner import Scanner
from copulatest.nulls.sources import RowsToSample
from copulatest.procedures.calibration.envelope import Envelope, Thresholds, place_of
from copulatest.procedures.calibration.findings import read_without_guard
from copulatest.procedures.calibration.fit import Fit
from copulatest.procedures.calibration.guard.correction import Correction
from copulatest.procedures.calibration.guard.estimates import GuardEstimates
from copulatest.procedures.calibration.levels import ModelLevel
from copulatest.procedures.calibration.qvalues import RulesByRate
from copulatest.procedures.rules.base import ObservedFamilies, Rule, WeightedFamilies


@dataclass(frozen=True)
class Dependence:
    """The known or fitted copula, with its estimator and the confidence of its interval.

    `diagonal` holds u and C(u, u) as the null rows showed them, and `tail` the counts by which
    the fit is judged.
    """

    copula: ArchimedeanCopula
    estimator: Estimator | None
    confidence: float
    diagonal: tuple[Array, Array] | None = None
    tail: DiagonalCounts | None = None

    def plausible(self) -> list[ArchimedeanCopula]:
        """Return the copulas at the ends of the interval; a level is lowest at one of them."""
        if self.estimator is None:
            return [self.copula]
        ends = sorted(set(self.estimator.confidence_interval(self.confidence)))
        return [clone(self.copula).set_params(eta=eta) for eta in ends]


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration(Fit, RenamesFields):
    """A calibrated step-up rule, its settings, and what limited its level."""

    rule: Rule
    bound: str
    m0: TrueNulls
    dependence: Dependence
    model: ModelLevel | float | None  # a number in a fit of an earlier release
    q_guard: float | None
    guard: GuardEstimates | None
    correction: Correction | None = None
    by_rate: RulesByRate | None = None  # None in a fit of release 0.1.0 or 0.2.0
    learned_envelope: Envelope | None = None  # None too if it waits until it is needed
    all_rows: RowsToSample | None = None  # from which it then comes, unless the copula is known
    weights: Array | None = None  # of the hypotheses that count
    weights_from: tuple[str, ...] = ()

    former_names = {"ladder": "by_rate", "q_model": "model"}

    @property
    def q(self) -> float:
        """The FDR that is held."""
        return self.rule.q

    @property
    def weighted(self) -> bool:
        """Whether any weight differs from 1."""
        return self.weights is not None and bool(np.any(self.weights != 1))

    @property
    def q_model(self) -> float | None:
        """The level that the copula allows, unless the guard alone was asked."""
        return self.model.level if isinstance(self.model, ModelLevel) else self.model

    @property
    def limited_by(self) -> str:
        """Which of "model" and "guard" set the level."""
        return "model" if self.rule.t == self.q_model or self.q_guard is None else "guard"

    @property
    def peers(self) -> dict[str, tuple[str, float]]:
        """Benjamini-Hochberg, Benjamini-Yekutieli and the two-stage test, all at q."""
        return {name: (f"fdr_{name}", self.q) for name in ("bh", "by", "tsbky")}

    def counted(self, p: Array) -> Array:
        """Return the p-values that the rule sees, which may be corrected and weighted."""
        counted = super().counted(p)
        corrected = self.correction(counted) if self.correction else counted
        return corrected if self.weights is None else corrected / self.weights

    def families(self, p: Array) -> ObservedFamilies:
        """Return the same as families."""
        return self._families(self.counted(p))

    def level(self, p: Array) -> Array:
        """Return the level of each family."""
        return self.rule.level(self.families(p))

    def decide(self, counted: Array) -> Array:
        """Step up."""
        return step_up(counted, self.rule.level(self._families(counted)))

    def columns(self, p: Array) -> dict[str, Array]:
        """Return the adjusted p-values, after the corrected ones if there are any."""
        corrected = {"corrected_pvalue": self.correction(p)} if self.correction else {}
        return corrected | {"adjusted_pvalue": self.adjust(p)}

    def adjust(self, p: Array) -> Array:
        """Return adjusted p-values, which are at most q exactly where rejected."""
        return self._on_the_right_side(
            with_untestable(self._scaled(p), self.hypotheses.testable), p
        )

    def qvalues(self, p: Array) -> Array:
        """Return the lowest rate at which each hypothesis is rejected."""
        by_rate, testable = self._required_rules("q-values"), self.hypotheses.testable
        fits = (
            replace(self, rule=rule, correction=correction) for rule, correction in by_rate.rules
        )
        qvalues = with_untestable(
            by_rate.qvalues(np.array([each._scaled(p) for each in fits])), testable
        )
        return self._on_the_right_side(qvalues, p)

    def last_columns(self, p: Array) -> dict[str, Array]:
        """Return the q-values, unless an earlier release made the fit, and any weights."""
        columns = {"qvalue": self.qvalues(p)} if self.by_rate else {}
        if self.weights is not None:
            columns["weight"] = with_untestable(self.weights, self.hypotheses.testable)
        return columns

    def bound_inputs(self, p: Array, alpha: float) -> tuple[Thresholds, Array]:
        """Return the thresholds of the bound on true discoveries, and the p-values to count."""
        self._required_rules("bounds on true discoveries")
        place_of(alpha)
        if (thresholds := self._envelope.at(alpha)) is None:
            if self.hypotheses.m:
                warn(
                    "few rows",
                    f"There were too few null rows for {alpha=}. The bound is that of Simes "
                    "instead, which does not adapt to the dependence.",
                )
            thresholds = Thresholds.of_simes(alpha, self.hypotheses.m)
            p = self.correction(p) if self.correction else p
        p = p * self.traits.bound_factor
        return thresholds, np.where(self.hypotheses.testable, np.nan_to_num(p, nan=np.inf), np.inf)

    @cached_property
    def _envelope(self) -> Envelope:
        """The envelope of the null rows, which needs the smallest p-values of all hypotheses.

        A sample does not show those, and a known copula has no rows yet, so they are read now.
        """
        envelope, m = self.learned_envelope, self.hypotheses.m
        if envelope is None and m:
            rows = self.all_rows.rows() if self.all_rows else CopulaRows(self.dependence.copula, m)
            envelope = read_without_guard(Scanner(rows)).envelope
        return envelope or Envelope.unknown()

    def _required_rules(self, wanted: str) -> RulesByRate:
        if self.by_rate is None:
            raise NotFittedError(
                f"An earlier release of copulatest made this fit, and kept nothing for {wanted}. "
                "Please fit again."
            )
        return self.by_rate

    def _families(self, counted: Array) -> ObservedFamilies:
        if self.weights is None:
            return ObservedFamilies(counted)
        return WeightedFamilies(counted, self.weights)

    def _scaled(self, p: Array) -> Array:
        """Return the plain adjusted p-values of those that count, times q over the level."""
        families = self.families(p)
        return step_up_pvalues(families.p) * (self.q / self.rule.level(families)[..., None])

    def _on_the_right_side(self, values: Array, p: Array) -> Array:
        """Keep rounding from putting a value on the wrong side of q. A missing p-value gives 1."""
        values[np.isnan(p) & self.hypotheses.testable] = 1
        above = np.clip(values, np.nextafter(self.q, 1), 1)
        return np.where(self.reject(p), np.minimum(values, self.q), above)
