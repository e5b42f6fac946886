"""Q-values: the rule is calibrated at a few false discovery rates, and read in between."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copulatest._utils.format import RenamesFields
from copulatest._utils.validation import Array
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.procedures.calibration.guard.boost import BoostEstimates
from copulatest.procedures.calibration.guard.correction import Correction
from copulatest.procedures.calibration.guard.estimates import GuardEstimates
from copulatest.procedures.calibration.levels import Limits, ModelLevel
from copulatest.procedures.rules import LinearRule, Rule

_LOWEST_RATE = 0.001  # which the null rows cannot resolve, so the plain test serves there


@dataclass(frozen=True, eq=False)
class RateEstimates(RenamesFields):
    """What the null rows showed of the rule at the false discovery rate `q`.

    `estimates` covers every set of false nulls. Only the first `n_level_sets` of them limit the
    level t. The others are the extreme sets that Storey's rule adds, and its factor c must pass all
    sets; `boost` has their FDR at each c.
    """

    q: float
    estimates: GuardEstimates | None = None
    n_level_sets: int = 0
    boost: BoostEstimates | None = None
    correction: Correction | None = None

    former_names = {"n_own": "n_level_sets"}

    @property
    def guard(self) -> GuardEstimates | None:
        """The estimates of the sets that limit the level t."""
        if (whole := self.estimates) is None:
            return None
        first = slice(self.n_level_sets)
        return replace(
            whole,
            set_sizes=whole.set_sizes[first],
            mean=whole.mean[:, first],
            standard_error=whole.standard_error[:, first],
        )

    def factor(self, t: float) -> float:
        """Return Storey's factor c for a rule whose level is at least `t`.

        The FDR at each c was summed before t was known, as if t were q. Raising the level from q to
        t adds the FDR `rise` when c is 0, and the factor c adds `gained` when t is q. The rule
        takes the higher of the two levels in each row, so together they add less than their sum.
        They add only the larger of the two if it is the higher in every row, and the whole sum if
        they act in different rows. We go halfway: the rise counts in full at c = 0, and shrinks by
        half of what c adds.
        """
        if self.boost is None or self.estimates is None:
            return 0.0
        fdr = self.estimates.mean[-1] / self.estimates.tail_ratio
        place = min(int(np.searchsorted(self.estimates.levels, t)), fdr.shape[1] - 1)
        rise = np.maximum(fdr[:, place] - fdr[:, 0], 0)[:, None]
        gained = self.boost.upper - self.boost.upper[:, :1]
        at_t = self.boost.upper + np.maximum(rise - gained / 2, 0)
        return replace(self.boost, upper=at_t).choose()


class Calibrated(NamedTuple):
    """A rule, and the correction that its p-values get first."""

    rule: Rule
    correction: Correction | None


@dataclass(frozen=True, eq=False)
class RulesByRate(RenamesFields):
    """The `fitted` rule, and all that is needed to calibrate it at the `other_rates` too.

    The copula's bound is slow to compute, so those rules wait until q-values are asked for. They
    use the copula that limits the fitted level in its `model`; release 0.3.0 stored that copula
    itself.
    """

    fitted: Calibrated
    other_rates: tuple[RateEstimates, ...]
    limits: Limits
    model: ModelLevel | ArchimedeanCopula | None

    former_names = {"rungs": "other_rates", "copula": "model"}

    @cached_property
    def rules(self) -> list[Calibrated]:
        """The rule at each rate, from the lowest up, with the plain test at both ends."""
        others = map(self._calibrate, self.other_rates)
        rules = sorted([self.fitted, *others], key=lambda each: each.rule.q)
        if rules[0].rule.q > _LOWEST_RATE:
            plain = LinearRule(_LOWEST_RATE, _LOWEST_RATE)
            rules.insert(0, Calibrated(plain, rules[0].correction or self.fitted.correction))
        return [*rules, Calibrated(LinearRule(1.0, 1.0), rules[-1].correction)]

    def qvalues(self, adjusted: Array) -> Array:
        """Return the q-values from the adjusted p-values under each of the `rules`.

        A feature is rejected at q where f = log(adjusted / q) <= 0. Its q-value is the root of f,
        taken as linear in log q.
        """
        rates = np.array([each.rule.q for each in self.rules])
        fitted, log_rates = int(np.searchsorted(rates, self.fitted.rule.q)), np.log(rates)
        f = np.moveaxis(np.log(np.maximum(adjusted, 1e-320)), 0, -1) - log_rates
        # What the fitted rate keeps, no lower rate may reject. What it rejects, all higher ones do.
        f[..., fitted::-1] = np.maximum.accumulate(f[..., fitted::-1], axis=-1)
        f[..., fitted:] = np.minimum.accumulate(f[..., fitted:], axis=-1)
        above = np.clip(np.sum(f > 0, axis=-1), 1, len(rates) - 1)
        before, after = (
            np.take_along_axis(f, place[..., None], -1)[..., 0] for place in (above - 1, above)
        )
        share = before / np.maximum(before - np.minimum(after, 0), 1e-300)
        between = log_rates[above - 1] + share * np.diff(log_rates)[above - 1]
        qvalues = np.exp(np.where(before > 0, between, log_rates[0] + before))
        return np.where(adjusted.any(axis=0), np.minimum(qvalues, 1), 0)

    def _calibrate(self, rate: RateEstimates) -> Calibrated:
        rule, guard = replace(self.fitted.rule, q=rate.q, t=rate.q, c=0.0), rate.guard
        if rate.correction:
            return Calibrated(rule, rate.correction)
        model = None
        # Where the guard leaves no room, the model need not be asked.
        if self.model and not (
            guard and self.limits.guards(rule.stages[0]) and guard.cap() == rate.q
        ):
            copula = self.model.limiting if isinstance(self.model, ModelLevel) else self.model
            model = ModelLevel(self.limits, rate.q, [copula])
        t = self.limits.level(rule, model, guard)[0]
        return Calibrated(replace(rule, t=t, c=rate.factor(t)), None)
