"""What the pictures share."""

from abc import ABC, abstractmethod
from typing import Any, Self

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#777777"


class Display(ABC):
    """Holds computed curves, and after `plot` also `ax_` and `figure_`."""

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or on a new figure."""
        if ax is None:
            try:
                import matplotlib.pyplot as plt
            except ImportError as error:
                raise ImportError(
                    "Pictures need matplotlib, which comes with the 'plot' extra, "
                    "copulatest[plot]: run pip install '.[plot]' in the project's folder."
                ) from error
            _, ax = plt.subplots(layout="constrained")
        self.ax_, self.figure_ = ax, ax.figure
        self._draw(ax)
        ax.legend(fontsize="small")
        return self

    @abstractmethod
    def _draw(self, ax: Any) -> None: ...
