"""What one pass over the null rows finds for the guard, the q-values and the bounds for sets.

A batch of rows is costly to make and to sort. So a short pilot prepares the collectors, and then a
single pass feeds all of them, those of the copula's estimator included.
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

from copulatest._utils.validation import Array
from copulatest.nulls.batches import BatchTotals, Buffers, RowParts
from copulatest.nulls.scanner import Scanner
from copulatest.procedures.calibration.deficit import USUAL_LEVELS, DeficitCheck
from copulatest.procedures.calibration.dependence import CopulaFitter
from copulatest.procedures.calibration.envelope import Envelope, envelope_statistics, learn_envelope
from copulatest.procedures.calibration.guard.coarse import EDGES, CoarseGuard, CoarseSums
from copulatest.procedures.calibration.guard.correction import Correction
from copulatest.procedures.calibration.guard.estimates import GuardEstimates
from copulatest.procedures.calibration.guard.scenarios import scenarios_of
from copulatest.procedures.calibration.guard.sets import FalseNullSets, column_moments
from copulatest.procedures.calibration.guard.sums import FdpSums, Guard
from copulatest.procedures.calibration.pooled import pooled_counts
from copulatest.procedures.calibration.qvalues import RateEstimates
from copulatest.procedures.rules import Rule

# Rotations within the classes have a degree of freedom less than the data, and so overstate the
# FDR of Welch's test: by about a tenth with ten samples in a class.
_BY_CLASS_SLACK = 1.1


@dataclass(frozen=True, eq=False)
class Findings:
    """What null rows showed. Without the guard that is only the `envelope` of the bounds for sets.

    `estimates` and `correction` concern the fitted rate. `sets` are the sets of false nulls that
    were tried, which Storey's rule needs again for its second pass.
    """

    envelope: Envelope | None
    estimates: GuardEstimates | None = None
    correction: Correction | None = None
    other_rates: tuple[RateEstimates, ...] = ()
    sets: FalseNullSets | None = None


def read_without_guard(
    scanner: Scanner,
    fitter: CopulaFitter | None = None,
    *,
    with_envelope: bool = True,
    template: Envelope | None = None,
) -> Findings:
    """Learn the envelope, and let any `fitter` fit its copula on the same pass.

    Rows that are too few for an envelope of their own scale the `template`.
    """
    m, tie_margin = scanner.rows.shape[1], scanner.rows.traits.tie_margin
    order, deficit = envelope_statistics(m), DeficitCheck(m, [USUAL_LEVELS])
    for_copula = fitter.collectors(scanner.pilot(*fitter.pilot_collectors)) if fitter else []
    totals = scanner.total(
        *for_copula, by_row=[order, deficit, pooled_counts] if with_envelope else []
    )
    if fitter:
        fitter.finish(totals)
    if not with_envelope:
        return Findings(None)
    (usual_ratio,) = deficit.ratios(totals[deficit])
    light_cdf = totals[pooled_counts].cdf() if usual_ratio.min() < 1 else None
    return Findings(learn_envelope(totals[order], order.ranks, tie_margin, light_cdf, template))


def read_with_guard(
    scanner: Scanner,
    rule: Rule,
    m0: tuple[int, int],
    fitter: CopulaFitter | None = None,
    *,
    with_envelope: bool = True,
    template: Envelope | None = None,
) -> Findings:
    """Do the same, and run the rule on every row for numbers of true nulls in the range `m0`."""
    by_class, tie_margin = scanner.rows.traits.by_class, scanner.rows.traits.tie_margin
    pilot = scanner.pilot(column_moments, *(fitter.pilot_collectors if fitter else ()))
    sorter = _Sorter(rule, pilot[column_moments].ranking(), m0, with_envelope)
    guard, coarse = sorter.guard, sorter.coarse
    grids = [guard.levels, EDGES[: coarse.windows[-1][1]], USUAL_LEVELS]
    deficit = DeficitCheck(scanner.rows.shape[1], grids)
    for_copula = fitter.collectors(pilot) if fitter else []
    totals = scanner.total(*for_copula, by_row=[sorter, deficit, pooled_counts])
    if fitter:
        fitter.finish(totals)
    sums, cdf = totals[sorter], totals[pooled_counts].cdf()
    ratio, coarse_ratio, usual_ratio = deficit.ratios(totals[deficit])

    def correction(estimates: GuardEstimates | None, level: float) -> Correction | None:
        """Return a correction if the plain test exceeds the level at which it ran."""
        allowed = level * (_BY_CLASS_SLACK if by_class else 1)
        if estimates and estimates.clearly_exceeds(allowed, scanner.rows.traits.excess_errors):
            return Correction(
                cdf, estimates.plain_fdr, by_class, estimates.clearly_exceeds(allowed)
            )
        return None

    other_rates = []
    for i, (other, (first_slot, _)) in enumerate(zip(coarse.rules, coarse.windows, strict=True)):
        found, boost = coarse.estimates(sums.coarse, i, coarse_ratio), None
        if other.boost_ceiling:
            boost = coarse.boost_estimates(sums.coarse, i, found.tail_ratio.min())
        rate = RateEstimates(other.q, found, len(guard.sets.sizes), boost)
        other_rates.append(replace(rate, correction=correction(rate.guard, EDGES[first_slot])))
    estimates = guard.estimates(sums.guard, ratio)
    envelope, light_cdf = None, cdf if usual_ratio.min() < 1 else None
    if sorter.order:
        envelope = learn_envelope(
            sums.smallest, sorter.order.ranks, tie_margin, light_cdf, template
        )
    return Findings(
        envelope,
        estimates,
        correction(estimates, rule.q),
        tuple(other_rates),
        coarse.sets,
    )


@dataclass(frozen=True)
class _SortedTotals(BatchTotals):
    guard: FdpSums
    coarse: CoarseSums
    smallest: RowParts


class _Sorter:
    """Sorts each row once, for the guard, the coarse guard at the other rates, and the envelope."""

    def __init__(
        self, rule: Rule, ranking: Array, m0: tuple[int, int], with_envelope: bool
    ) -> None:
        sets = level_sets = FalseNullSets.choose(ranking, m0)
        if rule.boost_ceiling:
            sets = FalseNullSets.choose(ranking, m0, for_boost=True)
        self.guard = Guard(rule.stages, level_sets)
        self.coarse = CoarseGuard(rule, sets, level_sets)
        self.order = envelope_statistics(len(ranking)) if with_envelope else None
        self.buffers = Buffers()

    def __call__(self, batch: Array) -> _SortedTotals:
        cutoff, order = max(self.guard.levels[-1], self.coarse.cutoff), self.order
        parts = (
            _SortedTotals(
                self.guard(each),
                self.coarse(each),
                RowParts((each.smallest(order.ranks),), order.most_rows) if order else RowParts(()),
            )
            for each in scenarios_of(batch, self.coarse.sets, cutoff, self.buffers)
        )
        return reduce(add, parts)
