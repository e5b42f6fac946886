"""What a user asked of `AdaptiveLSU`."""

from dataclasses import dataclass

from copulatest._utils.validation import TrueNulls
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.estimation.protocols import Estimator
from copulatest.procedures.calibration.levels import Limits
from copulatest.procedures.rules import Rule


@dataclass(frozen=True)
class Settings:
    """The arguments, checked. The `rule` is not yet calibrated."""

    rule: Rule
    copula: ArchimedeanCopula | Estimator
    bound: str
    m0: TrueNulls
    guard: bool
    confidence: float

    @property
    def uses_model(self) -> bool:
        """Whether the copula's bound limits the level, and not the guard alone."""
        return self.bound != "empirical"

    def limits(self, m: int, n_sampled: int = 0) -> Limits:
        """Return what limits the level for `m` hypotheses."""
        theorem = self.uses_model and isinstance(self.copula, ArchimedeanCopula)
        return Limits(m, self.bound, self.m0, self.guard, theorem, n_sampled)
