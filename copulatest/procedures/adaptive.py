"""The step-up test at a level adapted to the dependence."""

from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from copulatest._utils.containers import Vector
from copulatest._utils.validation import Array, TrueNulls, check_flag, check_fraction, check_option
from copulatest._utils.warnings import one_call
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.estimation.families import FamilyChoice, read_families
from copulatest.estimation.kendall import KendallRealizedCopula
from copulatest.estimation.protocols import Estimator
from copulatest.nulls.hypotheses import Hypotheses
from copulatest.nulls.result import PValues, observed_of
from copulatest.nulls.sources import NullSource
from copulatest.procedures.base import Procedure
from copulatest.procedures.calibration.calibrate import calibrate
from copulatest.procedures.calibration.result import Calibration, Dependence
from copulatest.procedures.calibration.settings import Settings
from copulatest.procedures.feature_sets import FeatureSets
from copulatest.procedures.reporting.sets import bound_sets
from copulatest.procedures.rules import RULES, LinearRule, Rule, TwoStageRule

CopulaChoice: TypeAlias = FamilyChoice | Estimator | ArchimedeanCopula | None


class _TableTransformer(OneToOneFeatureMixin, TransformerMixin, Procedure[Calibration]):
    """The part of `transform` that scikit-learn's `set_output` wraps, which suits tables only."""

    __metadata_request__transform = {"p": UNUSED}

    def transform(self, p: ArrayLike) -> Array:
        values = self._aligned(p)
        return self.calibration_.adjust(values)


class _OneFamilyMixin:
    """Keeps a vector of p-values a vector."""

    def transform(self: "AdaptiveLSU", p: PValues) -> Vector:  # type: ignore[misc]
        """Return adjusted p-values, which are at most `q` exactly where `predict` rejects.

        They are valid for this `q` only. Those of `qvalues` are valid at every threshold.
        """
        if np.asarray(p := observed_of(p)).ndim != 1:
            return _TableTransformer.transform(self, p)
        values = self._aligned(p)
        return self.calibration_.hypotheses.like(self.calibration_.adjust(values), p)

    def fit_transform(self: "AdaptiveLSU", X: PValues, y: object = None) -> Vector:  # type: ignore[misc]
        """Fit, and adjust the same p-values, or the observed ones of a whole result."""
        return self.fit(X, y).transform(X)


class AdaptiveLSU(_OneFamilyMixin, _TableTransformer):
    """The Benjamini-Hochberg test at the highest level that still holds the FDR at `q`.

    Parameters
    ----------
    q : float, default=0.05
        The false discovery rate to hold.
    copula : None, family, estimator or ArchimedeanCopula, default=None
        None fits Clayton by Kendall's tau. A name, a subclass of `ParametricCopula` or a list of
        those is fitted as the `family` of `KendallRealizedCopula`. An estimator is cloned and
        fitted. An instance of a copula is taken as known.
    bound : {"sharper", "exact", "empirical"}, default="sharper"
        What is held at `q`: the sharper bound, the model's exact FDR, or the guard alone.
    m0 : int or (int, int), optional
        The number of true nulls, or its range, if known. None takes the worst case.
    rule : {"linear", "two-stage", "storey"}, default="linear"
        "two-stage" also raises the level when many effects are found, and "storey" when many seem
        real, even weak ones. Each rejects all that the one before does. Both are calibrated, not
        proved.
    two_stage : bool, default=False
        True is another way to say ``rule="two-stage"``.
    guard : bool, default=True
        Cap the level by the FDR that the null p-values show, and correct p-values that they show
        to be too small. Without it, skewed data or a copula that does not fit can let the FDR
        exceed `q`. A known copula is trusted, so no null p-values are read for it.
    confidence : float, default=0.95
        The model's level is the lowest over this interval for eta.

    Attributes
    ----------
    q_adjusted_ : float
        The level used, at least `q`. Under the other rules, the floor of `level(p)`.
    q_model_ : float or None
        The level that the copula allows; None with ``bound="empirical"``.
    q_guard_ : float or None
        The guard's cap; None where no guard ran.
    margins_corrected_ : bool
        Whether the null rows showed the p-values to be too small. Every method then corrects them
        by the pooled null p-values first, and may reject less than Benjamini-Hochberg does.
    copula_ : ArchimedeanCopula
        The fitted or known copula.
    estimator_ : estimator or None
        The fitted estimator; None where none was needed.
    testable_ : ndarray of bool
        The hypotheses that count in m.
    guard_estimates_ : object or None
        The guard's FDR at each level, which `LevelDisplay` draws.
    calibration_ : object
        The frozen result of `fit`, settings included. `set_params` does not change it.
    format_version_ : int
        The format in which the fit is stored.

    See Also
    --------
    SelectCopulaFdr : The same from X and y, in one step.
    permutation_pvalues : Makes the null p-values.
    lsu : The test without adaptation.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.
    .. [2] Benjamini, Krieger and Yekutieli (2006). Adaptive linear step-up procedures that control
       the false discovery rate. Biometrika 93, 491-507.
    .. [3] Storey, Taylor and Siegmund (2004). Strong control, conservative point estimation and
       simultaneous conservative consistency of false discovery rates: a unified approach. Journal
       of the Royal Statistical Society B 66, 187-205.

    Examples
    --------
    >>> from copulatest import AdaptiveLSU, ClaytonCopula
    >>> null = ClaytonCopula(1.7).sample(5000, 4, random_state=0)
    >>> test = AdaptiveLSU(q=0.05).fit(null)
    >>> test.predict([0.001, 0.027, 0.3, 0.8])  # Benjamini-Hochberg stops at 0.025
    array([ True,  True, False, False])
    """

    copula: CopulaChoice
    rule: str = "linear"  # of an object from release 0.1.0

    _selector = "SelectCopulaFdr"

    def __init__(
        self,
        q: float = 0.05,
        *,
        copula: CopulaChoice = None,
        bound: str = "sharper",
        m0: TrueNulls = None,
        rule: str = "linear",
        two_stage: bool = False,
        guard: bool = True,
        confidence: float = 0.95,
    ) -> None:
        self.q = q
        self.copula = copula
        self.bound = bound
        self.m0 = m0
        self.rule = rule
        self.two_stage = two_stage
        self.guard = guard
        self.confidence = confidence

    @property
    def q_model_(self) -> float | None:
        """The level that the copula allows. If the fit did not need it, it is computed now."""
        check_is_fitted(self)
        return self.calibration_.q_model

    def level(self, p: PValues) -> float | Array:
        """Return the level used for each family in `p`: `q_adjusted_` under the linear rule."""
        values = self._aligned(p)
        levels = self.calibration_.level(values)
        return levels if levels.ndim else float(levels)

    def qvalues(self, p: PValues) -> Vector:
        """Return q-values: the list of those at most x has an FDR of at most x, for any x.

        They are at most the fitted `q` exactly where `predict` rejects.
        """
        values, fit = self._aligned(p), self.calibration_
        return fit.hypotheses.like(fit.qvalues(values), observed_of(p))

    @one_call
    def true_discoveries(
        self, p: PValues, features: FeatureSets = None, *, alpha: float = 0.05
    ) -> "int | pd.DataFrame":
        """Return how many of a set are real effects at the least; see `SelectCopulaFdr`."""
        values, fit = self._one_family(p), self.calibration_
        return bound_sets(*fit.bound_inputs(values, alpha), fit.hypotheses, features)

    def check_params(self) -> None:
        """Raise a ValueError for a parameter that no data could make valid."""
        self._settings()

    def _calibrate(self, source: NullSource) -> Calibration:
        return calibrate(self._settings(), source)

    def _settings(self) -> Settings:
        rule = self._rule()
        confidence = check_fraction(self.confidence, "confidence")
        bound = check_option(self.bound, "bound", ("sharper", "exact", "empirical"))
        guard = check_flag(self.guard, "guard")
        asked = "two_stage=True" if self.two_stage else f"rule={self.rule!r}"
        if not rule.proved and self.m0 is not None:
            raise ValueError(f"{asked} estimates m0, so it cannot take m0={self.m0!r}.")
        if not guard and (not rule.proved or bound == "empirical"):
            needs = "bound='empirical'" if rule.proved else asked
            raise ValueError(f"{needs} is calibrated by the guard, so it cannot take guard=False.")
        return Settings(rule, _copula_or_estimator(self.copula), bound, self.m0, guard, confidence)

    def _rule(self) -> Rule:
        q, kind = check_fraction(self.q, "q"), RULES[check_option(self.rule, "rule", RULES)]
        if not check_flag(self.two_stage, "two_stage"):
            return kind(q, q)
        if kind not in (LinearRule, TwoStageRule):
            raise ValueError(
                f"two_stage=True means rule='two-stage', so it cannot take rule={self.rule!r}."
            )
        return TwoStageRule(q, q)

    def _keep(self, result: Calibration) -> None:
        super()._keep(result)
        self.q_adjusted_ = result.rule.t
        self.q_guard_ = result.q_guard
        self.copula_, self.estimator_ = result.dependence.copula, result.dependence.estimator
        self.guard_estimates_, self.margins_corrected_ = result.guard, result.correction is not None

    def _upgrade_fit(self) -> None:
        # Format 1 kept no settings of its own, but the guard's estimates show q and the rule.
        guard = self.guard_estimates_
        q = float(self.q if guard is None else guard.levels[0])
        two_stage = self.two_stage if guard is None else len(guard.mean) == 2
        calibration = Calibration(
            hypotheses=Hypotheses(self.testable_, self.__dict__.pop("_labels")),
            rule=(TwoStageRule if two_stage else LinearRule)(q, self.q_adjusted_),
            bound=self.bound,
            m0=self.m0,
            dependence=Dependence(self.copula_, self.estimator_, self.confidence),
            model=self.__dict__.pop("q_model_"),
            q_guard=self.q_guard_,
            guard=guard,
            version="0.1.0",
        )
        self._keep(calibration)


def _copula_or_estimator(copula: CopulaChoice) -> ArchimedeanCopula | Estimator:
    if copula is None:
        return KendallRealizedCopula()
    is_class = isinstance(copula, type)
    if isinstance(copula, str | list | tuple) or (is_class and hasattr(copula, "psi")):
        read_families(family := cast(FamilyChoice, copula), "copula")
        return KendallRealizedCopula(family)
    fits = hasattr(copula, "confidence_interval") and not is_class
    if not (fits or isinstance(copula, ArchimedeanCopula)):
        raise ValueError(
            f"copula must be None, a family, an estimator or a copula, got copula={copula!r}."
        )
    return cast(ArchimedeanCopula | Estimator, copula)
