"""The fitted against the observed lower tail."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from copulatest._utils.validation import Array
from copulatest.comparison import Comparison
from copulatest.estimation.diagonal import fitted_diagonal, observed_diagonal
from copulatest.estimation.protocols import Estimator
from copulatest.nulls.hypotheses import usable_null
from copulatest.nulls.result import PValues, null_of
from copulatest.plotting.base import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    Display,
    calibration_of,
    estimator_of,
)
from copulatest.procedures.adaptive import AdaptiveLSU
from copulatest.procedures.base import Procedure
from copulatest.selection import SelectCopulaFdr, Selector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = BLUE, ORANGE, GREEN, VERMILION, "#CC79A7", "#56B4E9"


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
        # Fits that share the axes get colours and names of their own, and the rest is drawn once.
        fits, points = (
            [x for x in ax.lines if x.get_gid() == gid] for gid in ("fitted", "observed")
        )
        colour = _COLOURS[len(fits) % len(_COLOURS)]
        n_alike = sum(str(x.get_label()).split(" (")[0] == f"Fitted {self.name}" for x in fits)
        name = f"{self.name} ({n_alike + 1})" if n_alike else self.name
        if not any(np.array_equal(x.get_ydata(), self.observed) for x in points):
            label, own = (f"Observed for {name}", colour) if points else ("Observed", "black")
            ax.plot(self.u, self.observed, "o", color=own, label=label, gid="observed")
        if not fits:
            ax.plot(self.u, self.u, "--", color=GREY, label="Independence")
        ax.plot(self.u, self.fitted, color=colour, label=f"Fitted {name}", gid="fitted")
        ax.set_yscale("log", nonpositive="mask")  # or the tail, which matters most, would be hidden
        ax.set(xscale="log", xlabel="Threshold u", ylabel="P(p₂ ≤ u | p₁ ≤ u)")
