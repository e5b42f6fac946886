"""From raw sequencing counts to values that a linear model suits."""

from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from copulatest._utils.containers import Matrix, is_frame
from copulatest._utils.format import Versioned, all_or_nothing
from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.adapters import read_features
from copulatest.inputs.design import make_design
from copulatest.inputs.doubts import doubt_indexes
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Outcome, Variable
from copulatest.nulls.hypotheses import Hypotheses
from copulatest.selection.columns import RemembersColumns
from copulatest.selection.sample_names import KeepsSampleNames
from copulatest.studies.checks.columns import doubt_columns
from copulatest.studies.counts.choice import NORMALISED, depth_follows_y
from copulatest.studies.counts.filtering import (
    MIN_COUNT,
    check_prevalence,
    choose_features,
    kept_counts,
)
from copulatest.studies.counts.scaling import PRIOR_COUNT, log_cpm, log_factors, most_typical
from copulatest.studies.counts.validation import check_counts, doubt_fractions


class _Scaler(OneToOneFeatureMixin, TransformerMixin, Versioned, RemembersColumns):
    """The part of `transform` that scikit-learn's `set_output` wraps."""

    support_: Array
    reference_: Array
    _columns: Hypotheses
    _mean_log_factor: float
    _mean_size: float
    _prior_count: float

    def transform(self, X: Matrix) -> Matrix:
        check_is_fitted(self)
        features = read_features(X)
        check_counts(features)
        self._check_columns(features, features.shape[1])
        if is_frame(X):  # scikit-learn checks the labels only if they are text
            self._columns.check_order(X, "X")
        counts = kept_counts(features, self.support_)
        if not counts.size:
            return counts
        _refuse_empty(features, counts.sum(axis=1), " in the features that are kept")
        logs = log_factors(counts, self.reference_) - self._mean_log_factor
        sizes = counts.sum(axis=1) * np.exp(logs)
        return log_cpm(counts, sizes, self._mean_size, self._prior_count)


class LogCPM(KeepsSampleNames, _Scaler):
    """Turn raw counts into log2 counts per million: drop rare features, and scale by TMM.

    On the samples of the fit this equals edgeR's ``filterByExpr``, ``calcNormFactors`` and
    ``cpm(log=TRUE)``, with library sizes taken from the features that are kept. New samples are
    scaled against the stored reference, each on its own. Log-CPM does not suit classes of unequal
    depth, for which a selector has ``test="counts"``.

    Parameters
    ----------
    min_count : float, default=10
        A feature is kept if, at the median depth, it has this count in as many samples as the
        smallest class of y has, or in 70 % of them beyond ten; and 15 in all samples together.
        For a continuous y, 1 over the largest leverage stands in for that class's size.
    prior_count : float, default=2
        What is added to a count at the mean depth, so that 0 has a logarithm.
    min_prevalence : float, optional
        Keep the features that are present in this share of the samples, instead of those that pass
        `min_count`. That suits microbes, which many samples lack altogether.

    Attributes
    ----------
    support_ : ndarray of bool
        Which features are kept.
    norm_factors_ : ndarray of shape (n_samples,)
        The TMM factors of the samples of the fit, whose product is 1.
    reference_ : ndarray
        The kept counts of the sample against which all others are scaled.

    See Also
    --------
    compare : Applies it with ``counts=True``.

    References
    ----------
    .. [1] Robinson and Oshlack (2010). A scaling normalization method for differential expression
       analysis of RNA-seq data. Genome Biology 11, R25.

    Examples
    --------
    >>> from copulatest import LogCPM
    >>> LogCPM().fit_transform([[100, 300, 1], [200, 600, 0]]).round(1)
    array([[17.9, 19.5],
           [17.9, 19.5]])
    """

    min_prevalence: float | None = None  # of an object from release 0.3.0

    def __init__(
        self,
        min_count: float = MIN_COUNT,
        prior_count: float = PRIOR_COUNT,
        *,
        min_prevalence: float | None = None,
    ) -> None:
        self.min_count = min_count
        self.prior_count = prior_count
        self.min_prevalence = min_prevalence

    @all_or_nothing
    def fit(self, X: Matrix, y: ArrayLike | None = None) -> Self:
        """Choose the features and the reference. It warns if the depth differs with y."""
        if not (isinstance(self.min_count, Real) and 0 <= self.min_count < np.inf):
            raise ValueError(f"min_count must be at least 0, got min_count={self.min_count!r}.")
        if not (isinstance(self.prior_count, Real) and 0 < self.prior_count < np.inf):
            raise ValueError(f"prior_count must be above 0, got prior_count={self.prior_count!r}.")
        prevalence, features = check_prevalence(self.min_prevalence), read_features(X)
        highest = check_counts(features)
        doubt_fractions(features, highest, refuse_logarithms=False)
        doubt_columns(features, counts=True)
        self._record_columns(features)
        doubt_indexes(X=X, y=y)
        classes = Samples.read(features, y, None, None, None).y
        if classes and classes.refusal:  # such as survival times, for a later step
            classes = None

        self.support_, totals = np.zeros(features.shape[1], dtype=bool), features.row_totals()
        if totals.all() or highest >= self.min_count:  # or else the fault is not that of one sample
            _refuse_empty(features, totals)
            self.support_ = choose_features(features, classes, self.min_count, prevalence)
        self._columns = features.hypotheses(self.support_)
        self._prior_count = float(self.prior_count)
        counts = kept_counts(features, self.support_)
        if not counts.size:
            warn(
                "no features",
                f"No feature has enough counts for min_count={self.min_count}. Is X raw counts?",
            )
            self.reference_, self.norm_factors_ = np.empty(0), np.ones(len(counts))
            return self
        _refuse_empty(features, counts.sum(axis=1), " in the features that are kept")
        self.reference_ = counts[most_typical(counts)].copy()
        logs = log_factors(counts, self.reference_)
        self._mean_log_factor = float(logs.mean())
        self.norm_factors_ = np.exp(logs - self._mean_log_factor)
        sizes = counts.sum(axis=1) * self.norm_factors_
        self._mean_size = float(sizes.mean())
        _doubt_depths(classes, totals, sizes)
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the features that are kept."""
        return super().get_feature_names_out(input_features)[self.support_]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags


def _refuse_empty(features: Features, totals: Array, where: str = "") -> None:
    if not totals.all():
        raise ValueError(
            f"The sample in {features.sample_name(int(totals.argmin()))} is empty: it has no counts"
            f"{where}, so it cannot be scaled. Leave it out."
        )


def _doubt_depths(y: Variable | None, totals: Array, sizes: Array) -> None:
    continuous = Outcome.of(y) is Outcome.NUMBERS
    if y is None or not 2 <= (2 if continuous else len(y.levels)) < len(totals):
        return
    design = make_design(y, continuous, [], None)
    if finding := depth_follows_y(design, totals) or depth_follows_y(design, sizes, NORMALISED):
        warn(
            "unequal depth",
            f"In these counts {finding}. A log count depends on the depth, so that can pass for an "
            "effect, and a selector cannot see it any more. Give the selector the raw counts with "
            "test='counts', or use compare(..., counts=True).",
        )
