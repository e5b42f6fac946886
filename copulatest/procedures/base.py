"""What the procedures share: p-values matched by name, decisions, tables and reports."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, Self, TypeVar

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import UNUSED
from sklearn.utils.validation import check_is_fitted

from copulatest._utils.containers import Vector
from copulatest._utils.format import Versioned, all_or_nothing
from copulatest._utils.validation import Array, check_unit_values
from copulatest._utils.warnings import warn
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.nulls.result import PValues, ResampledPValues, observed_of
from copulatest.nulls.sources import NullSource
from copulatest.procedures.calibration.fit import Fit
from copulatest.procedures.reporting import Report, describe, tabulate

Result = TypeVar("Result", bound=Fit)


class Procedure(Versioned, ABC, Generic[Result]):
    """An estimator that is calibrated on null p-values, and then rejects observed ones."""

    copula: object
    calibration_: Result

    # P and p are the data itself, as X is elsewhere, and no metadata for scikit-learn to route.
    __metadata_request__fit = {"P": UNUSED}
    __metadata_request__predict = {"p": UNUSED}
    _selector: ClassVar[str]  # which does the same for X and y

    @all_or_nothing
    def fit(self, P: PValues | NullSource, y: object = None) -> Self:
        """Calibrate on null p-values, one resample in each row. `y` is not used.

        `P` may be the whole result of `permutation_pvalues`; `report` then says what was tested.
        With a known copula only the number of hypotheses is read, and one vector will do.
        """
        self.check_params()
        if not isinstance(P, NullSource):
            if not isinstance(P, ResampledPValues):
                self._doubt_features(P, y)
            P = NullSource.of_pvalues(P, needs_rows=self.needs_rows)
        self._keep(self._calibrate(P))
        return self

    @property
    def needs_rows(self) -> bool:
        """Whether `fit` reads null p-values, as it does unless the copula is known."""
        return not isinstance(self.copula, ArchimedeanCopula)

    def predict(self, p: PValues) -> Vector:
        """Return True where rejected, for one vector or one family in each row.

        A pandas series is matched by name, and the result is a series in the same order.
        """
        values = self._aligned(p)
        return self.calibration_.hypotheses.like(self.calibration_.reject(values), observed_of(p))

    def fit_predict(self, P: PValues, y: object = None) -> Vector:
        """Fit and predict on the same p-values, as suits a known copula or a whole result."""
        return self.fit(P, y).predict(P)

    def summary(self, p: PValues) -> pd.DataFrame:
        """Return a table of the decisions for one vector, beside those of the usual tests."""
        values = self._one_family(p)
        return tabulate(self.calibration_, values)

    def report(self, p: PValues | None = None) -> Report:
        """Describe the calibration in plain sentences, and the discoveries if `p` is given.

        The result's `methods` holds the sentences for a methods section.
        """
        check_is_fitted(self)
        return describe(self.calibration_, None if p is None else self._one_family(p))

    @abstractmethod
    def check_params(self) -> None:
        """Raise a ValueError for a parameter that no data could make valid."""

    def _doubt_features(self, P: ArrayLike, y: object) -> None:
        """Name the selector where P seems to hold features, as in a pipeline."""
        advice = f"{type(self).__name__} takes p-values. To select features, use {self._selector}."
        try:
            check_unit_values(P, "P")
        except ValueError as error:
            raise ValueError(f"{error} {advice}") from None
        if y is not None:
            warn(
                "features as p-values",
                f"y is not used, and the data are read as p-values. {advice}",
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @abstractmethod
    def _calibrate(self, source: NullSource) -> Result: ...

    def _keep(self, result: Result) -> None:
        """Set the fitted attributes."""
        self.calibration_ = result
        self.testable_, labels = result.hypotheses.testable, result.hypotheses.labels
        self.n_features_in_ = len(self.testable_)
        if labels is not None and all(isinstance(label, str) for label in labels):
            self.feature_names_in_ = labels
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_

    def _aligned(self, p: PValues) -> Array:
        """Return checked p-values in the fitted order of the hypotheses."""
        check_is_fitted(self)
        return self.calibration_.hypotheses.align(observed_of(p), type(self).__name__)

    def _one_family(self, p: PValues) -> Array:
        check_is_fitted(self)
        return self.calibration_.hypotheses.one_family(observed_of(p), type(self).__name__)
