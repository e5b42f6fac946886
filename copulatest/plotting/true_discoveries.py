"""How many of the strongest features are real, at the least."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.comparison import Comparison
from copulatest.nulls.result import PValues
from copulatest.plotting.base import (
    BLUE,
    GREY,
    VERMILION,
    Display,
    calibration_of,
    estimator_of,
    pvalues_of,
)
from copulatest.procedures.adaptive import AdaptiveLSU
from copulatest.selection import SelectCopulaFdr

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class TrueDiscoveriesDisplay(Display):
    """The bound on true discoveries among the top k, against k. Make one with `from_estimator`.

    `bounds[k - 1]` is for the k smallest p-values. With confidence 1 - `alpha`, all hold at once.

    See Also
    --------
    SelectCopulaFdr.true_discoveries : The bound for any set.

    Examples
    --------
    >>> from copulatest import AdaptiveLSU, ClaytonCopula, TrueDiscoveriesDisplay
    >>> p = [0.0001, 0.0002, 0.3, 0.8]
    >>> test = AdaptiveLSU(copula=ClaytonCopula(1.7)).fit(p)
    >>> TrueDiscoveriesDisplay.from_estimator(test, p).bounds
    array([1, 2, 2, 2])
    """

    bounds: Array
    alpha: float
    n_rejected: int

    @classmethod
    def from_estimator(
        cls,
        test: AdaptiveLSU | SelectCopulaFdr | Comparison,
        p: PValues | None = None,
        *,
        alpha: float = 0.05,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw a fitted `AdaptiveLSU` on the p-values `p`, or a fitted `SelectCopulaFdr`.

        A `Comparison` will do, with its `contrast` and `level` if it has several.
        """
        test = estimator_of(test, contrast, level)
        fit, values = calibration_of(test), pvalues_of(test, p)
        if values is None:
            raise ValueError("p is needed, unless test is a fitted selector.")
        thresholds, counted = fit.bound_inputs(values, alpha)
        bounds = thresholds.curve(counted[fit.hypotheses.testable])
        return cls(bounds, alpha, int(fit.reject(values).sum())).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        levels_off = int(self.bounds.argmax()) + 1 if self.bounds.size else 0
        shown = min(len(self.bounds), max(20, int(1.2 * max(levels_off, self.n_rejected))))
        ax.plot([0, shown], [0, shown], "--", color=GREY, label="All real")
        label = f"{100 * (1 - self.alpha):g} % confidence"
        ax.plot(np.r_[0, self.bounds[:shown]], color=BLUE, label=label)
        ax.axvline(
            self.n_rejected, ls=":", color=VERMILION, label=f"Discoveries ({self.n_rejected:,})"
        )
        ax.set(xlabel="The k smallest p-values", ylabel="Real effects, at the least")
        ax.locator_params(integer=True, nbins=5)
