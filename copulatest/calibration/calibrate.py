"""The steps from a user's settings and null rows to a calibrated rule."""

from dataclasses import dataclass, replace

from sklearn.base import clone

from copulatest._validation import TrueNulls, check_m0_range
from copulatest._warnings import warn, warnings_so_far
from copulatest.calibration.correction import Correction, strongest
from copulatest.calibration.guard import GuardEstimates
from copulatest.calibration.passes import CopulaRows, EstimatorReader, GuardReader, read_rows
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
    guard: GuardEstimates | None = None
    n_rows: int | None = None
    n_checked: int = 0
    correction: Correction | None = None


def calibrate(settings: Settings, source: NullSource) -> Calibration:
    """Read the null rows, ask the model for a level, and let the guard cap it."""
    m, q = source.hypotheses.m, settings.rule.q
    m0 = check_m0_range(settings.m0, m)
    guard = GuardReader(settings.rule, m0) if m and settings.guards(settings.rule) else None
    if isinstance(settings.copula, ArchimedeanCopula):
        found = _read_copula(settings.copula, settings, source, guard)
    else:
        found = _read_nulls(settings.copula, settings, source, guard)

    q_model = _model_level(settings, found.dependence, m)
    q_guard = None if found.guard is None else _guard_level(settings, found.guard, q_model, m)
    if found.correction:
        q_guard = q
        warn(found.correction.warning(q, source.description))
    t = min((each for each in (q_model, q_guard) if each is not None), default=q)
    rule, boost = replace(settings.rule, t=t), None
    enough_rows = found.n_rows is None or found.n_rows >= FEWEST_CHECK_ROWS
    if rule.boost_ceiling and guard and enough_rows and not found.correction:
        boost = guard.boost(rule)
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
        **vars(found),
    )


def _read_copula(
    copula: ArchimedeanCopula, settings: Settings, source: NullSource, guard: GuardReader | None
) -> _Evidence:
    """Run the guard, if it is needed, on rows drawn from a known copula."""
    if guard:
        read_rows(Scanner(CopulaRows(copula, source.hypotheses.m), source.workers), [guard])
    dependence = Dependence(clone(copula), None, settings.confidence)
    return _Evidence(dependence, guard.estimates if guard else None)


def _read_nulls(
    estimator: Estimator, settings: Settings, source: NullSource, guard: GuardReader | None
) -> _Evidence:
    """Fit the copula, run the guard and check the margins, as far as the rows allow it."""
    nulls, hypotheses = source.nulls(), source.hypotheses
    n_rows = nulls.rows.shape[0]
    dependence = Dependence(IndependenceCopula(), None, settings.confidence)
    if n_rows < 2:
        return _Evidence(dependence, n_rows=n_rows)
    fit = EstimatorReader(estimator, hypotheses.testable) if hypotheses.m >= 2 else None
    read_rows(Scanner(nulls.rows, source.workers), [reader for reader in (fit, guard) if reader])
    if fit:
        copula = fit.estimator.copula_
        dependence = Dependence(copula, fit.estimator, settings.confidence, fit.diagonal)
    if guard is None:
        return _Evidence(dependence, n_rows=n_rows)

    corrections = [guard.correction]
    for rows, by_class in ((nulls.permuted, False), (nulls.by_class(), True)):
        if rows:
            check = GuardReader(settings.rule.stages[0], guard.m0, by_class=by_class)
            read_rows(Scanner(rows, source.workers), [check])
            corrections.append(check.correction)
    return _Evidence(
        dependence, guard.estimates, n_rows, source.n_checked(nulls), strongest(corrections)
    )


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
