"""What the estimators of eta share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from copulatest._utils.containers import column_labels
from copulatest._utils.format import Versioned, all_or_nothing
from copulatest._utils.names import check_names, record_names
from copulatest._utils.validation import (
    Array,
    Seed,
    check_fraction,
    check_option,
    check_unit_values,
)
from copulatest._utils.warnings import CopulaTestWarning, repeat, warn, withheld
from copulatest.copulas import FAMILIES
from copulatest.copulas.parametric import ParametricCopula
from copulatest.estimation.goodness import GoodnessOfFit, bootstrap_fit_test
from copulatest.nulls.hypotheses import UsableNull, usable_null
from copulatest.nulls.origin import traits_of
from copulatest.nulls.result import PValues, ResampledPValues, null_of
from copulatest.nulls.traits import Traits


class CopulaEstimator(Versioned, ABC):
    """An estimator of a one-parameter family, with an interval that is normal on the tau scale."""

    family: str

    # P is the data itself, as X is elsewhere, and no metadata for scikit-learn to route.
    __metadata_request__fit = {"P": UNUSED}
    __metadata_request__score = {"P": UNUSED}

    @all_or_nothing
    def fit(self, P: PValues, y: object = None) -> Self:
        """Estimate eta from null p-values, one resample in each row. `y` is ignored."""
        self._candidates()
        null = usable_null(null_of(P), min_columns=2)
        record_names(self, column_labels(null_of(P)), len(null.testable))
        with withheld() as doubts:
            self._fit(null)
        traits = traits_of(P.description if isinstance(P, ResampledPValues) else None)
        warn_beyond_chance(doubts, self, traits, int(null.testable.sum()))
        return self

    def confidence_interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Return (low, high) for eta, within the family's range."""
        check_is_fitted(self)
        reach = ndtri((1 + check_fraction(confidence, "confidence")) / 2) * self._tau_error
        family, tau = type(self.copula_), self.tau_
        low, high = nearest_member(family, tau - reach), nearest_member(family, tau + reach)
        return min(low.eta, self.eta_), max(high.eta, self.eta_)

    def score(self, P: PValues, y: object = None) -> float:
        """Return the mean log density of the rows of `P`. `y` is ignored."""
        values = self._check_rows(null_of(P))
        return float(self.copula_.logpdf(move_inside(values)).mean())

    def goodness_of_fit(
        self,
        P: PValues,
        random_state: Seed = None,
        *,
        n_resamples: int = 199,
        verbose: bool = False,
    ) -> GoodnessOfFit:
        """Test whether `P` follows this estimator's family; see `copulatest.goodness_of_fit`."""
        return bootstrap_fit_test(self, null_of(P), random_state, n_resamples, verbose)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @abstractmethod
    def _fit(self, null: UsableNull) -> None:
        """Fit on the testable columns, and end with `_set_fitted`."""

    def _candidates(self) -> list[str]:
        family = check_option(self.family, "family", [*FAMILIES, "auto"])
        return list(FAMILIES) if family == "auto" else [family]

    def _set_fitted(self, family: str, tau: float, tau_error: float) -> None:
        kind = FAMILIES[family]
        if tau >= highest_tau(kind):
            warn(
                "limit of the family",
                f"tau = {tau:.4g} is at or beyond the limit of the {family} family, "
                f"{kind.tau_limit:.4g}, so eta is set to the end of its range.",
            )
        elif tau < -max(4 * tau_error, 0.02):
            warn(
                "negative dependence",
                f"tau = {tau:.4g} shows negative dependence, which no family here has. "
                "The fit is the independence copula.",
            )
        self.family_, self.tau_, self.copula_ = family, tau, nearest_member(kind, tau)
        self.eta_ = self.copula_.eta
        self._tau_error = tau_error
        below = float(np.clip(tau - 1e-7, 0, highest_tau(kind) - 2e-7))
        slope = (nearest_member(kind, below + 2e-7).eta - nearest_member(kind, below).eta) / 2e-7
        self.standard_error_ = tau_error * slope

    def _check_rows(self, P: ArrayLike) -> Array:
        """Return the complete rows and testable columns of new p-values."""
        check_is_fitted(self)
        values = check_unit_values(P, "P")
        if values.ndim != 2:
            raise ValueError(f"P must be a 2D matrix, got shape {values.shape}. Reshape your data.")
        check_names(self, column_labels(P), values.shape[1])
        return usable_null(values, min_columns=2).matrix() if np.isnan(values).any() else values


def warn_beyond_chance(
    doubts: Sequence[CopulaTestWarning], fitted: Any, traits: Traits, m: int
) -> None:
    """Give the warnings of a fit, but none of negative dependence that a sample has by chance."""
    for doubt in doubts:
        if doubt.kind != "negative dependence" or fitted.tau_ <= -3 * traits.tau_by_chance(m):
            repeat([doubt])


def highest_tau(family: type[ParametricCopula]) -> float:
    """Return the tau at which an estimate stops, just short of the family's limit."""
    return family.tau_limit - 1e-6


def nearest_member(family: type[ParametricCopula], tau: float) -> ParametricCopula:
    """Return the member of a family whose tau is closest."""
    return family.from_tau(float(np.clip(tau, 0, highest_tau(family))))


def move_inside(P: Array) -> Array:
    """Move exact 0 and 1, where a density is 0 or infinite, halfway to the nearest other value."""
    if P.min() > 0 and P.max() < 1:
        return P
    low = P.min(where=P > 0, initial=0.5) / 2
    high = (1 + P.max(where=P < 1, initial=0.5)) / 2
    return np.clip(P, low, high)


def spaced_sample(P: Array, n_rows: int, n_columns: int) -> Array:
    """Return at most so many rows and columns, evenly spaced."""
    return P[:: -(-len(P) // n_rows), :: -(-P.shape[1] // n_columns)]
