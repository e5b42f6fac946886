"""The steps from a user's settings and null rows to a calibrated rule."""

from dataclasses import replace

from copulatest._utils.version import __version__
from copulatest._utils.warnings import warn, warnings_so_far
from copulatest.nulls.origin import account_of, traits_of
from copulatest.nulls.sources import NullSource
from copulatest.nulls.traits import FEWEST_CHECK_ROWS
from copulatest.procedures.calibration.evidence import Evidence, gather
from copulatest.procedures.calibration.guard.boost import BoostGuard
from copulatest.procedures.calibration.guard.coarse import RATES
from copulatest.procedures.calibration.levels import ModelLevel
from copulatest.procedures.calibration.qvalues import Calibrated, RateEstimates, RulesByRate
from copulatest.procedures.calibration.result import Calibration
from copulatest.procedures.calibration.settings import Settings
from copulatest.procedures.rules import Rule


def calibrate(settings: Settings, source: NullSource) -> Calibration:
    """Raise the level of the rule as far as both the copula's bound and the guard allow.

    The guard is the FDR that the null rows themselves show. If it shows the p-values to be too
    small, they are corrected instead, and the level stays at q.
    """
    evidence = gather(settings, source)
    found, q = evidence.found, settings.rule.q
    limits = settings.limits(source.hypotheses.m, evidence.n_sampled)
    model = ModelLevel(limits, q, evidence.dependence.plausible()) if settings.uses_model else None

    q_guard: float | None
    if found.correction:
        rule, q_guard = settings.rule, q
        if found.correction.is_clear and not traits_of(source.description).corrected_often:
            warn("too liberal", found.correction.warning(q, account_of(source.description).remedy))
    else:
        level, q_guard = limits.level(settings.rule, model, found.estimates)
        rule = _with_storey_factor(replace(settings.rule, t=level), evidence)

    fitted = Calibrated(rule, found.correction)
    return Calibration(
        hypotheses=source.hypotheses,
        description=source.description,
        warnings=source.warnings + warnings_so_far(),
        version=__version__,
        rule=rule,
        bound=settings.bound,
        m0=settings.m0,
        model=model,
        q_guard=q_guard,
        dependence=evidence.dependence,
        guard=found.estimates,
        correction=found.correction,
        by_rate=RulesByRate(fitted, _for_qvalues(q, evidence), limits, model),
        learned_envelope=found.envelope,
        n_rows=evidence.n_rows,
        n_checked=evidence.n_checked,
        n_sampled=evidence.n_sampled,
        all_rows=evidence.all_rows,
    )


def _with_storey_factor(rule: Rule, evidence: Evidence) -> Rule:
    """Give Storey's rule its factor c. That depends on the level t, so it takes a new pass."""
    scanner, sets, estimates = evidence.scanner, evidence.found.sets, evidence.found.estimates
    if not (rule.boost_ceiling and scanner and sets and estimates) or _cannot_vouch(evidence):
        return rule
    guard = BoostGuard(rule, sets)
    sums = scanner.total(by_row=[guard], text="Calibrating Storey's rule")[guard]
    return replace(rule, c=guard.estimates(sums, estimates.tail_ratio.min()).choose())


def _for_qvalues(q: float, evidence: Evidence) -> tuple[RateEstimates, ...]:
    """Return what the guard found at the rates other than q, from which q-values are read."""
    rates = evidence.found.other_rates or tuple(RateEstimates(x) for x in RATES if x != q)
    return tuple(replace(x, boost=None) for x in rates) if _cannot_vouch(evidence) else rates


def _cannot_vouch(evidence: Evidence) -> bool:
    """Return whether the rows are too few or too poor to vouch for Storey's estimate."""
    if evidence.scanner is None or evidence.n_rows is None:
        return False
    return evidence.n_rows < FEWEST_CHECK_ROWS or evidence.scanner.rows.traits.are_degenerate
