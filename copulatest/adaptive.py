"""The step-up test at a level adapted to the dependence."""

import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from copulatest._rows import Scanner, StoredRows, usable_null, with_untestable
from copulatest._validation import (
    Array,
    check_fraction,
    check_m0_range,
    check_option,
    check_unit_values,
    column_labels,
    is_pandas,
)
from copulatest.calibration import GuardSettings, plausible_copulas, scan_null_rows
from copulatest.copulas import FAMILIES
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.copulas.independence import IndependenceCopula
from copulatest.estimation.kendall import KendallRealizedCopula
from copulatest.fdr.guard import CopulaRows
from copulatest.fdr.level import adjusted_level
from copulatest.fdr.stepup import second_stage_level, step_up, step_up_pvalues
from copulatest.reporting import Report, describe, tabulate

if TYPE_CHECKING:
    import pandas as pd


class _OneFamilyMixin:
    """Keeps a vector of p-values a vector: scikit-learn's `set_output` wraps tables only."""

    def transform(self: Any, p: ArrayLike) -> Any:
        """Return adjusted p-values, which are at most `q` exactly where `predict` rejects.

        They are valid for this `q` only: for another, fit again.
        """
        if np.asarray(p).ndim == 1:
            return self._like_input(self._adjust(p), p)
        return super().transform(p)  # type: ignore[misc]


class _TableTransformer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    def transform(self: Any, p: ArrayLike) -> Array:
        return self._adjust(p)


class AdaptiveLSU(_OneFamilyMixin, _TableTransformer):
    """The Benjamini-Hochberg test at the highest level that still holds the FDR at `q`.

    Parameters
    ----------
    q : float, default=0.05
        The false discovery rate to hold.
    copula : None, str, estimator or ArchimedeanCopula, default=None
        None fits Clayton by Kendall's tau, and a name that family. An estimator is cloned and
        fitted. A copula is taken as known.
    bound : {"sharper", "exact", "empirical"}, default="sharper"
        What is held at `q`: the sharper bound, the model's exact FDR, or the guard alone.
    m0 : int or (int, int), optional
        The number of true nulls, or its range, if known. None takes the worst case.
    two_stage : bool, default=False
        Also adapt to the number of false nulls. This rule is calibrated, not proved.
    guard : bool, default=True
        Cap the level by the FDR that the null p-values show. Without it, a copula that does not
        fit can let the FDR exceed `q`.
    confidence : float, default=0.95
        The model's level is the lowest over this interval for eta.

    Attributes
    ----------
    q_adjusted_ : float
        The level used, at least `q`. With `two_stage`, the floor of `level(p)`.
    q_model_ : float or None
        The level that the copula allows; None with ``bound="empirical"``.
    q_guard_ : float or None
        The guard's cap; None where no guard ran.
    copula_ : ArchimedeanCopula
        The fitted or known copula.
    estimator_ : estimator or None
        The fitted estimator; None where none was needed.
    testable_ : ndarray of bool
        The hypotheses that count in m.
    guard_estimates_ : object or None
        The guard's FDR at each level, which `LevelDisplay` draws.

    Examples
    --------
    >>> from copulatest import AdaptiveLSU, ClaytonCopula
    >>> null = ClaytonCopula(1.7).sample(5000, 4, random_state=0)
    >>> test = AdaptiveLSU(q=0.05).fit(null)
    >>> test.predict([0.001, 0.027, 0.3, 0.8])  # Benjamini-Hochberg stops at 0.025
    array([ True,  True, False, False])
    """

    def __init__(
        self,
        q: float = 0.05,
        *,
        copula: Any = None,
        bound: str = "sharper",
        m0: int | tuple[int, int] | None = None,
        two_stage: bool = False,
        guard: bool = True,
        confidence: float = 0.95,
    ) -> None:
        self.q = q
        self.copula = copula
        self.bound = bound
        self.m0 = m0
        self.two_stage = two_stage
        self.guard = guard
        self.confidence = confidence

    def fit(self, P: ArrayLike, y: Any = None) -> Self:
        """Calibrate on null p-values, one resample in each row. `y` is ignored.

        With a known copula only the number of hypotheses is read, and one vector will do.
        """
        self._check_params()
        if not isinstance(self.copula, ArchimedeanCopula):
            values, testable = usable_null(P, min_columns=0)
            return self._fit_rows(Scanner(StoredRows(values)), testable, column_labels(P))
        values = _check_families(P, "P")
        if values.size == 0:
            raise ValueError(f"P holds no p-values, its shape is {values.shape}.")
        return self._fit_rows(None, ~np.isnan(np.atleast_2d(values)).all(axis=0), column_labels(P))

    def _fit_rows(self, scanner: Scanner | None, testable: Array, labels: Array | None) -> Self:
        """Calibrate on a stream of null rows. `fit` and `SelectCopulaFdr` both end here."""
        q, m = float(self.q), int(testable.sum())
        m0 = check_m0_range(self.m0, m)
        known = isinstance(self.copula, ArchimedeanCopula)
        guarded = self.bound == "empirical" or self.two_stage or (self.guard and not known)
        if known and guarded and m:
            scanner = Scanner(CopulaRows(self.copula, m), scanner.workers if scanner else None)

        estimator = estimates = None
        if scanner and scanner.rows.shape[0] >= 2 and m:
            settings = GuardSettings(q, m0, bool(self.two_stage)) if guarded else None
            unfitted = None if known or m < 2 else self._estimator()
            estimator, estimates = scan_null_rows(scanner, testable, unfitted, settings)
        if estimator is None:
            copula = clone(self.copula) if known else IndependenceCopula()
            plausible = [copula]
        else:
            copula, plausible = estimator.copula_, plausible_copulas(estimator, self.confidence)

        q_model = q_guard = None
        if self.bound != "empirical":
            q_model = min(
                adjusted_level(each, m=max(m, 1), q=q, m0=self.m0, bound=self.bound)
                for each in plausible
            )
        if estimates and (not known or q_model is None):
            q_guard = estimates.cap()
        level = min((each for each in (q_model, q_guard) if each is not None), default=q)
        if estimates and self.two_stage:
            q_guard = min(estimates.two_stage_cap(m, level), q_guard or 1)
            level = min(level, q_guard)

        self.q_adjusted_, self.q_model_, self.q_guard_ = level, q_model, q_guard
        self.copula_, self.estimator_, self.guard_estimates_ = copula, estimator, estimates
        self.testable_, self.n_features_in_, self._labels = testable, len(testable), labels
        if labels is not None and all(isinstance(label, str) for label in labels):
            self.feature_names_in_ = labels
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    def predict(self, p: ArrayLike) -> Any:
        """Return True where rejected, for one vector or one family in each row.

        A pandas series is matched by name, and the result is a series in the same order.
        """
        return self._like_input(self._reject(self._aligned(p)), p)

    def fit_predict(self, P: ArrayLike, y: Any = None) -> Any:
        """Fit and predict on the same p-values, as suits a known copula."""
        return self.fit(P).predict(P)

    def level(self, p: ArrayLike) -> Any:
        """Return the level used for each family in `p`: `q_adjusted_` unless `two_stage`."""
        levels = self._level(self._counted(self._aligned(p)))
        return levels if levels.ndim else float(levels)

    def summary(self, p: ArrayLike) -> "pd.DataFrame":
        """Return a table of the decisions for one vector, beside BH, BY and the two-stage test."""
        values = self._one_family(p)
        decisions = self._reject(values)
        counted = self._counted(values)
        return tabulate(
            values, self._adjust(p), decisions, counted, self.testable_, self.q, self._labels
        )

    def report(self, p: ArrayLike | None = None) -> Report:
        """Describe the calibration in plain sentences, and the discoveries if `p` is given."""
        check_is_fitted(self)
        if p is None:
            return describe(self, None, None)
        values = self._one_family(p)
        return describe(self, self._counted(values), self._reject(values), self.level(p))

    def _one_family(self, p: ArrayLike) -> Array:
        """Return one vector of p-values, checked and in the fitted order."""
        values = self._aligned(p)
        if values.ndim != 1:
            raise ValueError(f"p must be one vector of p-values, got shape {values.shape}.")
        return values

    def _check_params(self) -> None:
        """Raise a ValueError for a parameter that no data could make valid."""
        check_fraction(self.q, "q")
        check_fraction(self.confidence, "confidence")
        check_option(self.bound, "bound", ("sharper", "exact", "empirical"))
        for name, value in (("two_stage", self.two_stage), ("guard", self.guard)):
            if not isinstance(value, bool | np.bool_):
                raise ValueError(f"{name} must be True or False, got {name}={value!r}.")
        if self.two_stage and self.m0 is not None:
            raise ValueError(f"two_stage=True estimates m0, so it cannot take m0={self.m0!r}.")
        if not self.guard and (self.two_stage or self.bound == "empirical"):
            needs = "two_stage=True" if self.two_stage else "bound='empirical'"
            raise ValueError(f"{needs} is calibrated by the guard, so it cannot take guard=False.")
        if not isinstance(self.copula, ArchimedeanCopula):
            self._estimator()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _estimator(self) -> Any:
        if hasattr(self.copula, "confidence_interval") and not isinstance(self.copula, type):
            return self.copula
        name = "clayton" if self.copula is None else self.copula
        if not isinstance(name, str):
            raise ValueError(
                f"copula must be None, a name, an estimator or a copula, got copula={name!r}."
            )
        return KendallRealizedCopula(check_option(name, "copula", [*FAMILIES, "auto"]))

    def _aligned(self, p: ArrayLike) -> Array:
        """Return checked p-values in the fitted order of the hypotheses."""
        check_is_fitted(self)
        values = _check_families(p, "p")
        if values.ndim == 2 and hasattr(p, "columns"):
            validate_data(self, p, skip_check_array=True, reset=False)
        if values.shape[-1] != self.n_features_in_:
            raise ValueError(
                f"X has {values.shape[-1]} features, but AdaptiveLSU is expecting "
                f"{self.n_features_in_} features as input: p needs one p-value for each."
            )
        order = self._series_order(p)
        if order is None and values.ndim == 1 and self._labels is None and _has_names(p):
            warnings.warn(
                "p has names, but AdaptiveLSU was fitted without any, so it is read by position.",
                stacklevel=3,
            )
        return values if order is None else values[np.argsort(order)]

    def _series_order(self, p: Any) -> Array | None:
        """Return the fitted position of each entry of a series, or None to go by position."""
        if not is_pandas(p) or p.ndim != 1 or self._labels is None:
            return None
        given, fitted = list(p.index), list(self._labels)
        places = {label: place for place, label in enumerate(fitted)}
        if len(places) == len(fitted) and set(given) == set(places):
            return np.array([places[label] for label in given])
        if given == fitted or not _has_names(p):
            return None
        odd = [label for label in given if label not in places][:3] or "repeated names"
        raise ValueError(f"The names of p do not match the fitted feature names: {odd}.")

    def _like_input(self, result: Array, p: Any) -> Any:
        if not is_pandas(p) or p.ndim != 1:
            return result
        order = self._series_order(p)
        return type(p)(result if order is None else result[order], index=p.index)

    def _counted(self, values: Array) -> Array:
        return np.nan_to_num(values[..., self.testable_], nan=1.0)

    def _level(self, counted: Array) -> Array:
        floor = np.full(counted.shape[:-1], self.q_adjusted_)
        return np.maximum(floor, second_stage_level(counted, self.q)) if self.two_stage else floor

    def _reject(self, values: Array) -> Array:
        counted, rejected = self._counted(values), np.zeros(values.shape, dtype=bool)
        rejected[..., self.testable_] = step_up(counted, self._level(counted))
        return rejected & ~np.isnan(values)

    def _adjust(self, p: ArrayLike) -> Array:
        values, q = self._aligned(p), float(self.q)
        counted = self._counted(values)
        scaled = step_up_pvalues(counted) * (q / self._level(counted)[..., None])
        adjusted = with_untestable(scaled, self.testable_)
        adjusted[np.isnan(values) & self.testable_] = 1
        # Rounding must not put an adjusted p-value on the wrong side of q.
        above = np.clip(adjusted, np.nextafter(q, 1), 1)
        return np.where(self._reject(values), np.minimum(adjusted, q), above)


def _check_families(p: ArrayLike, name: str) -> Array:
    values = check_unit_values(p, name)
    if values.ndim not in (1, 2):
        raise ValueError(f"{name} must be a vector or a 2D matrix, got shape {values.shape}.")
    return values


def _has_names(p: Any) -> bool:
    return is_pandas(p) and list(p.index) != list(range(len(p)))
