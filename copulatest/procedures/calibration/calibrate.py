"""The steps from a user's settings and null rows to a calibrated rule."""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.base import clone

from copulatest._utils.validation import TrueNulls, check_m0_range
from copulatest._utils.version import __version__
from copulatest._utils.warnings import warn, warnings_so_far
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.independence import IndependenceCopula
from copulatest.estimation.protocols import Estimator
from copulatest.nulls.batches import KeptRows
from copulatest.nulls.copula_rows import CopulaRows
from copulatest.nulls.origin import account_of, traits_of
from copulatest.nulls.scanner import Scanner
from copulatest.nulls.sources import Nulls, NullSource, RowsToSample
from copulatest.nulls.traits import FEWEST_CHECK_ROWS
from copulatest.procedures.calibration.dependence import CopulaFitter
from copulatest.procedures.calibration.envelope import Envelope, lowest
from copulatest.procedures.calibration.findings import Findings, read_with_guard, read_without_guard
from copulatest.procedures.calibration.guard.boost import BoostGuard
from copulatest.procedures.calibration.guard.coarse import RATES
from copulatest.procedures.calibration.guard.correction import strongest
from copulatest.procedures.calibration.guard.sets import FalseNullSets
from copulatest.procedures.calibration.levels import Limits, ModelLevel
from copulatest.procedures.calibration.qvalues import Calibrated, RateEstimates, RulesByRate
from copulatest.procedures.calibration.result import Calibration, Dependence
from copulatest.procedures.rules import Rule


@dataclass(frozen=True)
class Settings:
    """What a user asked for, checked. The `rule` is not yet calibrated."""

    rule: Rule
    copula: ArchimedeanCopula | Estimator
    bound: str
    m0: TrueNulls
    guard: bool
    confidence: float


def calibrate(settings: Settings, source: NullSource) -> Calibration:
    """Read the null rows, ask the model for a level, and let the guard cap it."""
    m, rule, copula = source.hypotheses.m, settings.rule, settings.copula
    theorem = isinstance(copula, ArchimedeanCopula) and settings.bound != "empirical"
    limits = Limits(m, settings.bound, settings.m0, settings.guard, theorem)
    m0 = check_m0_range(settings.m0, m)
    guarded_m0 = m0 if limits.guards(rule) else None
    n_rows, n_checked, all_rows = None, 0, None
    if isinstance(copula, ArchimedeanCopula):
        if settings.guard and source.description and not guarded_m0:
            warn(
                "known copula",
                "A known copula is trusted, so the guard does not check it on the null rows of "
                "your data. To have that check, pass an estimator such as "
                "copula=KendallRealizedCopula(), or else guard=False to end this warning.",
            )
        dependence = Dependence(clone(copula), None, settings.confidence)
        scanner = Scanner(CopulaRows(copula, m), source.workers) if guarded_m0 else None
        found = _read_copula(scanner, rule, m0) if scanner else Findings(None)
    else:
        if all_rows := source.to_sample():
            nulls, read, guarded_m0 = _sampled(source, all_rows, guarded_m0)
            limits = replace(limits, n_sampled=read.hypotheses.m)
        else:
            nulls, read = source.nulls(), source
        scanner, n_rows = Scanner(nulls.rows, source.workers), nulls.rows.shape[0]
        dependence, found = _read_nulls(scanner, nulls, read, settings, guarded_m0)
        n_checked = nulls.n_checked if found.estimates else 0

    model = (
        None
        if settings.bound == "empirical"
        else ModelLevel(limits, rule.q, dependence.plausible())
    )
    t, q_guard = (
        (rule.q, rule.q) if found.correction else limits.level(rule, model, found.estimates)
    )
    rule = replace(rule, t=t)
    if found.correction and not traits_of(source.description).corrected_often:
        warn("too liberal", found.correction.warning(rule.q, account_of(source.description).remedy))

    other_rates = found.other_rates or tuple(RateEstimates(q) for q in RATES if q != rule.q)
    if too_few := n_rows is not None and n_rows < FEWEST_CHECK_ROWS:  # for Storey's factor
        other_rates = tuple(replace(each, boost=None) for each in other_rates)
    if (
        rule.boost_ceiling
        and scanner
        and found.sets
        and found.estimates
        and not (too_few or found.correction)
    ):
        rule = _with_factor(rule, scanner, found.sets, found.estimates.tail_ratio.min())
    return Calibration(
        hypotheses=source.hypotheses,
        rule=rule,
        bound=settings.bound,
        m0=settings.m0,
        model=model,
        q_guard=q_guard,
        description=source.description,
        warnings=source.warnings + warnings_so_far(),
        version=__version__,
        dependence=dependence,
        guard=found.estimates,
        n_rows=n_rows,
        n_checked=n_checked,
        correction=found.correction,
        by_rate=RulesByRate(Calibrated(rule, found.correction), other_rates, limits, model),
        learned_envelope=None if all_rows else found.envelope,
        all_rows=all_rows,
        n_sampled=limits.n_sampled,
    )


def _sampled(
    source: NullSource, rows: RowsToSample, m0: tuple[int, int] | None
) -> tuple[Nulls, NullSource, tuple[int, int] | None]:
    """Return the rows of a sample, a source of only those hypotheses, and their range of m0."""
    sample, hypotheses = rows.sample(), source.hypotheses
    read = np.zeros_like(hypotheses.testable)
    read[np.flatnonzero(hypotheses.testable)[sample]] = True
    if m0:  # rounded outwards, so that the guard tries no less
        m0 = max(m0[0] * len(sample) // hypotheses.m, 1), -(-m0[1] * len(sample) // hypotheses.m)
    source = replace(source, hypotheses=replace(hypotheses, testable=read))
    return Nulls(KeptRows(rows.rows(sample)).having(traits_of(source.description))), source, m0


def _with_factor(rule: Rule, scanner: Scanner, sets: FalseNullSets, tail_ratio: float) -> Rule:
    """Give the rule Storey's factor c. That depends on the level t, so it takes a new pass."""
    guard = BoostGuard(rule, sets)
    sums = scanner.total(by_row=[guard], text="Calibrating Storey's rule")[guard]
    return replace(rule, c=guard.estimates(sums, tail_ratio).choose())


def _read_copula(scanner: Scanner, rule: Rule, m0: tuple[int, int]) -> Findings:
    """Run the guard on a known copula's rows. They are uniform, so any excess in them is chance."""
    found = read_with_guard(scanner, rule, m0)
    other_rates = tuple(replace(each, correction=None) for each in found.other_rates)
    return replace(found, correction=None, other_rates=other_rates)


def _read_nulls(
    scanner: Scanner,
    nulls: Nulls,
    source: NullSource,
    settings: Settings,
    m0: tuple[int, int] | None,
) -> tuple[Dependence, Findings]:
    """Fit the copula and learn the envelope. The guard runs too, if it has a range `m0` to try."""
    hypotheses, rule = source.hypotheses, settings.rule
    dependence = Dependence(IndependenceCopula(), None, settings.confidence)
    if nulls.rows.shape[0] < 2 or hypotheses.m == 0:
        return dependence, Findings(Envelope.unknown())

    fitter = None
    if hypotheses.m > 1:
        fitter = CopulaFitter(scanner, settings.copula, hypotheses.testable)
    further = nulls.further(source.workers)
    if m0 is None:
        found = read_without_guard(scanner, fitter)
        checks = [read_without_guard(each, template=found.envelope) for each in further]
    else:
        found = read_with_guard(scanner, rule, m0, fitter)
        checks = [
            read_with_guard(each, rule.stages[0], m0, template=found.envelope) for each in further
        ]
    if fitter:
        fitted = fitter.estimator
        dependence = Dependence(fitted.copula_, fitted, settings.confidence, fitter.diagonal)
    return dependence, _with_checks(found, checks)


def _with_checks(found: Findings, checks: list[Findings]) -> Findings:
    """Take the corrections and the envelope that satisfy every kind of null rows."""
    readings = [found, *checks]
    other_rates = (
        replace(own, correction=strongest(each.other_rates[i].correction for each in readings))
        for i, own in enumerate(found.other_rates)
    )
    return replace(
        found,
        correction=strongest(each.correction for each in readings),
        other_rates=tuple(other_rates),
        envelope=lowest(each.envelope for each in readings if each.envelope),
    )
