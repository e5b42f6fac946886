"""The realized copula: eta from Kendall's tau."""

from collections.abc import Callable

from numpy.typing import ArrayLike

from copulatest._rows import Scanner, StoredRows
from copulatest._validation import Array, Seed
from copulatest.copulas import FAMILIES
from copulatest.estimation.base import (
    CopulaEstimator,
    highest_tau,
    move_inside,
    nearest_member,
    spaced_sample,
)
from copulatest.estimation.concordance import Concordance, pair_weights, tie_counts
from copulatest.estimation.fit_test import GoodnessOfFit


class KendallRealizedCopula(CopulaEstimator):
    """Estimate eta by matching the mean Kendall's tau of all pairs of columns.

    Time is linear in the number of columns. A small matrix uses every pair of rows; a large one
    uses the pairs within fixed blocks of about 32 rows.

    Parameters
    ----------
    family : {"clayton", "gumbel", "frank", "joe", "amh", "auto"}, default="clayton"
        "auto" matches tau in each family and keeps the likeliest.
    weights : array-like, optional
        One weight for each pair of columns, in the order of ``numpy.triu_indices(m, 1)``, or the
        square matrix W over those pairs. Weights make the time quadratic in m.

    Attributes
    ----------
    eta_, standard_error_ : float
        The estimate and its standard error.
    tau_ : float
        The mean tau-b. At or below 0, the fit is independence.
    family_ : str
        The family's name.
    copula_ : ArchimedeanCopula
        The fitted copula.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, KendallRealizedCopula
    >>> P = ClaytonCopula(2.0).sample(5000, 50, random_state=0)
    >>> round(KendallRealizedCopula().fit(P).tau_, 1)
    0.5
    """

    def __init__(self, family: str = "clayton", weights: ArrayLike | None = None) -> None:
        self.family = family
        self.weights = weights

    def _fit(self, P: Array, testable: Array) -> None:
        scanner = Scanner(StoredRows(P))
        summary = self._block_summary(scanner.pilot({"ties": tie_counts})["ties"], testable)
        tau, error = Concordance.estimate(scanner.total({"tau": summary})["tau"])
        names = self._candidates()
        if len(names) > 1:
            sample = move_inside(spaced_sample(P, 2000, 64))
            within = [name for name in names if tau < highest_tau(FAMILIES[name])] or names[:1]
            names = sorted(
                within, key=lambda name: -nearest_member(FAMILIES[name], tau).logpdf(sample).sum()
            )
        self._set_fitted(names[0], tau, error)

    def _block_summary(self, ties: Array, testable: Array) -> Callable[[Array], Array]:
        """Return the function whose sum over blocks of rows `_fit_sums` needs."""
        return Concordance(ties, pair_weights(self.weights, testable))

    def _fit_sums(self, sums: Array, n_features: int) -> None:
        """Fit a named family from rows that were streamed."""
        self._set_fitted(self._candidates()[0], *Concordance.estimate(sums))
        self.n_features_in_ = n_features


def goodness_of_fit(
    P: ArrayLike,
    random_state: Seed = None,
    *,
    estimator: CopulaEstimator | None = None,
    n_resamples: int = 199,
    verbose: bool = False,
) -> GoodnessOfFit:
    """Test by parametric bootstrap whether null p-values follow a family.

    The statistic compares the observed and the fitted chance that two p-values are both small.

    Parameters
    ----------
    P : array-like of shape (n_rows, m)
        Null p-values.
    random_state : int or Generator, optional
        The seed.
    estimator : KendallRealizedCopula or MLCopula, optional
        Cloned and fitted on `P` and on each resample. None means Clayton by Kendall's tau.
    n_resamples : int, default=199
        The size of the bootstrap.
    verbose : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    GoodnessOfFit

    Examples
    --------
    >>> from copulatest import GumbelCopula, goodness_of_fit
    >>> goodness_of_fit(GumbelCopula(2.0).sample(300, 10, random_state=0), random_state=0).pvalue
    0.005
    """
    chosen = KendallRealizedCopula() if estimator is None else estimator
    return chosen.goodness_of_fit(P, random_state, n_resamples=n_resamples, verbose=verbose)
