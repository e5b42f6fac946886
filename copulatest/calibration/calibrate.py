"""The steps from a user's settings and null rows to a calibrated rule."""

from dataclasses import dataclass, replace

from sklearn.base import clone

from copulatest._validation import TrueNulls, check_m0_range
from copulatest._version import __version__
from copulatest._warnings import warn, warnings_so_far
from copulatest.calibration.copula_rows import CopulaRows
from copulatest.calibration.dependence import EstimatorPilot
from copulatest.calibration.envelope.bound import Envelope
from copulatest.calibration.envelope.learning import lowest
from copulatest.calibration.envelope.reader import EnvelopePilot
from copulatest.calibration.guard.correction import strongest
from copulatest.calibration.guard.survey import RATES
from copulatest.calibration.ladder import Calibrated, Ladder, Rung
from copulatest.calibration.levels import Limits
from copulatest.calibration.passes import read_alone, read_rows
from copulatest.calibration.readers import GuardFindings, GuardPilot
from copulatest.calibration.result import Calibration, Dependence
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.independence import IndependenceCopula
from copulatest.estimation.protocols import Estimator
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


@dataclass(frozen=True)
class _Evidence:
    """What the null rows showed; see `Calibration`."""

    dependence: Dependence
    envelope: Envelope | None
    guard: GuardFindings | None = None
    n_rows: int | None = None
    n_checked: int = 0


def calibrate(settings: Settings, source: NullSource) -> Calibration:
    """Read the null rows, ask the model for a level, and let the guard cap it."""
    m, rule, copula = source.hypotheses.m, settings.rule, settings.copula
    theorem = isinstance(copula, ArchimedeanCopula) and settings.bound != "empirical"
    limits = Limits(m, settings.bound, settings.m0, settings.guard, theorem)
    m0 = check_m0_range(settings.m0, m)
    if isinstance(copula, ArchimedeanCopula):
        found = _read_copula(copula, settings, source, m0 if limits.guards(rule) else None)
    else:
        found = _read_nulls(copula, settings, source, m0 if limits.guards(rule) else None)

    guard, correction = found.guard, found.guard.correction if found.guard else None
    q_model, limiting = limits.by_model(rule.q, found.dependence.plausible())
    q_guard = limits.by_guard(rule, guard.estimates, q_model) if guard else None
    if correction:
        q_guard = rule.q
        if not (source.description and source.description.corrected_often):
            warn("too liberal", correction.warning(rule.q, source.description))
    rule = replace(rule, t=min(filter(None, (q_model, q_guard)), default=rule.q))
    rungs = guard.rungs if guard else tuple(Rung(q) for q in RATES if q != rule.q)
    if found.n_rows is not None and found.n_rows < FEWEST_CHECK_ROWS:
        rungs = tuple(replace(each, boost=None) for each in rungs)
    elif rule.boost_ceiling and guard and not correction:
        rule = replace(rule, c=guard.boost(rule))
    return Calibration(
        hypotheses=source.hypotheses,
        rule=rule,
        bound=settings.bound,
        m0=settings.m0,
        q_model=q_model,
        q_guard=q_guard,
        description=source.description,
        warnings=source.warnings + warnings_so_far(),
        version=__version__,
        dependence=found.dependence,
        guard=guard.estimates if guard else None,
        n_rows=found.n_rows,
        n_checked=found.n_checked,
        correction=correction,
        ladder=Ladder(Calibrated(rule, correction), rungs, limits, limiting),
        learned_envelope=found.envelope,
    )


def _read_copula(
    copula: ArchimedeanCopula, settings: Settings, source: NullSource, m0: tuple[int, int] | None
) -> _Evidence:
    """Run the guard on rows drawn from a known copula, if it has a range of `m0` to try."""
    dependence = Dependence(clone(copula), None, settings.confidence)
    if m0 is None:
        return _Evidence(dependence, None)
    scanner = Scanner(CopulaRows(copula, source.hypotheses.m), source.workers)
    guard = read_alone(scanner, GuardPilot(scanner, settings.rule, m0))
    # A copula's p-values are uniform, so an excess in its rows is chance.
    rungs = tuple(replace(each, correction=None) for each in guard.rungs)
    return _Evidence(dependence, guard.envelope, replace(guard, correction=None, rungs=rungs))


def _read_nulls(
    estimator: Estimator, settings: Settings, source: NullSource, m0: tuple[int, int] | None
) -> _Evidence:
    """Fit the copula and learn the envelope; run the guard, if it has a range of `m0` to try."""
    nulls, hypotheses, margin = source.nulls(), source.hypotheses, source.tie_margin
    n_rows = nulls.rows.shape[0]
    dependence = Dependence(IndependenceCopula(), None, settings.confidence)
    if n_rows < 2 or hypotheses.m == 0:
        return _Evidence(dependence, Envelope.unknown(), n_rows=n_rows)

    scanner = Scanner(nulls.rows, source.workers)
    fitting = EstimatorPilot(scanner, estimator, hypotheses.testable) if hypotheses.m > 1 else None
    further = nulls.further(source.workers)
    if m0 is None:
        envelope, fit = read_rows(scanner, EnvelopePilot(scanner, margin), fitting)
        envelopes = [read_alone(each, EnvelopePilot(each, margin)) for each, _ in further]
        found = _Evidence(dependence, lowest([envelope, *envelopes]), n_rows=n_rows)
    else:
        guard, fit = read_rows(scanner, GuardPilot(scanner, settings.rule, m0, margin), fitting)
        plain = settings.rule.stages[0]
        guard = _with_checks(
            guard,
            [
                read_alone(each, GuardPilot(each, plain, m0, margin, by_class))
                for each, by_class in further
            ],
        )
        found = _Evidence(dependence, guard.envelope, guard, n_rows, source.n_checked(nulls))
    if fit:
        copula = fit.estimator.copula_
        dependence = Dependence(copula, fit.estimator, settings.confidence, fit.diagonal)
    return replace(found, dependence=dependence)


def _with_checks(guard: GuardFindings, checks: list[GuardFindings]) -> GuardFindings:
    """Take the corrections and the envelope that satisfy every kind of null rows."""
    kinds = [guard, *checks]
    rungs = (
        replace(own, correction=strongest(each.rungs[i].correction for each in kinds))
        for i, own in enumerate(guard.rungs)
    )
    return replace(
        guard,
        correction=strongest(each.correction for each in kinds),
        rungs=tuple(rungs),
        envelope=lowest(each.envelope for each in kinds),
    )
