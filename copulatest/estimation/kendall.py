"""The realized copula: eta from Kendall's tau."""

from typing import Self

from numpy.typing import ArrayLike

from copulatest._utils.format import all_or_nothing
from copulatest._utils.validation import Array, Seed
from copulatest.copulas import FAMILIES
from copulatest.estimation.base import (
    CopulaEstimator,
    highest_tau,
    move_inside,
    nearest_member,
    spaced_sample,
)
from copulatest.estimation.concordance import (
    Concordance,
    ConcordanceSums,
    TieCounts,
    pair_weights,
    tie_counts,
)
from copulatest.estimation.goodness import GoodnessOfFit
from copulatest.nulls.batches import StoredRows
from copulatest.nulls.hypotheses import UsableNull
from copulatest.nulls.result import PValues
from copulatest.nulls.scanner import Scanner


class KendallRealizedCopula(CopulaEstimator):
    """Estimate eta by matching the mean Kendall's tau of all pairs of columns.

    Time is linear in the number of columns. A small matrix uses every pair of rows; a large one
    uses the pairs within fixed batches of about 32 rows.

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

    See Also
    --------
    MLCopula : Maximum likelihood.
    goodness_of_fit : Whether the family fits.

    References
    ----------
    .. [1] Bodnar and Dickhaus (2014). False discovery rate control under Archimedean copula.
       Electronic Journal of Statistics 8(2), 2207-2241. doi:10.1214/14-EJS950.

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

    @property
    def streams(self) -> bool:
        """Whether totals will do. Comparing families needs rows, and so may a subclass's `fit`."""
        return self.family != "auto" and type(self).fit is CopulaEstimator.fit

    def collect_pilot(self, batch: Array) -> TieCounts:
        """Count the ties, which scale each column's part in tau-b."""
        return tie_counts(batch)

    def collector(self, pilot: TieCounts, testable: Array) -> Concordance:
        """Return the function that sums the concordance of a batch."""
        return Concordance(pilot, pair_weights(self.weights, testable))

    @all_or_nothing
    def fit_totals(self, totals: ConcordanceSums, testable: Array) -> Self:
        """Fit the named family from the concordance of all batches."""
        self._set_fitted(self._candidates()[0], *totals.estimate())
        self.n_features_in_ = len(testable)
        return self

    def _fit(self, null: UsableNull) -> None:
        scanner = Scanner(StoredRows(*null))
        pilot = scanner.pilot(self.collect_pilot)[self.collect_pilot]
        collector = self.collector(pilot, null.testable)
        tau, error = scanner.total(collector)[collector].estimate()
        names = self._candidates()
        if len(names) > 1:
            sample = move_inside(spaced_sample(null.matrix(), 2000, 64))
            within = [name for name in names if tau < highest_tau(FAMILIES[name])] or names[:1]
            names = sorted(
                within, key=lambda name: -nearest_member(FAMILIES[name], tau).logpdf(sample).sum()
            )
        self._set_fitted(names[0], tau, error)


def goodness_of_fit(
    P: PValues,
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
    P : array-like of shape (n_rows, m) or ResampledPValues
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

    See Also
    --------
    CopulaFitDisplay : The same comparison as a picture.

    References
    ----------
    .. [1] Genest and Remillard (2008). Validity of the parametric bootstrap for goodness-of-fit
       testing in semiparametric models. Annales de l'Institut Henri Poincare B 44, 1096-1127.

    Examples
    --------
    >>> from copulatest import GumbelCopula, goodness_of_fit
    >>> goodness_of_fit(GumbelCopula(2.0).sample(300, 10, random_state=0), random_state=0).pvalue
    0.005
    """
    chosen = KendallRealizedCopula() if estimator is None else estimator
    return chosen.goodness_of_fit(P, random_state, n_resamples=n_resamples, verbose=verbose)
