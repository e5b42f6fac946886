"""What a procedure needs of an estimator of the copula."""

from typing import Protocol, Self, TypeVar, runtime_checkable

from numpy.typing import ArrayLike

from copulatest._utils.validation import Array
from copulatest.copulas.parametric import ParametricCopula
from copulatest.nulls.batches import BatchTotals, Collector

Pilot = TypeVar("Pilot", bound=BatchTotals)
Totals = TypeVar("Totals", bound=BatchTotals)


class Estimator(Protocol):
    """A scikit-learn estimator that fits a copula to null p-values."""

    copula_: ParametricCopula
    eta_: float
    tau_: float

    def fit(self, P: ArrayLike) -> Self:
        """Estimate eta from null p-values, one resample in each row."""

    def confidence_interval(self, confidence: float) -> tuple[float, float]:
        """Return (low, high) for eta."""


@runtime_checkable
class StreamingEstimator(Protocol[Pilot, Totals]):
    """The methods by which an estimator is fitted from batches of null rows, without holding them.

    A pilot over about 512 rows comes first, and then one pass over all rows. Batches hold the
    testable columns only.

    See Also
    --------
    BatchTotals : What is collected from a batch.
    KendallRealizedCopula : An estimator that streams.

    Examples
    --------
    >>> from copulatest import KendallRealizedCopula, MLCopula, StreamingEstimator
    >>> [isinstance(each, StreamingEstimator) for each in (KendallRealizedCopula(), MLCopula())]
    [True, False]
    """

    @property
    def streams(self) -> bool:
        """Whether totals will do with these parameters. If not, `fit` is called on rows."""

    def collect_pilot(self, batch: Array) -> Pilot:
        """Return the totals of one batch of the pilot."""

    def collector(self, pilot: Pilot, testable: Array) -> Collector[Totals]:
        """Return the function that collects from each batch of the main pass."""

    def fit_totals(self, totals: Totals, testable: Array) -> Self:
        """Set the fitted attributes from the totals of the main pass."""
