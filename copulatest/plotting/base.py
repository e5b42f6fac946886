"""What the pictures share."""

from abc import ABC, abstractmethod
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from copulatest._utils.validation import Array
from copulatest._utils.words import plain
from copulatest.comparison import Comparison
from copulatest.nulls.result import PValues, observed_of
from copulatest.procedures.base import Procedure
from copulatest.procedures.calibration.fit import Fit
from copulatest.procedures.calibration.result import Calibration
from copulatest.selection import SelectCopulaFdr, Selector
from copulatest.studies.description import description_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#777777"


Estimator = TypeVar("Estimator")


def check_comparison(source: object, display: type) -> None:
    """Refuse anything else for a display that only a comparison can fill."""
    if not isinstance(source, Comparison):
        raise TypeError(
            f"{display.__name__} needs the result of compare, got {type(source).__name__}."
        )


def estimator_of(
    source: Estimator | Comparison, contrast: str | None, level: object
) -> Estimator | SelectCopulaFdr:
    """Return the selector of a comparison's list, or else the estimator itself."""
    if isinstance(source, Comparison):
        return source.selector(contrast, level=level)
    if contrast is not None or level is not None:
        given = f"{level=}" if contrast is None else f"{contrast=}"
        raise ValueError(f"{given} is for a Comparison, got {type(source).__name__}.")
    return source


def fit_of(test: Procedure | Selector) -> Fit:
    """Return the result of a fitted procedure, or of a selector's."""
    check_is_fitted(test)
    return (test.procedure_ if isinstance(test, Selector) else test).calibration_


def calibration_of(test: Procedure | Selector) -> Calibration:
    """Return the same, for a picture of the copula or the level."""
    if not isinstance(fit := fit_of(test), Calibration):
        raise ValueError(
            f"{type(test).__name__} fits no copula and has no level. Use StepUpDisplay."
        )
    return fit


def pvalues_of(test: Procedure | Selector, p: PValues | None) -> Array | None:
    """Return one family in the fitted order: `p`, or a selector's own p-values."""
    if p is None:
        return getattr(test, "pvalues_", None)
    return fit_of(test).hypotheses.one_family(observed_of(p), type(test).__name__)


def effects_of(selector: Selector) -> tuple[Array, str]:
    """Return a selector's effects and their title, or its statistics if it has no effects."""
    if not isinstance(selector, Selector):
        raise TypeError(
            f"Effects need a SelectCopulaFdr or SelectCopulaFdx, got {type(selector).__name__}."
        )
    description = description_of(fit_of(selector))
    if description is None or np.isnan(selector.effects_).all():
        return selector.scores_, "Statistic"
    title = description.effect_label
    if (contrast := description.contrast) and description.sign:
        if contrast.pair:
            title += ", " + " against ".join(map(plain, contrast.pair))
        elif not contrast.is_interaction:
            title += f", {contrast.formula}"
    elif len(description.class_sizes) == 2 and description.sign:
        (first, _), (last, _) = description.class_sizes
        title += f", {last} against {first}"
    return selector.effects_, title


def import_pyplot() -> ModuleType:
    """Return pyplot, or say how to get it."""
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "Pictures need matplotlib, which comes with the 'plot' extra, "
            "copulatest[plot]: run pip install '.[plot]' in the project's folder."
        ) from error
    return plt


class Display(ABC):
    """Holds computed curves, and after `plot` also `ax_` and `figure_`."""

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        if ax is None:
            _, ax = import_pyplot().subplots(layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        self._draw(ax)
        for label in (ax.xaxis.label, ax.yaxis.label):
            label.set_wrap("$" not in label.get_text())  # wrapping would read a name as a formula
        self._finish(ax)
        return self

    def _finish(self, ax: "Axes") -> None:
        """Add the legend."""
        self._legend(ax)

    def _legend(self, ax: "Axes", *keys: Any) -> "Legend":
        """Put a legend above the axes, where it covers nothing even in a journal's column."""
        return ax.legend(
            *keys,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
            fontsize="small",
            frameon=False,
            borderaxespad=0,
            columnspacing=0.8,
            handlelength=1.2,
            handletextpad=0.3,
        )

    @abstractmethod
    def _draw(self, ax: "Axes") -> None: ...
