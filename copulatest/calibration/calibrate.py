"""The steps from a user's settings and null rows to a calibrated rule."""

from dataclasses import dataclass, replace

from sklearn.base import clone

from copulatest._validation import TrueNulls, check_m0_range
from copulatest._warnings import warn, warnings_so_far
from copulatest.calibration.guard import GuardEstimates
from copulatest.calibration.passes import CopulaRows, EstimatorReader, GuardReader, read_rows
from copulatest.calibration.result import Calibration, Dependence
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.independence import IndependenceCopula
from copulatest.estimation.protocols import Estimator
from copulatest.fdr.level import HIGHEST_LEVEL, adjusted_level
from copulatest.resampling.batches import NullRows
from copulatest.resampling.scanner import Scanner
from copulatest.resampling.sources import NullSource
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


def calibrate(settings: Settings, source: NullSource) -> Calibration:
    """Read the null rows, ask the model for a level, and let the guard cap it."""
    m = source.hypotheses.m
    m0 = check_m0_range(settings.m0, m)
    rows = None if isinstance(settings.copula, ArchimedeanCopula) else source.rows()
    dependence, estimates = _read(settings, source, rows, m0)
    q_model = _model_level(settings, dependence, m)
    q_guard = None if estimates is None else _guard_level(settings, estimates, q_model, m)
    t = min((each for each in (q_model, q_guard) if each is not None), default=settings.rule.q)
    if estimates and estimates.too_liberal:
        warn(
            f"On the null p-values the plain step-up test has an FDR of "
            f"{estimates.mean[0, :, 0].max():.3f} at q={settings.rule.q}. The marginal p-values "
            "are too liberal, and the FDR may not hold at any level.",
        )
    rule = replace(settings.rule, t=t)
    return Calibration(
        source.hypotheses,
        rule,
        settings.bound,
        settings.m0,
        dependence,
        q_model,
        q_guard,
        estimates,
        source.description,
        None if rows is None else rows.shape[0],
        source.warnings + warnings_so_far(),
    )


def _read(
    settings: Settings, source: NullSource, rows: NullRows | None, m0: tuple[int, int]
) -> tuple[Dependence, GuardEstimates | None]:
    """Fit the copula and run the guard, as far as each is needed and the rows allow it."""
    m, copula, rule = source.hypotheses.m, settings.copula, settings.rule
    guard = GuardReader(rule, m0) if m and settings.guards(rule) else None
    if isinstance(copula, ArchimedeanCopula):
        if guard:
            read_rows(Scanner(CopulaRows(copula, m), source.workers), [guard])
        dependence = Dependence(clone(copula), None, settings.confidence)
        return dependence, guard.estimates if guard else None

    dependence = Dependence(IndependenceCopula(), None, settings.confidence)
    if rows is None or rows.shape[0] < 2:
        return dependence, None
    fit = EstimatorReader(copula, source.hypotheses.testable) if m >= 2 else None
    read_rows(Scanner(rows, source.workers), [reader for reader in (fit, guard) if reader])
    if fit:
        dependence = Dependence(
            fit.estimator.copula_, fit.estimator, settings.confidence, fit.diagonal
        )
    return dependence, guard.estimates if guard else None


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
