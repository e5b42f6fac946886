"""A test of a family's fit that looks at the lower tail."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from copulatest._utils.parallel import progress
from copulatest._utils.validation import Array, Seed, check_count, check_rng
from copulatest.copulas.base import ArchimedeanCopula
from copulatest.estimation.diagonal import fitted_diagonal, observed_diagonal
from copulatest.estimation.protocols import Estimator
from copulatest.nulls.hypotheses import usable_null, with_untestable

_SHARES = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])
_MOST_RESAMPLES = 10**7  # which take hours even for a small matrix


@dataclass(frozen=True)
class GoodnessOfFit:
    """The result of `goodness_of_fit`.

    Attributes
    ----------
    statistic : float
        The weighted distance between the observed and the fitted diagonal of the copula.
    pvalue : float
        Small where the family does not fit.

    See Also
    --------
    goodness_of_fit : Runs the test.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, goodness_of_fit
    >>> P = ClaytonCopula(2.0).sample(100, 5, random_state=0)
    >>> goodness_of_fit(P, random_state=0, n_resamples=19).pvalue > 0.05
    True
    """

    statistic: float
    pvalue: float


def bootstrap_fit_test(
    estimator: Estimator, P: ArrayLike, random_state: Seed, n_resamples: int, verbose: bool
) -> GoodnessOfFit:
    """Compare the distance on `P` with that on samples from the fit, each fitted afresh."""
    n_resamples, rng = check_count(n_resamples, "n_resamples"), check_rng(random_state)
    if n_resamples > _MOST_RESAMPLES:
        raise ValueError(
            f"n_resamples={n_resamples:,} is above the limit of {_MOST_RESAMPLES:,}. Each is a fit "
            "of its own, and 999 are enough for a p-value of 0.001."
        )
    null = usable_null(P, min_columns=2)
    values, testable = null.matrix(), null.testable

    def fit(rows: Array) -> tuple[ArchimedeanCopula, float]:
        copula = clone(estimator).fit(with_untestable(rows, testable)).copula_
        u, observed = observed_diagonal(rows, _SHARES)
        gaps = observed - fitted_diagonal(copula, u)
        # Anderson and Darling's weight, which grows towards the tails.
        return copula, float(len(rows) * np.sum(gaps**2 / (_SHARES * (1 - _SHARES))))

    copula, statistic = fit(values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the fit on P has said it once
        exceeding = sum(
            fit(copula.sample(len(values), values.shape[1], rng))[1] >= statistic
            for _ in progress(range(n_resamples), "Testing the fit", verbose)
        )
    return GoodnessOfFit(statistic, (exceeding + 1) / (n_resamples + 1))
