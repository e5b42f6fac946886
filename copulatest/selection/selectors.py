"""Feature selection from X and y, by either procedure."""

from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from copulatest._utils.containers import Matrix, is_anndata, is_frame
from copulatest._utils.format import Versioned, all_or_nothing
from copulatest._utils.parallel import Workers
from copulatest._utils.validation import (
    Array,
    Seed,
    TrueNulls,
    check_count,
    check_fraction,
    check_option,
    check_rng,
    is_pandas,
)
from copulatest._utils.warnings import warn, warnings_so_far
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.inputs.adapters import unwrap
from copulatest.inputs.adapters.array import as_stored
from copulatest.inputs.adapters.frame import is_sparse_frame
from copulatest.inputs.contrasts import ContrastChoice
from copulatest.nulls.hypotheses import with_untestable
from copulatest.procedures.adaptive import AdaptiveLSU, CopulaChoice
from copulatest.procedures.exceedance import AdaptiveFDX
from copulatest.procedures.feature_sets import FeatureSets
from copulatest.procedures.reporting import Report, tabulate
from copulatest.selection.columns import RemembersColumns
from copulatest.selection.sample_names import KeepsSampleNames
from copulatest.selection.weights import learn_weights, own_side_information, read_side_information
from copulatest.studies.description import description_of
from copulatest.studies.feature_tests.custom import TestFunction
from copulatest.studies.planning.choices import Choices
from copulatest.studies.planning.plan import plan_of_arguments
from copulatest.studies.resampling import CHOSEN_BY_NAME, make_resampling
from copulatest.studies.stream import stream
from copulatest.studies.study import Study

Kind = TypeVar("Kind", AdaptiveLSU, AdaptiveFDX)


class _ColumnChooser(SelectorMixin, Versioned, RemembersColumns):
    """The part of `transform` that scikit-learn's `set_output` wraps."""

    def transform(self, X: Matrix) -> Matrix:
        check_is_fitted(self)
        values = as_stored(given := unwrap(X))
        # scikit-learn checks the labels only if they are text.
        if is_frame(X) and not hasattr(self, "feature_names_in_"):
            self.procedure_.calibration_.hypotheses.check_order(X, "X")
        self._check_columns(given, values.shape[1])
        if not (chosen := self.get_support(indices=True)).size:
            warn(
                "no features",
                "No features were selected: either the data is too noisy or the selection test "
                "too strict.",
            )
            return np.empty((values.shape[0], 0), values.dtype)
        if sparse.issparse(values) and not is_anndata(X):
            values = cast(sparse.sparray, values).tocsr()
        # set_output cannot wrap a sparse matrix, and must be able to for a sparse frame.
        kept: sparse.sparray = values[:, chosen]
        return kept.toarray() if is_sparse_frame(X) else kept


class Selector(KeepsSampleNames, _ColumnChooser, Generic[Kind]):
    """Tests every feature, and streams the null rows into a procedure."""

    _procedure: type[Kind]
    _rate: ClassVar[str]  # that the procedure holds
    procedure_: Kind
    contrast: ContrastChoice = None  # of an object from an earlier release
    min_effect: float = 0
    memory: str | None = None
    min_features_to_select: int = 0
    _n_least = 0  # as it was at the fit

    # The groups of a splitter, such as GroupKFold, are subjects and not exchangeable samples.
    __metadata_request__fit = {"groups": False}

    def __init__(
        self,
        *,
        test: str | TestFunction,
        margins: str,
        alternative: str,
        contrast: ContrastChoice,
        min_effect: float,
        memory: str | None,
        resampling: str,
        n_permutations: int,
        random_state: Seed,
        n_jobs: int | None,
        verbose: bool,
        min_features_to_select: int,
    ) -> None:
        self.test = test
        self.margins = margins
        self.alternative = alternative
        self.contrast = contrast
        self.min_effect = min_effect
        self.memory = memory
        self.resampling = resampling
        self.n_permutations = n_permutations
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.min_features_to_select = min_features_to_select

    @all_or_nothing
    def fit(
        self,
        X: Matrix,
        y: ArrayLike | None = None,
        *,
        covariates: Matrix | None = None,
        groups: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Self:
        """Test every feature and calibrate; the data are as in `bootstrap_pvalues`."""
        return self._fit(X, y, covariates=covariates, groups=groups, subjects=subjects, time=time)

    def _fit(
        self,
        X: Matrix,
        y: ArrayLike | None,
        side_information: ArrayLike | None = None,
        **design: Any,
    ) -> Self:
        self._unfitted_procedure()  # a wrong argument is named before the data are read
        choices = Choices(
            self.test, self.margins, self.alternative, self.contrast, self.min_effect, self.memory
        )
        workers = Workers(self.n_jobs, self.verbose)
        study = Study(plan_of_arguments(X, y, choices, **design), workers)
        return self._calibrate(study, side_information)

    def _unfitted_procedure(self) -> Kind:
        """Return the procedure, once all the arguments that concern it are checked."""
        names = self._procedure().get_params()
        procedure = self._procedure(**{name: getattr(self, name) for name in names})
        procedure.check_params()
        check_option(self.resampling, "resampling", CHOSEN_BY_NAME)
        check_count(self.n_permutations, "n_permutations", minimum=2)
        check_count(self.min_features_to_select, "min_features_to_select", minimum=0)
        return procedure

    def _calibrate(self, study: Study, side_information: ArrayLike | None = None) -> Self:
        procedure, n_rows = self._unfitted_procedure(), int(self.n_permutations)
        rng = check_rng(self.random_state)
        self._record_columns(study.plan.units.features)
        given = read_side_information(side_information, study.hypotheses)
        resampling = make_resampling(self.resampling, study, n_rows)
        procedure.fit(stream(resampling, rng, needs_rows=procedure.needs_rows))
        # Weights draw their folds last, so a seed gives the same null rows with and without them.
        self._weigh(procedure, study, given, rng)

        found, fit = study.found, procedure.calibration_
        study.doubt_discoveries(fit.reject)
        self._n_least = int(self.min_features_to_select)
        if self._n_least > len(found.pvalue):
            warn(
                "least features",
                f"min_features_to_select={self._n_least} is more than the {len(found.pvalue)} "
                "features of X, so all are kept.",
            )
        procedure.calibration_ = replace(fit, warnings=warnings_so_far())
        self.procedure_, self.scores_, self.pvalues_ = procedure, found.statistic, found.pvalue
        self.effects_, self.effect_intervals_ = found.effect, np.c_[found.ci_low, found.ci_high]
        self._keep_results()
        return self

    def _weigh(
        self, procedure: Kind, study: Study, given: dict[str, Array], rng: np.random.Generator
    ) -> None:
        """Give the fitted procedure weights, if this selector learns any."""

    def transform(self, X: Matrix) -> Matrix:
        """Return the selected columns of X; of an AnnData, those of its matrix."""
        result = super().transform(X)
        if is_pandas(result) and is_pandas(X):  # each column keeps its own type
            return X.iloc[:, self.get_support()].set_axis(result.columns, axis=1)
        return sparse.csr_matrix(result) if is_sparse_frame(X) and not is_frame(result) else result

    def summary(self) -> pd.DataFrame:
        """Return a table with a row for each feature, beside the usual tests."""
        check_is_fitted(self)
        fit, (low, high) = self.procedure_.calibration_, self.effect_intervals_.T
        table = tabulate(fit, self.pvalues_, effect=self.effects_, ci_low=low, ci_high=high)
        table.insert(0, "statistic", self.scores_)
        return table.assign(selected=self.get_support()) if self._n_least else table

    def discoveries(self) -> pd.DataFrame:
        """Return the rejected rows of `summary`, with the smallest p-value first."""
        table = self.summary()
        return table[table["rejected"]].sort_values("pvalue", kind="stable")

    def report(self) -> Report:
        """Describe what was tested, the calibration and the discoveries in plain sentences."""
        check_is_fitted(self)
        report = self.procedure_.report(self.pvalues_)
        if not (n_added := np.sum(self.get_support() & ~self._rejected())):
            return report
        findings, *rest = report.split("\n\n")
        added = (
            f"To keep at least {self._n_least:,} features, the next best {n_added:,} "
            f"{'is' if n_added == 1 else 'are'} selected too. The {self._rate} does not cover "
            "added features, which are no discoveries."
        )
        return Report("\n\n".join([findings, added, *rest]))

    @property
    def only_in_(self) -> dict[object, list[object]]:
        """For each class, the untestable features that all its samples have, and no other."""
        check_is_fitted(self)
        description = description_of(self.procedure_.calibration_)
        return {label: list(names) for label, names in (description.only_in if description else ())}

    def _keep_results(self) -> None:
        """Set the attributes that follow from the fitted procedure."""
        description = description_of(self.procedure_.calibration_)
        self.test_ = description.test if description else None
        self.margins_ = description.margins if description else "parametric"
        self.classes_ = description.classes if description else None

    def _upgrade_fit(self) -> None:
        self.effects_ = np.full(len(self.pvalues_), np.nan)
        self.effect_intervals_ = np.full((len(self.pvalues_), 2), np.nan)
        self._keep_results()

    def _rejected(self) -> Array:
        check_is_fitted(self)
        return self.procedure_.calibration_.reject(self.pvalues_)

    def _get_support_mask(self) -> Array:
        """Return the discoveries, and as many of the next best as the least number needs."""
        support = self._rejected()
        fit = self.procedure_.calibration_
        if support.sum() < self._n_least:
            p = with_untestable(fit.counted(self.pvalues_), fit.hypotheses.testable)
            # A correction and pooled scores give ties. NaN, for an untestable feature, sorts last.
            order = np.lexsort((-np.abs(self.scores_), self.pvalues_, p, ~support))
            support[order[: self._n_least]] = True
        return support

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class SelectCopulaFdr(Selector[AdaptiveLSU]):
    """Select the features that `AdaptiveLSU` rejects.

    The defaults are the method of Bodnar and Dickhaus, with the guard and the correction as
    safeguards. The recommended settings are those of `compare`:
    ``SelectCopulaFdr(margins="auto", rule="storey", weights="auto")``.

    It does the work of `permutation_pvalues` and `AdaptiveLSU`, with the same result for the
    same seed, but holds at most 64 MB of the null p-values. An estimator that cannot stream,
    such as `MLCopula`, is fitted on the rows that fit in 256 MiB.
    Only scores without p-values, from a function as `test`, are all held.
    With `time` and over 10,000 features, it calibrates on a random sample of them.

    Parameters
    ----------
    q : float, default=0.05
        The false discovery rate to hold.
    margins : {"parametric", "permutation", "moderated", "bootstrap", "auto"}, default="parametric"
        How a statistic becomes a p-value; see `permutation_pvalues`. "auto" suits the design.
    rule : {"linear", "two-stage", "storey"}, default="linear"
        The later ones find more where many effects are real; see `AdaptiveLSU`.
    weights : {None, "auto"}, default=None
        "auto" learns from the features' means, from their variances under permutation margins, and
        from any `side_information`, which features are worth more of the level.
    copula, bound, m0, two_stage, guard, confidence
        As in `AdaptiveLSU`.
    test, alternative, contrast, min_effect, n_permutations, random_state, n_jobs, verbose
        As in `permutation_pvalues`.
    memory : {"short", "long", "drift"}, optional
        What is assumed of the noise if `fit` is given `time`; see `bootstrap_pvalues`.
    resampling : {"permutation", "bootstrap"}, default="permutation"
        "bootstrap" draws `n_permutations` rows as `bootstrap_pvalues` does. With `time`, both do.
    min_features_to_select : int, default=0
        Keep at least so many features, so that a fold without discoveries does not break the next
        step. The added ones have the next smallest p-values. They are no discoveries, and the FDR
        does not cover them.

    Attributes
    ----------
    scores_, pvalues_ : ndarray of shape (n_features,)
        Each feature's statistic and p-value; NaN where it is untestable.
    qvalues_ : ndarray of shape (n_features,)
        The features with a q-value of at most x have an FDR of at most x, for any x.
    adjusted_pvalues_ : ndarray of shape (n_features,)
        Valid at the fitted `q` only. Prefer `qvalues_`.
    weights_ : ndarray of shape (n_features,)
        Each testable feature's weight, with the mean 1.
    effects_ : ndarray of shape (n_features,)
        The difference of means, last class minus first, or the contrast, adjusted for any
        covariates and groups; the mean for "one-sample"; the correlation, the slope, or the mean
        slope within subjects; eta squared for "f"; the probability of superiority for "wilcoxon";
        the log2 fold change for "counts", or eta squared for their F-test; NaN for a function.
    effect_intervals_ : ndarray of shape (n_features, 2)
        Their two-sided 95 % intervals, each on its own, from the parametric or the moderated test.
        NaN for "f" and "wilcoxon".
    test_, margins_ : str
        The test and its margins, also where "auto" chose them; "callable" for a function, and
        "pooled" for its scores.
    margins_corrected_ : bool
        As in `AdaptiveLSU`. `pvalues_` are those before the correction.
    classes_ : ndarray or None
        The classes of y, if it has any. Without a contrast, a positive score means higher values
        in the last.
    only_in_ : dict
        For each class, the features that are present in all its samples and in no other. They
        cannot be tested.
    q_adjusted_ : float
        The calibrated level, at least `q`.
    procedure_ : AdaptiveLSU
        The fitted test.

    See Also
    --------
    AdaptiveLSU : The procedure, for p-values of your own.
    sklearn.feature_selection.SelectFdr : Selection by Benjamini-Hochberg.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import SelectCopulaFdr
    >>> y = np.arange(40) % 2
    >>> X = np.random.default_rng(0).normal(size=(40, 10))
    >>> X[:, :2] += 3 * y[:, None]
    >>> SelectCopulaFdr(q=0.01, random_state=0).fit(X, y).get_support(indices=True)
    array([0, 1])
    """

    _procedure, _rate = AdaptiveLSU, "FDR"
    rule: str = "linear"  # of an object from release 0.1.0
    margins: str = "parametric"
    weights: str | None = None

    def __init__(
        self,
        q: float = 0.05,
        *,
        copula: CopulaChoice = None,
        bound: str = "sharper",
        m0: TrueNulls = None,
        rule: str = "linear",
        two_stage: bool = False,
        guard: bool = True,
        confidence: float = 0.95,
        weights: str | None = None,
        test: str | TestFunction = "auto",
        margins: str = "parametric",
        alternative: str = "two-sided",
        contrast: ContrastChoice = None,
        min_effect: float = 0,
        memory: str | None = None,
        resampling: str = "permutation",
        n_permutations: int = 5000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        min_features_to_select: int = 0,
    ) -> None:
        self.q = q
        self.copula = copula
        self.bound = bound
        self.m0 = m0
        self.rule = rule
        self.two_stage = two_stage
        self.guard = guard
        self.confidence = confidence
        self.weights = weights
        super().__init__(
            test=test,
            margins=margins,
            alternative=alternative,
            contrast=contrast,
            min_effect=min_effect,
            memory=memory,
            resampling=resampling,
            n_permutations=n_permutations,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            min_features_to_select=min_features_to_select,
        )

    @all_or_nothing
    def fit(
        self,
        X: Matrix,
        y: ArrayLike | None = None,
        *,
        covariates: Matrix | None = None,
        groups: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
        side_information: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Self:
        """Test every feature and calibrate; the data are as in `bootstrap_pvalues`.

        `side_information` has one or more numbers for each feature, from which ``weights="auto"``
        learns too. A series or frame is matched by name. It must not be computed from y.
        """
        if self.weights is not None:
            check_option(self.weights, "weights", ["auto"])
            if self.m0 is not None:
                raise ValueError(
                    f"weights='auto' cannot take m0={self.m0!r}, which says nothing of weights."
                )
        elif side_information is not None:
            raise ValueError("side_information is used only to learn weights: set weights='auto'.")
        design = {"covariates": covariates, "groups": groups, "subjects": subjects, "time": time}
        return self._fit(X, y, side_information, **design)

    @property
    def qvalues_(self) -> Array:
        """The lowest false discovery rate at which each feature is selected."""
        check_is_fitted(self)
        return self.procedure_.calibration_.qvalues(self.pvalues_)

    @property
    def weights_(self) -> Array:
        """Each testable feature's weight: 1 unless weights were learned."""
        check_is_fitted(self)
        fit = self.procedure_.calibration_
        weights = np.ones(fit.hypotheses.m) if fit.weights is None else fit.weights.copy()
        return with_untestable(weights, fit.hypotheses.testable)

    def discoveries(self, q: float | None = None) -> pd.DataFrame:
        """Return the rows of `summary` whose q-value is at most `q`, the smallest p-value first.

        None means the fitted `q`. Any other is as valid, if it is not chosen for its result.
        """
        if q is None:
            return super().discoveries()
        found = self.qvalues_ <= check_fraction(q, "q")
        return self.summary()[found].sort_values("pvalue", kind="stable")

    def true_discoveries(
        self, features: FeatureSets = None, *, alpha: float = 0.05
    ) -> "int | pd.DataFrame":
        """Return how many features of a set are real effects, at the least.

        With confidence 1 - `alpha` this holds for all sets at once, so they may be chosen after
        looking at the results. It is a statement of its own, apart from the FDR of the list. It is
        no test of enrichment: where many features differ, a random set holds real effects too.

        Parameters
        ----------
        features : mask, names, positions, rows of `summary`, or a dict of those, optional
            None means all features. A series of lists is read as a dict. Names that X lacks are
            left out.
        alpha : float, default=0.05
            The chance that any set's bound is wrong, from 0.01 to 0.5.

        Returns
        -------
        int or DataFrame
            A dict gives a row for each set: its `size` in X, `true_discoveries`, their `share` of
            the size, and the number of `unknown` names.
        """
        check_is_fitted(self)
        return self.procedure_.true_discoveries(self.pvalues_, features, alpha=alpha)

    def _weigh(
        self,
        procedure: AdaptiveLSU,
        study: Study,
        given: dict[str, Array],
        rng: np.random.Generator,
    ) -> None:
        if self.weights is not None:
            fit, sources = procedure.calibration_, own_side_information(study) | given
            table = np.transpose(list(sources.values()))
            weights = learn_weights(fit.counted(study.found.pvalue), table, fit.q, rng)
            procedure.calibration_ = replace(fit, weights=weights, weights_from=tuple(sources))

    def _keep_results(self) -> None:
        super()._keep_results()
        self.q_adjusted_ = self.procedure_.q_adjusted_
        self.margins_corrected_ = self.procedure_.margins_corrected_
        self.adjusted_pvalues_ = self.procedure_.calibration_.adjust(self.pvalues_)


@all_or_nothing
def fit_to_study(selector: SelectCopulaFdr, study: Study) -> SelectCopulaFdr:
    """Fit a selector to a study that is already built, and give it that study's choices."""
    choices = study.plan.choices
    selector.set_params(
        test=choices.test,
        margins=choices.margins,
        alternative=choices.alternative,
        contrast=choices.contrast,
        min_effect=choices.min_effect,
        memory=choices.memory,
    )
    return selector._calibrate(study)


class SelectCopulaFdx(Selector[AdaptiveFDX]):
    """Select features so that, with confidence 1 - `alpha`, at most the share `fdp` is false.

    It does the work of `permutation_pvalues` and `AdaptiveFDX`, with the same result for the
    same seed, but holds at most 64 MB of the null p-values.

    Parameters
    ----------
    fdp, alpha, copula
        As in `AdaptiveFDX`. ``fdp=0`` holds the family-wise error rate.
    test, margins, alternative, contrast, min_effect, memory
        As in `SelectCopulaFdr`.
    resampling, n_permutations, random_state, n_jobs, verbose, min_features_to_select
        As in `SelectCopulaFdr`.

    Attributes
    ----------
    scores_, pvalues_, effects_, effect_intervals_, test_, margins_, classes_, only_in_
        As in `SelectCopulaFdr`.
    critical_values_ : ndarray
        One for each rank of a p-value.
    procedure_ : AdaptiveFDX
        The fitted procedure.

    See Also
    --------
    AdaptiveFDX : The procedure, for p-values of your own.
    SelectCopulaFdr : Holds the false discovery rate, and so selects more.

    References
    ----------
    .. [1] Romano and Wolf (2007). Control of generalized error rates in multiple testing. Annals
       of Statistics 35, 1378-1408.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import SelectCopulaFdx
    >>> y = np.arange(40) % 2
    >>> X = np.random.default_rng(0).normal(size=(40, 10))
    >>> X[:, :2] += 3 * y[:, None]
    >>> SelectCopulaFdx(fdp=0, alpha=0.01, random_state=0).fit(X, y).get_support(indices=True)
    array([0, 1])
    """

    _procedure, _rate = AdaptiveFDX, "guarantee"

    def __init__(
        self,
        fdp: float = 0.1,
        alpha: float = 0.05,
        *,
        copula: ArchimedeanCopula | None = None,
        test: str | TestFunction = "auto",
        margins: str = "parametric",
        alternative: str = "two-sided",
        contrast: ContrastChoice = None,
        min_effect: float = 0,
        memory: str | None = None,
        resampling: str = "permutation",
        n_permutations: int = 5000,
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        min_features_to_select: int = 0,
    ) -> None:
        self.fdp = fdp
        self.alpha = alpha
        self.copula = copula
        super().__init__(
            test=test,
            margins=margins,
            alternative=alternative,
            contrast=contrast,
            min_effect=min_effect,
            memory=memory,
            resampling=resampling,
            n_permutations=n_permutations,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
            min_features_to_select=min_features_to_select,
        )

    def _keep_results(self) -> None:
        super()._keep_results()
        self.critical_values_ = self.procedure_.critical_values_
