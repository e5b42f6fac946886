"""The fitted against the observed lower tail."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from copulatest._utils.validation import Array
from copulatest.comparison import Comparison
from copulatest.estimation.goodness import fitted_diagonal, observed_diagonal
from copulatest.estimation.protocols import Estimator
from copulatest.nulls.hypotheses import usable_null
from copulatest.nulls.result import PValues, null_of
from copulatest.plotting.base import BLUE, GREY, Display, calibration_of, estimator_of
from copulatest.procedures.adaptive import AdaptiveLSU
from copulatest.procedures.base import Procedure
from copulatest.selection import SelectCopulaFdr, Selector

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class CopulaFitDisplay(Display):
    """How often a second p-value is below u when one is. Make one with `from_estimator`.

    See Also
    --------
    goodness_of_fit : The same comparison as a test.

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
        cls,
        estimator: Estimator | AdaptiveLSU | SelectCopulaFdr | Comparison,
        P: PValues | None = None,
        *,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw a fitted copula against the null p-values `P`.

        An `AdaptiveLSU` or a selector that estimated its copula needs no `P`: it kept the points.

        A `Comparison` will do, with its `contrast` and `level` if it has several.
        """
        estimator = estimator_of(estimator, contrast, level)
        if isinstance(estimator, Procedure | Selector):
            dependence = calibration_of(estimator).dependence
            copula, diagonal = dependence.copula, dependence.diagonal
        else:
            check_is_fitted(estimator)
            copula, diagonal = estimator.copula_, None
        if P is not None:
            values = usable_null(null_of(P), min_columns=2).matrix()
            diagonal = observed_diagonal(values, np.geomspace(0.002, 0.5, 16))
        if diagonal is None:
            raise ValueError("P is needed, since this fit kept nothing of its null p-values.")
        u, both = diagonal
        name = type(copula).__name__.removesuffix("Copula")
        return cls(name, u, both / u, fitted_diagonal(copula, u) / u).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        ax.plot(self.u, self.observed, "o", color="black", label="Observed")
        ax.plot(self.u, self.fitted, color=BLUE, label=f"Fitted {self.name}")
        ax.plot(self.u, self.u, "--", color=GREY, label="Independence")
        ax.set_yscale("log", nonpositive="mask")  # or the tail, which matters most, would be hidden
        ax.set(xscale="log", xlabel="Threshold u", ylabel="P(p₂ ≤ u | p₁ ≤ u)")
