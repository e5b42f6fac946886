"""The parametric bootstrap from statistics and their correlations, without raw data."""

from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.memory import VALUES_AT_ONCE, check_null_matrix
from copulatest._utils.validation import Seed, check_count, check_option, check_rng
from copulatest._utils.warnings import one_call, warn, warnings_so_far
from copulatest.inputs.correlation import correlation_root, read_statistics
from copulatest.nulls.hypotheses import Hypotheses
from copulatest.nulls.result import ResampledPValues
from copulatest.studies.description import Description
from copulatest.studies.feature_tests.base import Observation
from copulatest.studies.linear_model.tails import TAIL_SIGNS, t_tail, tabulated_tail


@one_call
def gaussian_pvalues(
    statistic: ArrayLike,
    correlation: ArrayLike,
    *,
    df: float | None = None,
    alternative: str = "two-sided",
    n_resamples: int = 5000,
    random_state: Seed = None,
) -> ResampledPValues:
    """Return the p-values of jointly normal statistics, and null rows drawn from their law.

    It suits many-to-one comparisons, contrasts of one fitted model, and summary statistics with
    linkage disequilibrium.

    Parameters
    ----------
    statistic : array-like or Series of shape (m,)
        z or t statistics. NaN marks one that cannot be tested.
    correlation : array-like or frame of shape (m, m)
        Their correlations under the null hypothesis. The matrix may be singular, and rounded to
        three digits. A labelled frame is matched to a labelled series by name, and may hold more.
    df : float, optional
        The degrees of freedom of the one variance estimate that all t statistics share. None means
        z statistics.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" takes large statistics for effects.
    n_resamples : int, default=5000
        The number of null rows.
    random_state : int or Generator, optional
        The seed.

    Returns
    -------
    ResampledPValues

    See Also
    --------
    AdaptiveFDX, AdaptiveLSU : Calibrate on the result.
    scipy.stats.dunnett : Many-to-one comparisons from the samples themselves.

    References
    ----------
    .. [1] Hothorn, Bretz and Westfall (2008). Simultaneous inference in general parametric models.
       Biometrical Journal 50, 346-363.

    Examples
    --------
    >>> from copulatest import AdaptiveFDX, gaussian_pvalues
    >>> result = gaussian_pvalues([2.15, 0.4], [[1, 0.95], [0.95, 1]], random_state=0)
    >>> AdaptiveFDX(fdp=0).fit_predict(result)  # Bonferroni's test needs 2.24
    array([ True, False])
    """
    tail_sign = TAIL_SIGNS[check_option(alternative, "alternative", TAIL_SIGNS)]
    size, rng = check_count(n_resamples, "n_resamples"), check_rng(random_state)
    if df is not None and not (isinstance(df, Real) and df > 0):
        raise ValueError(f"df must be None or a positive number, got {df=}.")
    degrees = np.inf if df is None else float(df)
    values, matrix, header = read_statistics(statistic, correlation)
    hypotheses = Hypotheses.of(~np.isnan(values), header)
    check_null_matrix(size, len(values), "n_resamples")

    kept = np.flatnonzero(hypotheses.testable)
    if len(kept) < len(values):
        warn(
            "untestable",
            f"{len(values) - len(kept)} of {len(values)} statistics are NaN, and never rejected.",
        )
    root = correlation_root(
        matrix[np.ix_(kept, kept)],
        (kept if hypotheses.labels is None else hypotheses.labels[kept]).tolist(),
    )
    null = np.full((size, len(values)), np.nan)
    for rows in np.array_split(null, min(size, 1 + null.size // VALUES_AT_ONCE)):
        draws = rng.standard_normal((len(rows), root.shape[1])) @ root.T
        if degrees < np.inf:
            draws /= np.sqrt(rng.chisquare(degrees, (len(rows), 1)) / degrees)
        rows[:, kept] = tabulated_tail(draws, degrees, tail_sign, (degrees, degrees))

    found = Observation.of(values, t_tail(values, degrees, tail_sign))
    description = Description.of_statistics(degrees, alternative)
    return ResampledPValues.of(found, null, hypotheses, description, warnings_so_far())
