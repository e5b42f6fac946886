"""The fitted against the observed lower tail."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from copulatest._validation import Array
from copulatest.adaptive import AdaptiveLSU
from copulatest.estimation.goodness import fitted_diagonal, observed_diagonal
from copulatest.estimation.protocols import Estimator
from copulatest.inputs.pvalues import usable_null
from copulatest.plotting.base import BLUE, GREY, Display

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class CopulaFitDisplay(Display):
    """How often a second p-value is below u when one is. Make one with `from_estimator`.

    See Also
    --------
    goodness_of_fit : The same comparison as a test.

    References
    ----------
    .. [1] Nelsen (2006). An Introduction to Copulas, 2nd edition, chapter 4. Springer.

    Examples
    --------
    >>> from copulatest import ClaytonCopula, CopulaFitDisplay, KendallRealizedCopula
    >>> P = ClaytonCopula(2).sample(2000, 20, random_state=0)
    >>> CopulaFitDisplay.from_estimator(KendallRealizedCopula().fit(P), P).name
    'Clayton'
    """

    name: str
    u: Array
    observed: Array
    fitted: Array

    @classmethod
    def from_estimator(
        cls, estimator: Estimator | AdaptiveLSU, P: ArrayLike, *, ax: "Axes | None" = None
    ) -> Self:
        """Draw the `copula_` of a fitted estimator against the null p-values `P`."""
        check_is_fitted(estimator)
        values, copula = usable_null(P, min_columns=2)[0], estimator.copula_
        u, both = observed_diagonal(values, np.geomspace(0.002, 0.5, 16))
        name = type(copula).__name__.removesuffix("Copula")
        return cls(name, u, both / u, fitted_diagonal(copula, u) / u).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        ax.plot(self.u, self.observed, "o", color="black", label="Observed")
        ax.plot(self.u, self.fitted, color=BLUE, label=f"Fitted {self.name} copula")
        ax.plot(self.u, self.u, "--", color=GREY, label="Independence")
        ax.set(xscale="log", xlabel="Threshold u", ylabel="P(another p ≤ u, given one p ≤ u)")
