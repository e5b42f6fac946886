"""From raw sequencing counts to values that a linear model suits."""

from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from copulatest._fitting import all_or_nothing
from copulatest._format import Versioned
from copulatest._memory import check_memory
from copulatest._validation import Array
from copulatest._warnings import warn
from copulatest.inputs.containers import Matrix, header_of, is_frame
from copulatest.inputs.counts import check_counts
from copulatest.inputs.doubts import doubt_indexes
from copulatest.inputs.features import Features
from copulatest.inputs.names import KeepsSampleNames, check_names, record_names
from copulatest.inputs.pvalues import Hypotheses
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable
from copulatest.marginal_tests.base import Outcome

_MILLION = 1e6
# The filter's constants are edgeR's: the least total of a feature, and the class size beyond which
# only this share of the further samples must express it.
_LEAST_TOTAL = 15
_LARGE_CLASS, _SHARE_BEYOND = 10, 0.7
# TMM drops these shares at each end: of the log ratios, and of the mean log counts.
_RATIO_TRIM, _SIZE_TRIM = 0.3, 0.05


class _Scaler(OneToOneFeatureMixin, TransformerMixin, Versioned):
    """The part of `transform` that scikit-learn's `set_output` wraps."""

    support_: Array
    reference_: Array
    _columns: Hypotheses
    _mean_log_factor: float
    _mean_size: float
    _prior_count: float

    def transform(self, X: Matrix) -> Matrix:
        check_is_fitted(self)
        features = Features(X)
        check_counts(features)
        check_names(self, X, features.shape[1])
        if is_frame(X):  # scikit-learn checks the labels only if they are text
            self._columns.check_order(X, "X")
        counts = _kept_counts(features, self.support_)
        if not counts.size:
            return counts
        log_factors = _log_factors(counts, self.reference_) - self._mean_log_factor
        sizes = (counts.sum(axis=1) * np.exp(log_factors))[:, None]
        # A prior in proportion to the size gives a count of 0 the same value in every sample.
        prior = self._prior_count * sizes / self._mean_size
        counts += prior
        counts *= _MILLION / (sizes + 2 * prior)
        return np.log2(counts, out=counts)


class LogCPM(KeepsSampleNames, _Scaler):
    """Turn raw counts into log2 counts per million: drop rare features, and scale by TMM.

    On the samples of the fit this equals edgeR's ``filterByExpr``, ``calcNormFactors`` and
    ``cpm(log=TRUE)``, with library sizes taken from the features that are kept. New samples are
    scaled against the stored reference, each on its own.

    Parameters
    ----------
    min_count : float, default=10
        A feature is kept if, at the median depth, it has this count in as many samples as the
        smallest class of y has, or in 70 % of them beyond ten; and 15 in all samples together.
    prior_count : float, default=2
        What is added to a count at the mean depth, so that 0 has a logarithm.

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

    def __init__(self, min_count: float = 10, prior_count: float = 2) -> None:
        self.min_count = min_count
        self.prior_count = prior_count

    @all_or_nothing
    def fit(self, X: Matrix, y: ArrayLike | None = None) -> Self:
        """Choose the features and the reference. Only the sizes of the classes of y are read."""
        if not (isinstance(self.min_count, Real) and 0 <= self.min_count < np.inf):
            raise ValueError(f"min_count must be at least 0, got min_count={self.min_count!r}.")
        if not (isinstance(self.prior_count, Real) and 0 < self.prior_count < np.inf):
            raise ValueError(f"prior_count must be above 0, got prior_count={self.prior_count!r}.")
        features = Features(X)
        highest = check_counts(features)
        record_names(self, X)
        doubt_indexes(X=X, y=y)
        classes = Samples.read(features.shape, y, None, None, None).y

        self.support_ = _expressed(features, classes, self.min_count, highest)
        self._columns = Hypotheses.of(self.support_, header_of(X))
        self._prior_count = float(self.prior_count)
        counts = _kept_counts(features, self.support_)
        if not counts.size:
            warn(
                "no features",
                f"No feature has enough counts for min_count={self.min_count}. Is X raw counts?",
            )
            self.reference_, self.norm_factors_ = np.empty(0), np.ones(len(counts))
            return self
        self.reference_ = counts[_most_typical(counts)].copy()
        log_factors = _log_factors(counts, self.reference_)
        self._mean_log_factor = float(log_factors.mean())
        self.norm_factors_ = np.exp(log_factors - self._mean_log_factor)
        self._mean_size = float(np.mean(counts.sum(axis=1) * self.norm_factors_))
        return self

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """Return the names of the features that are kept."""
        return super().get_feature_names_out(input_features)[self.support_]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        return tags


def _expressed(features: Features, y: Variable | None, min_count: float, highest: float) -> Array:
    """Return which features reach `min_count`, as a share of the median library, often enough."""
    n, m = features.shape
    panels = features.panels(np.arange(m))
    sizes = np.sum([features.read(columns).sum(axis=1) for columns in panels], axis=0)
    if not sizes.all():
        if highest < min_count:  # then the fault is not that of one sample
            return np.zeros(m, dtype=bool)
        _refuse_empty(features, sizes, "")
    smallest = n if y is None or Outcome.of(y) is Outcome.NUMBERS else y.sizes.min()
    needed = min(smallest, _LARGE_CLASS + (smallest - _LARGE_CLASS) * _SHARE_BEYOND) - 1e-14
    cutoff, kept = min_count / np.median(sizes) * _MILLION, []
    for panel in map(features.read, panels):
        # A count of min_count in the median sample is a tie, which this order rounds as edgeR does.
        often = np.sum(panel * (_MILLION / sizes[:, None]) >= cutoff, axis=0) >= needed
        kept.append(often & (panel.sum(axis=0) >= _LEAST_TOTAL))
    return np.concatenate(kept)


def _kept_counts(features: Features, support: Array) -> Array:
    n, kept = features.shape[0], np.flatnonzero(support)
    if not kept.size:
        return np.empty((n, 0))
    check_memory(
        16 * n * len(kept),
        f"Log counts of {n:,} samples and {len(kept):,} features, which are dense,",
        "For single cells, sum each subject's cells first, as compare does with subjects=.",
    )
    counts = features.read(kept)
    if not (sizes := counts.sum(axis=1)).all():
        _refuse_empty(features, sizes, " in the features that are kept")
    return counts


def _refuse_empty(features: Features, sizes: Array, where: str) -> None:
    raise ValueError(
        f"The sample in {features.sample_name(int(sizes.argmin()))} is empty: it has no counts"
        f"{where}, so it cannot be scaled. Leave it out."
    )


def _most_typical(counts: Array) -> int:
    """Return the sample whose upper quartile is nearest the mean; if most are 0, the richest."""
    quartiles = np.quantile(counts, 0.75, axis=1) / counts.sum(axis=1)
    if np.median(quartiles) == 0:
        return int(np.sqrt(counts).sum(axis=1).argmax())
    # Two samples tie, and the last digit of the mean decides; R takes it in extended precision.
    return int(np.abs(quartiles - float(quartiles.mean(dtype=np.longdouble))).argmin())


def _log_factors(counts: Array, reference: Array) -> Array:
    return np.log(2) * np.array([_trimmed_mean(sample, reference) for sample in counts])


def _trimmed_mean(sample: Array, reference: Array) -> float:
    """Return the trimmed mean of the log2 ratios, weighted by their binomial precision."""
    size, reference_size, both = sample.sum(), reference.sum(), (sample > 0) & (reference > 0)
    own, other = sample[both], reference[both]
    shares, reference_shares = own / size, other / reference_size
    ratios = np.log2(shares / reference_shares)
    if not np.any(np.abs(ratios) >= 1e-6):
        return 0.0
    middle = _is_inner(ratios, _RATIO_TRIM) & _is_inner(
        np.log2(shares) + np.log2(reference_shares), _SIZE_TRIM
    )
    variances = (size - own) / size / own + (reference_size - other) / reference_size / other
    return float(np.average(ratios[middle], weights=1 / variances[middle])) if middle.any() else 0.0


def _is_inner(values: Array, trim: float) -> Array:
    ranks, dropped = rankdata(values), np.floor(len(values) * trim)
    return (ranks >= dropped + 1) & (ranks <= len(values) - dropped)
