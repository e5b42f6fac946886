"""The realized copula: eta from Kendall's tau."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.format import all_or_nothing
from copulatest._utils.validation import Array, Seed
from copulatest.estimation.base import (
    CopulaEstimator,
    move_inside,
    spaced_sample,
)
from copulatest.estimation.candidates import Candidate
from copulatest.estimation.concordance import (
    Concordance,
    ConcordanceSums,
    TieCounts,
    pair_weights,
    tie_counts,
)
from copulatest.estimation.diagonal import DiagonalCounts, tail_counts, tail_misfit
from copulatest.estimation.families import FamilyChoice, nearest_member
from copulatest.estimation.goodness import GoodnessOfFit
from copulatest.nulls.batches import Collector, RowParts, StoredRows
from copulatest.nulls.hypotheses import UsableNull
from copulatest.nulls.result import PValues
from copulatest.nulls.scanner import Scanner

_LIKELIHOOD_ROWS, _LIKELIHOOD_COLUMNS = 4096, 64  # more would cost more time than tau itself


@dataclass(frozen=True)
class KendallTotals(ConcordanceSums):
    """The concordance, and what judges a family: the lower `tail`, and some rows."""

    tail: DiagonalCounts
    first_rows: RowParts


def _collect(concordance: Concordance, batch: Array) -> KendallTotals:
    part = spaced_sample(batch, len(batch), _LIKELIHOOD_COLUMNS).copy()
    rows = RowParts((part,), _LIKELIHOOD_ROWS)
    return KendallTotals(**vars(concordance(batch)), tail=tail_counts(batch), first_rows=rows)


class KendallRealizedCopula(CopulaEstimator):
    """Estimate eta by matching the mean Kendall's tau of all pairs of columns.

    Time is linear in the number of columns. A small matrix uses every pair of rows; a large one
    uses the pairs within fixed batches of about 32 rows.

    Parameters
    ----------
    family : str, subclass of ParametricCopula, or a list of those, default="clayton"
        The names are "clayton", "gumbel", "frank", "joe" and "amh", and "auto" is all five. Of
        several, each matches tau, and the one that fits the lower tail best is kept.
    weights : array-like, optional
        One weight for each pair of columns, in the order of ``numpy.triu_indices(m, 1)``, or the
        square matrix W over those pairs. Weights make the time quadratic in m.

    Attributes
    ----------
    eta_, standard_error_ : float
        The estimate, and its standard error from the noise of the null rows alone.
    tau_ : float
        The mean tau-b. At or below 0, the fit is independence.
    family_ : str
        The family's name, or that of its class.
    families_ : DataFrame
        For each candidate, `eta` with its 95 % interval from `ci_low` to `ci_high`, its
        `tail_misfit`, and its `log_likelihood` on up to 64 columns and about 4,000 rows. A misfit
        of 0.7 means that pairs of small p-values are twice or half as common as it predicts. A
        family that was passed over, since it cannot reach tau, has NaN.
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

    def __init__(self, family: FamilyChoice = "clayton", weights: ArrayLike | None = None) -> None:
        self.family = family
        self.weights = weights

    @property
    def streams(self) -> bool:
        """Whether totals will do. A subclass's own `fit` may need the rows."""
        return type(self).fit is CopulaEstimator.fit

    def collect_pilot(self, batch: Array) -> TieCounts:
        """Count the ties, which scale each column's part in tau-b."""
        return tie_counts(batch)

    def collector(self, pilot: TieCounts, testable: Array) -> Collector[KendallTotals]:
        """Return the function that sums the concordance of a batch, and notes its lower tail."""
        return partial(_collect, Concordance(pilot, pair_weights(self.weights, testable)))

    @all_or_nothing
    def fit_totals(self, totals: KendallTotals, testable: Array) -> Self:
        """Fit from the totals of all batches."""
        self._choose(totals)
        self.n_features_in_ = len(testable)
        return self

    def _fit(self, null: UsableNull) -> None:
        scanner = Scanner(StoredRows(*null))
        pilot = scanner.pilot(self.collect_pilot)[self.collect_pilot]
        collector = self.collector(pilot, null.testable)
        self._choose(scanner.total(collector)[collector])

    def _choose(self, totals: KendallTotals) -> None:
        """Match tau in each family that reaches it, and keep the best fit of the lower tail.

        The FDR depends on that tail, while a likelihood depends mostly on the middle.
        """
        (tau, error), families = totals.estimate(), self._candidates()
        able = [name for name, family in families.items() if tau < family.highest_tau()]
        rows, fits = move_inside(np.vstack(totals.first_rows.parts)), {}
        for name in able or [max(families, key=lambda name: families[name].highest_tau())]:
            copula = nearest_member(families[name], tau)
            with np.errstate(invalid="ignore"):  # NaN where a user's density overflows
                likelihood = copula.logpdf(rows).sum() if copula.has_density() else np.nan
            fits[name] = Candidate(copula, tau, error, tail_misfit(totals.tail, copula), likelihood)
        best = min(fits, key=lambda name: fits[name].tail_misfit)
        self._set_fitted(best, {name: fits.get(name) for name in families})
        self._doubt_sign(tau, error)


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
