"""The first step of a calibration: the copula, and what null rows show of the rule.

There are three ways to it. A known copula supplies its own rows. An estimated one reads those of
the user or the study. Where the hypotheses are very many, it reads those of a sample of them.
Rows that keep the real effects, as those of a user's function do, are then judged beside the
observed p-values.
"""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from sklearn.base import clone

from copulatest._utils.validation import Array, check_m0_range
from copulatest._utils.warnings import warn
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.independence import IndependenceCopula
from copulatest.nulls.batches import KeptRows
from copulatest.nulls.copula_rows import CopulaRows
from copulatest.nulls.origin import traits_of
from copulatest.nulls.scanner import Scanner
from copulatest.nulls.sources import Nulls, NullSource, RowsToSample
from copulatest.procedures.calibration.dependence import CopulaFitter
from copulatest.procedures.calibration.envelope import Envelope, lowest
from copulatest.procedures.calibration.evident import EvenedRows, evident_effects
from copulatest.procedures.calibration.findings import Findings, read_with_guard, read_without_guard
from copulatest.procedures.calibration.guard.correction import strongest
from copulatest.procedures.calibration.remainder import correction_of_remainder
from copulatest.procedures.calibration.result import Dependence
from copulatest.procedures.calibration.settings import Settings

# The fewest and the most true nulls that the guard tries, or None where it does not run.
GuardedRange: TypeAlias = tuple[int, int] | None


@dataclass(frozen=True, eq=False)
class Evidence:
    """The `dependence`, and what was `found` in the rows that the `scanner` read.

    The other fields are as in a `Calibration`, which keeps them.
    """

    dependence: Dependence
    found: Findings
    scanner: Scanner | None = None
    n_rows: int | None = None
    n_checked: int = 0
    n_sampled: int = 0
    all_rows: RowsToSample | None = None


def gather(settings: Settings, source: NullSource) -> Evidence:
    """Take the way that suits the settings and the source."""
    m = source.hypotheses.m
    allowed = check_m0_range(settings.m0, m)
    m0 = allowed if settings.limits(m).guards(settings.rule) else None
    if isinstance(settings.copula, ArchimedeanCopula):
        return _of_known_copula(settings.copula, settings, source, m0)
    if all_rows := source.to_sample():
        return _of_sample(all_rows, settings, source, m0)
    evidence = _of_rows(settings, source, m0)
    if source.observed is None or not traits_of(source.description).keep_effects:
        return evidence
    observed = source.observed[source.hypotheses.testable]
    evidence = _without_evident_effects(evidence, observed, settings, source, m0)
    return evidence if settings.rule.proved else _for_remainder(evidence, observed, settings.rule.q)


def _without_evident_effects(
    evidence: Evidence, observed: Array, settings: Settings, source: NullSource, m0: GuardedRange
) -> Evidence:
    """Read the rows again, if real effects may be what made the p-values seem too small."""
    if not (evidence.found.correction and evidence.scanner):
        return evidence
    if not (evident := evident_effects(evidence.scanner, observed)).size:
        return evidence
    nulls = Nulls(EvenedRows(evidence.scanner.rows, evident))
    return _of_rows(settings, replace(source, make_nulls=lambda: nulls), m0)


def _for_remainder(evidence: Evidence, observed: Array, q: float) -> Evidence:
    """Add any correction that the features that seem to have no effect need, at every rate."""
    found, scanner = evidence.found, evidence.scanner
    if not (scanner and found.estimates and (own := correction_of_remainder(scanner, observed, q))):
        return evidence
    rates = (replace(x, correction=strongest([x.correction, own])) for x in found.other_rates)
    found = replace(found, correction=strongest([found.correction, own]), other_rates=tuple(rates))
    return replace(evidence, found=found)


def _of_known_copula(
    copula: ArchimedeanCopula, settings: Settings, source: NullSource, m0: GuardedRange
) -> Evidence:
    """Trust the copula. Where no theorem covers the rule, the guard runs on draws from it."""
    dependence = Dependence(clone(copula), None, settings.confidence)
    if m0 is None:
        if settings.guard and source.description:
            warn(
                "known copula",
                "A known copula is trusted, so the guard does not check it on the null rows of "
                "your data. To have that check, pass an estimator such as "
                "copula=KendallRealizedCopula(), or else guard=False to end this warning.",
            )
        return Evidence(dependence, Findings(None))

    scanner = Scanner(CopulaRows(copula, source.hypotheses.m), source.workers)
    found = read_with_guard(scanner, settings.rule, m0)
    # The draws are uniform, so any excess of small p-values in them is chance.
    other_rates = tuple(replace(each, correction=None) for each in found.other_rates)
    return Evidence(dependence, replace(found, correction=None, other_rates=other_rates), scanner)


def _of_sample(
    all_rows: RowsToSample, settings: Settings, source: NullSource, m0: GuardedRange
) -> Evidence:
    """Read the rows of a sample as if its hypotheses were the only ones."""
    sample, hypotheses = all_rows.sample(), source.hypotheses
    in_sample = np.zeros_like(hypotheses.testable)
    in_sample[np.flatnonzero(hypotheses.testable)[sample]] = True
    if m0:  # rounded outwards, so that the guard tries no less
        m0 = max(m0[0] * len(sample) // hypotheses.m, 1), -(-m0[1] * len(sample) // hypotheses.m)
    part = replace(
        source,
        hypotheses=replace(hypotheses, testable=in_sample),
        make_nulls=lambda: Nulls(KeptRows(all_rows.rows(sample))),
    )
    # Bounds for sets need the smallest p-values of all hypotheses, which a sample lacks.
    evidence = _of_rows(settings, part, m0, with_envelope=False)
    return replace(evidence, n_sampled=len(sample), all_rows=all_rows)


def _of_rows(
    settings: Settings, source: NullSource, m0: GuardedRange, *, with_envelope: bool = True
) -> Evidence:
    """Fit the copula during one pass over the null rows, and then read any further kinds."""
    nulls, hypotheses = source.nulls(), source.hypotheses
    scanner, n_rows = Scanner(nulls.rows, source.workers), nulls.rows.shape[0]
    dependence = Dependence(IndependenceCopula(), None, settings.confidence)
    if n_rows < 2 or hypotheses.m == 0:
        return Evidence(dependence, Findings(Envelope.unknown()), scanner, n_rows)

    fitter = None
    if hypotheses.m > 1:
        fitter = CopulaFitter(scanner, settings.copula, hypotheses.testable)
    rule, further = settings.rule, nulls.further(source.workers)
    if m0 is None:
        found = read_without_guard(scanner, fitter, with_envelope=with_envelope)
        checks = [read_without_guard(each, template=found.envelope) for each in further]
    else:
        found = read_with_guard(scanner, rule, m0, fitter, with_envelope=with_envelope)
        plain = rule.stages[0]  # further rows judge only the p-values, and not the level
        checks = [read_with_guard(each, plain, m0, template=found.envelope) for each in further]
    if fitter:
        fitted = fitter.estimator
        dependence = Dependence(
            fitted.copula_, fitted, settings.confidence, fitter.diagonal, fitter.tail
        )
    n_checked = nulls.n_checked if found.estimates else 0
    return Evidence(dependence, _with_checks(found, checks), scanner, n_rows, n_checked)


def _with_checks(found: Findings, checks: list[Findings]) -> Findings:
    """Take the corrections and the envelope that satisfy every kind of null rows."""
    if not checks:
        return found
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
