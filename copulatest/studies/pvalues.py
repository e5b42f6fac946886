"""The public functions that test X, and again on resampled residuals."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control

from copulatest._utils.containers import Matrix
from copulatest._utils.memory import check_null_matrix
from copulatest._utils.parallel import Workers
from copulatest._utils.validation import Array, Seed, check_count, check_rng
from copulatest._utils.warnings import one_call, warn, warnings_so_far
from copulatest.inputs.contrasts import ContrastChoice
from copulatest.nulls.batches import NullRows
from copulatest.nulls.result import ResampledPValues
from copulatest.nulls.scanner import Scanner
from copulatest.nulls.sources import BY_CLASS_BAR, PERMUTED_BAR
from copulatest.studies.feature_tests.custom import TestFunction
from copulatest.studies.planning.choices import Choices
from copulatest.studies.planning.plan import plan_of_arguments
from copulatest.studies.resampling import make_resampling
from copulatest.studies.resampling.base import Resampling
from copulatest.studies.stream import resample
from copulatest.studies.study import Study

_USUAL_LEVEL = 0.05


@one_call
def permutation_pvalues(
    X: Matrix,
    y: ArrayLike | None = None,
    *,
    test: str | TestFunction = "auto",
    margins: str = "parametric",
    alternative: str = "two-sided",
    contrast: ContrastChoice = None,
    min_effect: float = 0,
    n_permutations: int = 5000,
    covariates: Matrix | None = None,
    groups: ArrayLike | None = None,
    subjects: ArrayLike | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    time: None = None,
    featurewise: bool = False,
) -> ResampledPValues:
    """Test every column of X, and again on permutations of the residuals.

    Parameters
    ----------
    X : array-like, frame, sparse matrix or AnnData of shape (n_samples, m)
        Each feature uses the samples in which it is not NaN.
    y : array-like of shape (n_samples,), or a table of factors, optional
        Classes or a continuous outcome. The classes of a table are tuples. A function also takes
        several outputs, or a structured array such as survival times.
    test : str or callable, default="auto"
        "t", "welch", "sandwich", "f", "wilcoxon", "correlation", "slope", "one-sample", or a
        function (see the notes). "auto" is "t" for two classes, "f" for more, "correlation" for
        numbers and "one-sample" for no y.
        "slope" has the p-values of "correlation", and the change for each unit of y as its effect.
        "sandwich" tests a difference, a contrast or a slope among samples that differ in spread.
        "counts" takes raw counts of any depth, in a moderated log-linear model whose effects are
        log2 fold changes; "counts-trend" is the same for a slope over whole numbers such as doses.
    margins : {"parametric", "permutation", "moderated", "bootstrap", "auto"}, default="parametric"
        How a statistic becomes a p-value. "parametric" is the test's usual formula. "permutation"
        is each feature's own permutation p-value, which stays valid on skewed or sparse data; it
        is for "t" without covariates, "one-sample" and "wilcoxon". "moderated" borrows variances
        across the features as limma does, which helps with few samples; it is for "t", "f",
        "correlation", "slope" and "one-sample". "bootstrap" allows for skewed values in one mean or
        in pairs. "auto" takes it where they are clearly skewed and the design does not make them
        symmetric. Else it takes "permutation" if there are 1,000 assignments of the labels for each
        feature and few features lack the values for that; else "moderated", unless the features are
        standardised; each as far as the test offers them.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" means a higher mean in the last class, a positive correlation, or a positive
        mean. Classes are sorted, unless y is an ordered categorical. With a contrast it means that
        the contrast is above 0.
    contrast : (a, b), dict or "interaction", optional
        What is tested among the classes' means: a minus b, or a sum with weights that add up to 0.
        "interaction" is (a2 b2 - a2 b1) - (a1 b2 - a1 b1) for two factors of two levels. All
        classes inform the variance, unless the test or its margins know only two.
    min_effect : float, default=0
        A discovery is an effect beyond this size, in the effect's units, as with limma's ``treat``.
        For counts, 1 means twofold. It is for means, differences, contrasts and slopes,
        and not for permutation margins.
    n_permutations : int, default=5000
        The number of null rows. No assignment of the labels comes twice, so a tiny sample gives
        fewer; with moderated margins it gets rotations instead, as in `bootstrap_pvalues`.
    covariates : array-like or frame, optional
        What to adjust for, such as age or sex. Numbers get one slope, and text or categories one
        mean for each value. Without y, the intercept is tested: the mean where they are all 0.
    groups : array-like of shape (n_samples,), optional
        Sets of exchangeable samples, such as batches, blocks or pairs. They enter as fixed
        effects, and samples move only within them. They are not the conditions, which are y, nor
        people who give repeated measures, who are `subjects`.
    subjects : array-like of shape (n_samples,), optional
        The independent units, where each has several samples. A subject's samples are averaged in
        each class, and the test is on the subjects' means, differences, scores or slopes.
    random_state : int or Generator, optional
        The seed.
    n_jobs : int, optional
        The number of joblib workers, as in scikit-learn. It never changes the result. A function
        as `test` runs in one thread, unless you choose a backend with ``joblib.parallel_config``.
    verbose : bool, default=False
        Whether to show a progress bar.
    time : None
        Rows in time order cannot be permuted. Give their times to `bootstrap_pvalues`.
    featurewise : bool, default=False
        Whether y has the shape of X, so that each feature is tested against its own column of it,
        by "correlation" or "slope". Frames are matched by their labels.

    Returns
    -------
    ResampledPValues

    Raises
    ------
    MemoryError
        If the null matrix cannot fit in memory.

    See Also
    --------
    bootstrap_pvalues : Rotations instead of permutations.
    SelectCopulaFdr : Tests and selects without holding the null matrix.

    Notes
    -----
    A function as `test` is called as ``test(X, y)``, on some columns at a time, and must judge each
    column alone. It gets their values as floats, and for the null rows y permuted, within any
    `groups`. It returns ``(statistics, pvalues)``, or scores alone of which larger ones are
    stronger. Scores get their p-values from the permuted scores of all features together, so they
    must be on one scale. A hundred permutations are then enough.

    References
    ----------
    .. [1] Westfall and Young (1993). Resampling-Based Multiple Testing. Wiley.
    .. [2] Skovgaard (1987). Saddlepoint expansions for conditional distributions. Journal of
       Applied Probability 24, 875-887.
    .. [3] Smyth (2004). Linear models and empirical Bayes methods for assessing differential
       expression in microarray experiments. Statistical Applications in Genetics and Molecular
       Biology 3(1), Article 3.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import permutation_pvalues
    >>> X = np.random.default_rng(0).normal(size=(30, 8))
    >>> result = permutation_pvalues(X, np.arange(30) % 2, random_state=0)
    >>> result.observed.shape, result.null.shape
    ((8,), (5000, 8))
    """
    if time is not None:
        raise ValueError(
            "Permuting rows in time order would destroy their memory. Use bootstrap_pvalues, which "
            "takes the same arguments, with n_resamples for n_permutations."
        )
    size, workers = check_count(n_permutations, "n_permutations"), Workers(n_jobs, verbose)
    choices = Choices(test, margins, alternative, contrast, min_effect, featurewise=featurewise)
    plan = plan_of_arguments(X, y, choices, covariates=covariates, groups=groups, subjects=subjects)
    study = Study(plan, workers)
    return _resample(make_resampling("permutation", study, size), "n_permutations", random_state)


@one_call
def bootstrap_pvalues(
    X: Matrix,
    y: ArrayLike | None = None,
    *,
    test: str | TestFunction = "auto",
    margins: str = "parametric",
    alternative: str = "two-sided",
    contrast: ContrastChoice = None,
    min_effect: float = 0,
    n_resamples: int = 5000,
    covariates: Matrix | None = None,
    groups: ArrayLike | None = None,
    subjects: ArrayLike | None = None,
    time: ArrayLike | None = None,
    memory: str | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
    featurewise: bool = False,
) -> ResampledPValues:
    """Test every column of X, and again on Gaussian residuals with the sample covariance.

    Each resample is drawn conditionally on having exactly that covariance, which makes it a
    random rotation of the residuals. No m by m matrix is formed.

    Rotated residuals cannot show skewness, so the result also holds permuted rows. Give a
    procedure the whole result, and not only its `null`. A function as `test` gets the rotated
    residuals in the place of X, so it must return p-values, and not need counts or events.

    Parameters
    ----------
    X, y, test, margins, alternative, contrast, min_effect, covariates, groups, subjects
        As in `permutation_pvalues`.
    random_state, n_jobs, verbose
        As in `permutation_pvalues`.
    n_resamples : int, default=5000
        The number of null rows.
    time : array-like of shape (n_samples,), optional
        When each row was taken: numbers, or dates of numpy, pandas or cftime, in any order. The
        p-values, intervals and null rows then allow for noise that has a memory, and a numeric y
        gets "slope". It is for a slope, two classes, a contrast, a mean or an intercept.
    memory : {"short", "long", "drift"}, optional
        What is assumed of the noise with `time`. "long" allows long memory and random walks, and
        finds real changes that are not straight. "drift" also allows a faint drift under faster
        noise, as in sensors and prices, and so misses such changes. "short" needs a memory that
        fades within a twentieth of the record, as that of returns does, and finds the most. None
        acts as "long", and warns if most discoveries would fall under "drift".
    featurewise : bool, default=False
        As in `permutation_pvalues`. Without `time`, the null rows are its permutations too.

    Returns
    -------
    ResampledPValues

    See Also
    --------
    permutation_pvalues : Permutations instead of rotations.

    References
    ----------
    .. [1] Langsrud (2005). Rotation tests. Statistics and Computing 15, 53-60.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import bootstrap_pvalues
    >>> X = np.random.default_rng(0).normal(size=(6, 8))
    >>> bootstrap_pvalues(X, [0, 0, 0, 1, 1, 1], n_resamples=1000, random_state=0).null.shape
    (1000, 8)
    """
    size, workers = check_count(n_resamples, "n_resamples"), Workers(n_jobs, verbose)
    choices = Choices(
        test, margins, alternative, contrast, min_effect, memory, featurewise=featurewise
    )
    design = {"covariates": covariates, "groups": groups, "subjects": subjects, "time": time}
    study = Study(plan_of_arguments(X, y, choices, **design), workers)
    study.plan.choices.order.doubt_assumption(study.by_memory, _usual_discoveries)
    return _resample(make_resampling("bootstrap", study, size), "n_resamples", random_state)


def _usual_discoveries(p: Array) -> Array:
    """Run Benjamini-Hochberg, since the user's own rule is not known yet."""
    return false_discovery_control(p[~np.isnan(p)]) <= _USUAL_LEVEL


def _resample(resampling: Resampling, argument: str, random_state: Seed) -> ResampledPValues:
    study = resampling.study
    m, workers = len(study.found.pvalue), study.workers
    check_null_matrix(resampling.n_rows, m, argument)
    (rows, permuted_rows, by_class_rows), description = resample(
        resampling, check_rng(random_state)
    )
    complete = study.hypotheses.testable.all()
    null = np.empty((rows.shape[0], m)) if complete else np.full((rows.shape[0], m), np.nan)
    if 0 not in rows.shape:
        columns = slice(None) if complete else np.flatnonzero(study.hypotheses.testable)
        Scanner(rows, workers).store(null, columns)
    permuted = _stored(permuted_rows, argument, workers, PERMUTED_BAR)
    if permuted is not None and not resampling.shows_skewness and not study.margins.corrected_often:
        _doubt_rotations(permuted)
    by_class = _stored(by_class_rows(), argument, workers, BY_CLASS_BAR)
    return ResampledPValues.of(
        study.found, null, study.hypotheses, description, warnings_so_far(), permuted, by_class
    )


def _stored(rows: NullRows | None, argument: str, workers: Workers, text: str) -> Array | None:
    """Return further rows as a matrix. In a tiny design they far outnumber those of `null`."""
    if rows is None:
        return None
    check_null_matrix(*rows.shape, argument)
    return Scanner(rows, workers, text).store(np.empty(rows.shape), slice(None))


def _doubt_rotations(permuted: Array) -> None:
    """Warn if the step-up test clearly rejects too often, since `null` alone will not show it."""
    critical = _USUAL_LEVEL * np.arange(1, permuted.shape[1] + 1) / permuted.shape[1]
    share = np.mean([np.any(np.sort(row) <= critical) for row in permuted])
    if share - 3 * np.sqrt(share * (1 - share) / len(permuted)) > _USUAL_LEVEL:
        warn(
            "too liberal",
            f"With permuted labels, Benjamini-Hochberg at {_USUAL_LEVEL} makes a discovery in "
            f"{share:.0%} of the rows, which the rotated rows in `null` cannot show. Fit on this "
            "whole result, so that the p-values are corrected.",
        )
