"""From the copula's bound and the guard's estimates to the level `t` of a rule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from copulatest._validation import TrueNulls
from copulatest.calibration.guard.estimates import GuardEstimates
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.fdr.level import HIGHEST_LEVEL, adjusted_level, allows_more
from copulatest.rules import Rule


@dataclass(frozen=True)
class Limits:
    """The user's settings that limit the level for `m` hypotheses.

    `theorem` says that the copula is known and its bound is used, so that the linear rule is proved
    to hold the FDR and needs no guard.
    """

    m: int
    bound: str
    m0: TrueNulls
    guard: bool
    theorem: bool

    def guards(self, stage: Rule) -> bool:
        """Whether the guard caps this stage: always, unless a theorem covers it."""
        return self.guard and self.m > 0 and not (stage.proved and self.theorem)

    def by_model(
        self, q: float, copulas: Sequence[ArchimedeanCopula]
    ) -> tuple[float | None, ArchimedeanCopula | None]:
        """Return the lowest level that any of the copulas allows, and that copula."""
        if self.bound == "empirical":
            return None, None
        m, (limiting, *others) = max(self.m, 1), copulas
        level = adjusted_level(limiting, m=m, q=q, m0=self.m0, bound=self.bound)
        for other in others:
            if allows_more(other, level, m=m, q=q, m0=self.m0, bound=self.bound):
                continue
            if (own := adjusted_level(other, m=m, q=q, m0=self.m0, bound=self.bound)) < level:
                level, limiting = own, other
        return level, limiting

    def by_guard(self, rule: Rule, estimates: GuardEstimates, q_model: float | None) -> float:
        """Return the level that the guard allows for every stage."""
        cap = 1.0
        for stage in filter(self.guards, rule.stages):
            so_far = min(cap, q_model or HIGHEST_LEVEL)
            cap = min(cap, estimates.cap_of(replace(stage, t=so_far), self.m))
        return cap
