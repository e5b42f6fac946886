"""q-values: the rule is calibrated at a few rates, and read in between."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copulatest._validation import Array
from copulatest.calibration.guard.boost import BoostEstimates
from copulatest.calibration.guard.correction import Correction
from copulatest.calibration.guard.estimates import GuardEstimates
from copulatest.calibration.levels import Limits
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.rules import LinearRule, Rule

_LOWEST_RATE = 0.001  # which the null rows cannot resolve, so the plain test serves there


@dataclass(frozen=True, eq=False)
class Rung:
    """What the null rows showed at a rate `q`. The first `n_own` sets cap `t`, and all cap `c`."""

    q: float
    estimates: GuardEstimates | None = None
    n_own: int = 0
    boost: BoostEstimates | None = None
    correction: Correction | None = None

    @property
    def guard(self) -> GuardEstimates | None:
        """The estimates of the sets that cap `t`."""
        if (whole := self.estimates) is None:
            return None
        own = slice(self.n_own)
        return replace(
            whole,
            set_sizes=whole.set_sizes[own],
            mean=whole.mean[:, own],
            standard_error=whole.standard_error[:, own],
        )

    def factor(self, t: float) -> float:
        """Return c. The boost was summed at t = q, and a higher t adds no more than without it."""
        if self.boost is None or self.estimates is None:
            return 0.0
        fdr = self.estimates.mean[-1] / self.estimates.tail_ratio
        place = min(int(np.searchsorted(self.estimates.levels, t)), fdr.shape[1] - 1)
        rise = np.maximum(fdr[:, place] - fdr[:, 0], 0)[:, None]
        # Once the boost alone has passed the FDR of t, little of the rise is left.
        gained = self.boost.upper - self.boost.upper[:, :1]
        return replace(
            self.boost, upper=self.boost.upper + np.maximum(rise - gained / 2, 0)
        ).choose()


class Calibrated(NamedTuple):
    """A rule, and the correction that its p-values get first."""

    rule: Rule
    correction: Correction | None


@dataclass(frozen=True, eq=False)
class Ladder:
    """The `fitted` rule, and the `rungs` of the other rates.

    What needs only the `copula`, the one that limited the fitted level, waits until asked for.
    """

    fitted: Calibrated
    rungs: tuple[Rung, ...]
    limits: Limits
    copula: ArchimedeanCopula | None

    @cached_property
    def rules(self) -> list[Calibrated]:
        """The rule at each rate, from the lowest up, with the plain test at both ends."""
        rules = sorted(
            [self.fitted, *map(self._calibrate, self.rungs)], key=lambda each: each.rule.q
        )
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
        # Rejections are nested outwards from the fitted rate, whose own stay as they are.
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

    def _calibrate(self, rung: Rung) -> Calibrated:
        rule, guard = replace(self.fitted.rule, q=rung.q, t=rung.q, c=0.0), rung.guard
        if rung.correction:
            return Calibrated(rule, rung.correction)
        levels = []
        # Where the guard leaves no room, the model need not be asked.
        if self.copula and not (
            guard and self.limits.guards(rule.stages[0]) and guard.cap() == rung.q
        ):
            levels.append(self.limits.by_model(rung.q, [self.copula])[0])
        if guard:
            levels.append(self.limits.by_guard(rule, guard, levels[0] if levels else None))
        t = min(filter(None, levels), default=rung.q)
        return Calibrated(replace(rule, t=t, c=rung.factor(t)), None)
