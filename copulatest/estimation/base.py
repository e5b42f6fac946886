"""What the estimators of eta share."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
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
    check_unit_values,
)
from copulatest._utils.warnings import CopulaTestWarning, repeat, warn, withheld
from copulatest.estimation.candidates import Candidate, table_of
from copulatest.estimation.families import Family, FamilyChoice, read_families
from copulatest.estimation.goodness import GoodnessOfFit, bootstrap_fit_test
from copulatest.nulls.hypotheses import UsableNull, usable_null
from copulatest.nulls.origin import traits_of
from copulatest.nulls.result import PValues, ResampledPValues, null_of
from copulatest.nulls.traits import Traits

WEAK_TAU = 0.02  # which hardly changes a level, whatever its sign


class CopulaEstimator(Versioned, ABC):
    """An estimator of a one-parameter family, with an interval that is normal on the tau scale."""

    family: FamilyChoice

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
        """Return (low, high) for eta, within the family's range.

        It covers the noise of the null rows. Those keep the correlations of one sample, so another
        sample can give an eta far outside it.
        """
        check_is_fitted(self)
        fit = Candidate(self.copula_, self.tau_, self._tau_error)
        return fit.interval(check_fraction(confidence, "confidence"))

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

    def _candidates(self) -> dict[str, Family]:
        return read_families(self.family)

    def _set_fitted(self, name: str, fits: Mapping[str, Candidate | None]) -> None:
        """Keep the fit with this name, and a table of all. None is a family that has no fit."""
        chosen = cast(Candidate, fits[name])
        family, tau = type(chosen.copula), chosen.tau
        if tau >= family.highest_tau():
            warn(
                "limit of the family",
                f"tau = {tau:.4g} is at or beyond the limit of the {name} family, "
                f"{family.highest_tau():.4g}, so eta is set to the end of its range.",
            )
        self.family_, self.tau_, self.copula_ = name, tau, chosen.copula
        self.eta_, self.standard_error_ = chosen.copula.eta, chosen.standard_error()
        self._tau_error = chosen.tau_error
        self.families_ = table_of(fits)

    def _doubt_sign(self, tau: float, tau_error: float) -> None:
        """Warn if the mean Kendall's tau of the rows is clearly negative."""
        if tau < -max(4 * tau_error, WEAK_TAU):
            self._negative_tau = tau
            outcome = " The fit is the independence copula." if self.copula_.is_independence else ""
            warn(
                "negative dependence",
                f"tau = {tau:.4g} shows negative dependence, which no family here has.{outcome}",
            )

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
        tau = getattr(fitted, "_negative_tau", fitted.tau_)
        if doubt.kind != "negative dependence" or tau <= -3 * traits.tau_by_chance(m):
            repeat([doubt])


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
