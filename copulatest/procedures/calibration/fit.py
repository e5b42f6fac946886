"""What the frozen results of all procedures share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from copulatest._utils.validation import Array
from copulatest.nulls.hypotheses import Hypotheses
from copulatest.nulls.origin import Account, Origin, account_of, traits_of
from copulatest.nulls.traits import Traits


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(ABC):
    """All that a fitted procedure reads: its settings, its rule, and where they came from.

    Its methods take p-values in the order of the hypotheses, with a family along the last axis.
    """

    hypotheses: Hypotheses
    description: Origin | None = None
    n_rows: int | None = None  # of the null p-values, if any were read
    n_checked: int = 0  # rows, other than rotated ones, that could show p-values to be too small
    n_sampled: int = 0  # of the hypotheses, if the null rows held only a random sample of them
    warnings: tuple[str, ...] = ()
    version: str = "0.2.0"  # that made the fit; that release recorded none

    @property
    def traits(self) -> Traits:
        """What calibration was told of the null rows."""
        return traits_of(self.description)

    @property
    def account(self) -> Account:
        """What a report says of the p-values."""
        return account_of(self.description)

    def reject(self, p: Array) -> Array:
        """Return True where rejected."""
        rejected = np.zeros(p.shape, dtype=bool)
        rejected[..., self.hypotheses.testable] = self.decide(self.counted(p))
        return rejected & ~np.isnan(p)

    def counted(self, p: Array) -> Array:
        """Return the p-values that the rule sees."""
        return self.hypotheses.counted(p)

    @abstractmethod
    def decide(self, counted: Array) -> Array:
        """Run the rule."""

    @abstractmethod
    def columns(self, p: Array) -> dict[str, Array]:
        """Return what a summary shows between the p-value and the decision."""

    def last_columns(self, p: Array) -> dict[str, Array]:
        """Return what a summary shows at its end."""
        return {}

    @property
    @abstractmethod
    def peers(self) -> dict[str, tuple[str, float]]:
        """The columns of a summary to compare with, as statsmodels' method and its level."""
