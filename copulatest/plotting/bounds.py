"""The FDR and its bounds against eta."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.validation import Array, check_option
from copulatest.copulas import FAMILIES
from copulatest.estimation.families import Family, read_families
from copulatest.fdr.bounds import classical_bound, exact_fdr, lower_bound, sharper_bound
from copulatest.plotting.base import BLUE, GREEN, VERMILION, Display

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class FdrBoundsDisplay(Display):
    """The FDR and its three bounds against eta. Make one with `from_family`.

    See Also
    --------
    exact_fdr, sharper_bound, lower_bound, classical_bound : The curves.

    Examples
    --------
    >>> from copulatest import FdrBoundsDisplay
    >>> display = FdrBoundsDisplay.from_family("clayton", [0, 1, 2, 5], m=20, m0=16, q=0.05)
    >>> display.exact.round(3)
    array([0.04 , 0.026, 0.025, 0.029])
    """

    family: str
    etas: Array
    classical: float
    sharper: Array
    exact: Array
    lower: Array

    @classmethod
    def from_family(
        cls,
        family: str | Family,
        etas: ArrayLike,
        *,
        m: int,
        m0: int,
        q: float,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw the curves of a family, or of its name; `m`, `m0`, `q` as in `sharper_bound`."""
        if isinstance(family, str):
            check_option(family, "family", FAMILIES)  # which "auto" is not
        (kind,) = read_families([family]).values()
        values = np.sort(np.ravel(etas)).astype(float)
        sharper, exact, lower = (
            np.array([bound(kind(eta), m=m, m0=m0, q=q) for eta in values])
            for bound in (sharper_bound, exact_fdr, lower_bound)
        )
        name = kind.__name__.removesuffix("Copula")
        return cls(
            name, values, float(classical_bound(m=m, m0=m0, q=q)), sharper, exact, lower
        ).plot(ax)

    def _finish(self, ax: "Axes") -> None:
        ax.legend(fontsize="small")

    def _draw(self, ax: "Axes") -> None:
        classical = np.full(len(self.etas), self.classical)
        ax.plot(self.etas, classical, "--", color=BLUE, label="Classical bound")
        ax.plot(self.etas, self.sharper, "-.", color=GREEN, label="Sharper bound")
        ax.plot(self.etas, self.exact, color="black", label="Exact FDR")
        ax.plot(self.etas, self.lower, ":", color=VERMILION, label="Lower bound")
        ax.set(xlabel=f"{self.family} parameter η", ylabel="False discovery rate", ylim=(0, None))
