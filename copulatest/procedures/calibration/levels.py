"""From the copula's bound and the guard's estimates to the level `t` of a rule."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from copulatest._utils.validation import TrueNulls
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.fdr.level import HIGHEST_LEVEL, adjusted_level, allows_more
from copulatest.procedures.calibration.guard.estimates import GuardEstimates
from copulatest.procedures.rules import Rule


@dataclass(frozen=True)
class Limits:
    """The user's settings that limit the level for `m` hypotheses.

    `theorem` says that the copula is known and its bound is used, so that the linear rule is proved
    to hold the FDR and needs no guard. The guard may have read only `n_sampled` of the hypotheses.
    """

    m: int
    bound: str
    m0: TrueNulls
    guard: bool
    theorem: bool
    n_sampled: int = 0

    def guards(self, stage: Rule) -> bool:
        """Whether the guard caps this stage: always, unless a theorem covers it."""
        return self.guard and self.m > 0 and not (stage.proved and self.theorem)

    def level(
        self, rule: Rule, model: "ModelLevel | None", estimates: GuardEstimates | None
    ) -> tuple[float, float | None]:
        """Return the level `t` that both the model and the guard allow, and the guard's own cap.

        The model's level is slow to search for. It is not needed where the guard is surely lower.
        """
        if estimates is None:
            return model.level if model else rule.q, None
        if model and self.guards(rule.stages[0]) and model.allows(estimates.cap()):
            model = None
        cap = self._by_guard(rule, estimates, model.level if model else None)
        return min(cap, model.level) if model else cap, cap

    def _by_guard(self, rule: Rule, estimates: GuardEstimates, q_model: float | None) -> float:
        """Return the level that the guard allows for every stage."""
        cap = 1.0
        for stage in filter(self.guards, rule.stages):
            so_far = min(cap, q_model or HIGHEST_LEVEL)
            cap = min(cap, estimates.cap_of(replace(stage, t=so_far), self.n_sampled or self.m))
        return cap


@dataclass(frozen=True, eq=False)
class ModelLevel:
    """The lowest level that any of the `copulas` allows at the rate `q`, found on demand."""

    limits: Limits
    q: float
    copulas: Sequence[ArchimedeanCopula]

    @property
    def level(self) -> float:
        """That level."""
        return self._lowest[0]

    @property
    def limiting(self) -> ArchimedeanCopula:
        """The copula that sets it."""
        return self._lowest[1]

    def allows(self, level: float) -> bool:
        """Return whether that level is surely at least this one, without a search."""
        return all(allows_more(each, level, **self._settings) for each in self.copulas)

    @property
    def _settings(self) -> dict[str, Any]:
        return {
            "m": max(self.limits.m, 1),
            "q": self.q,
            "m0": self.limits.m0,
            "bound": self.limits.bound,
        }

    @cached_property
    def _lowest(self) -> tuple[float, ArchimedeanCopula]:
        limiting, *others = self.copulas
        level = adjusted_level(limiting, **self._settings)
        for other in others:
            if allows_more(other, level, **self._settings):
                continue
            if (own := adjusted_level(other, **self._settings)) < level:
                level, limiting = own, other
        return level, limiting
