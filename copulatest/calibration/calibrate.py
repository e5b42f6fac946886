"""The steps from a user's settings and null rows to a calibrated rule."""

from dataclasses import dataclass, replace

from sklearn.base import clone

from copulatest._validation import TrueNulls, check_m0_range
from copulatest._warnings import warn, warnings_so_far
from copulatest.calibration.copula_rows import CopulaRows
from copulatest.calibration.dependence import EstimatorPilot
from copulatest.calibration.guard.correction import Correction, strongest
from copulatest.calibration.guard.estimates import GuardEstimates
from copulatest.calibration.guard.readers import GuardFindings, GuardPilot
from copulatest.calibration.passes import read_rows
from copulatest.calibration.result import Calibration, Dependence
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.independence import IndependenceCopula
from copulatest.estimation.protocols import Estimator
from copulatest.fdr.level import HIGHEST_LEVEL, adjusted_level
from copulatest.resampling.scanner import Scanner
from copulatest.resampling.sources import NullSource
from copulatest.resampling.study import FEWEST_CHECK_ROWS
from copulatest.rules import Rule


@dataclass(frozen=True)
class Settings:
    """What a user asked for, checked. The `rule` is not yet calibrated."""

    rule: Rule
    copula: ArchimedeanCopula | Estimator
    bound: str
    m0: TrueNulls
    guard: bool
    confidence: float

    def guards(self, stage: Rule) -> bool:
        """Whether the guard caps this stage: always, unless a theorem covers it."""
        has_theorem = isinstance(self.copula, ArchimedeanCopula) and self.bound != "empirical"
        return self.guard and not (stage.proved and has_theorem)


@dataclass(frozen=True)
class _Evidence:
    """What the null rows showed; see `Calibration`."""

    dependence: Dependence
    guard: GuardFindings | None = None
    n_rows: int | None = None
    n_checked: int = 0
    correction: Correction | None = None


def calibrate(settings: Settings, source: NullSource) -> Calibration:
    """Read the null rows, ask the model for a level, and let the guard cap it."""
    m, q = source.hypotheses.m, settings.rule.q
    m0 = check_m0_range(settings.m0, m)
    if isinstance(settings.copula, ArchimedeanCopula):
        found = _read_copula(settings.copula, settings, source, m0)
    else:
        found = _read_nulls(settings.copula, settings, source, m0)

    q_model = _model_level(settings, found.dependence, m)
    estimates = found.guard.estimates if found.guard else None
    q_guard = _guard_level(settings, estimates, q_model, m) if estimates else None
    if found.correction:
        q_guard = q
        if not (source.description and source.description.corrected_often):
            warn(found.correction.warning(q, source.description))
    t = min((each for each in (q_model, q_guard) if each is not None), default=q)
    rule, boost = replace(settings.rule, t=t), None
    enough_rows = found.n_rows is None or found.n_rows >= FEWEST_CHECK_ROWS
    if rule.boost_ceiling and found.guard and enough_rows and not found.correction:
        boost = found.guard.boost(rule)
        rule = replace(rule, c=boost.c)
    return Calibration(
        hypotheses=source.hypotheses,
        rule=rule,
        bound=settings.bound,
        m0=settings.m0,
        q_model=q_model,
        q_guard=q_guard,
        boost_estimate=boost.estimate if boost else None,
        description=source.description,
        warnings=source.warnings + warnings_so_far(),
        dependence=found.dependence,
        guard=estimates,
        n_rows=found.n_rows,
        n_checked=found.n_checked,
        correction=found.correction,
    )


def _read_copula(
    copula: ArchimedeanCopula, settings: Settings, source: NullSource, m0: tuple[int, int]
) -> _Evidence:
    """Run the guard, if it is needed, on rows drawn from a known copula."""
    m, guard = source.hypotheses.m, None
    if m and settings.guards(settings.rule):
        scanner = Scanner(CopulaRows(copula, m), source.workers)
        guard, _ = read_rows(scanner, GuardPilot(scanner, settings.rule, m0))
    return _Evidence(Dependence(clone(copula), None, settings.confidence), guard)


def _read_nulls(
    estimator: Estimator, settings: Settings, source: NullSource, m0: tuple[int, int]
) -> _Evidence:
    """Fit the copula, run the guard and check the margins, as far as the rows allow it."""
    nulls, hypotheses = source.nulls(), source.hypotheses
    n_rows = nulls.rows.shape[0]
    dependence = Dependence(IndependenceCopula(), None, settings.confidence)
    if n_rows < 2:
        return _Evidence(dependence, n_rows=n_rows)
    scanner = Scanner(nulls.rows, source.workers)
    guarded = hypotheses.m > 0 and settings.guards(settings.rule)
    fit, guard = read_rows(
        scanner,
        EstimatorPilot(scanner, estimator, hypotheses.testable) if hypotheses.m >= 2 else None,
        GuardPilot(scanner, settings.rule, m0) if guarded else None,
    )
    if fit:
        copula = fit.estimator.copula_
        dependence = Dependence(copula, fit.estimator, settings.confidence, fit.diagonal)
    if guard is None:
        return _Evidence(dependence, n_rows=n_rows)

    corrections = [guard.correction]
    for rows, by_class in ((nulls.permuted, False), (nulls.by_class(), True)):
        if rows:
            scanner = Scanner(rows, source.workers)
            pilot = GuardPilot(scanner, settings.rule.stages[0], m0, by_class)
            check, _ = read_rows(scanner, pilot)
            corrections.append(check.correction if check else None)
    return _Evidence(dependence, guard, n_rows, source.n_checked(nulls), strongest(corrections))


def _model_level(settings: Settings, dependence: Dependence, m: int) -> float | None:
    if settings.bound == "empirical":
        return None
    return min(
        adjusted_level(copula, m=max(m, 1), q=settings.rule.q, m0=settings.m0, bound=settings.bound)
        for copula in dependence.plausible()
    )


def _guard_level(
    settings: Settings, estimates: GuardEstimates, q_model: float | None, m: int
) -> float:
    cap = 1.0
    for stage in filter(settings.guards, settings.rule.stages):
        so_far = min(cap, q_model or HIGHEST_LEVEL)
        cap = min(cap, estimates.cap_of(replace(stage, t=so_far), m))
    return cap
