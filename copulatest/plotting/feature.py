"""A few features' values in each unit."""

from dataclasses import dataclass
from textwrap import fill
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from copulatest._utils.containers import Matrix
from copulatest._utils.validation import Array
from copulatest.comparison import Comparison
from copulatest.comparison.values import UnitValues
from copulatest.plotting.base import BLUE, GREY, VERMILION, check_comparison, import_pyplot
from copulatest.procedures.feature_sets import FeatureSet

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FEATURES, _IN_A_ROW = 36, 4
_JITTER = 0.15  # of the distance between two classes


@dataclass(eq=False, repr=False)
class FeatureDisplay:
    """Each unit's value of a few features, as they were tested. Make one with `from_estimator`.

    Classes stand side by side with their means, and lines join the units of one subject or pair. A
    numeric y gets a line with the tested slope, and a time series is drawn over its time. With
    ``featurewise=True``, each feature is drawn against its own y. Counts
    are summed and turned into log2 counts per million, at the sizes that the test used. The values
    are not adjusted for covariates or groups.

    Attributes
    ----------
    values : DataFrame
        The numbers that are drawn, with a row for each unit and a column for each feature.
    axes_ : ndarray of Axes
        One for each feature. `ax_` is the first, and `figure_` holds them.

    See Also
    --------
    SamplesDisplay : All features at once, by their principal components.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import FeatureDisplay, compare
    >>> X = np.random.default_rng(0).normal(size=(12, 50))
    >>> FeatureDisplay.from_estimator(compare(X, ["a", "b"] * 6), X, [3, 7]).values.shape
    (12, 2)
    """

    shown: UnitValues

    @classmethod
    def from_estimator(
        cls,
        comparison: Comparison,
        X: Matrix,
        features: FeatureSet,
        *,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | Array | None" = None,
    ) -> Self:
        """Draw some `features`: names, positions, a mask, or rows of the comparison's table.

        A comparison does not store X, so pass the X that it was given. `contrast` and `level` name
        the list if there are several, unless the rows show it. `ax` has one Axes for each feature.
        """
        check_comparison(comparison, cls)
        return cls(comparison.unit_values(X, features, contrast=contrast, level=level)).plot(ax)

    @property
    def values(self) -> pd.DataFrame:
        """The numbers that are drawn."""
        return self.shown.values

    def plot(self, ax: "Axes | Array | None" = None) -> Self:
        """Draw on one Axes for each feature, or on a new figure."""
        n = self.values.shape[1]
        axes = _new_axes(n) if ax is None else np.ravel(np.array(ax, dtype=object))
        if len(axes) != n:
            raise ValueError(f"ax needs one Axes for each of the {n} features, got {len(axes)}.")
        self.axes_, self.ax_, self.figure_ = axes, axes[0], axes[0].figure
        for column, own in enumerate(axes):
            self._draw(own, column)
        return self

    def _draw(self, ax: "Axes", column: int) -> None:
        shown, values = self.shown, self.values.iloc[:, column].to_numpy()
        style: dict[str, Any] = {
            "ms": 4 if len(values) < 200 else 1.5,
            "rasterized": len(values) > 5000,
        }
        ax.set_xlabel(shown.y_title if shown.time is None else "Time", parse_math=False)
        if shown.time is not None:
            self._over_time(ax, values, shown.time, column, style)
        elif shown.own_y is not None:
            x, slope = (
                shown.own_y[:, column],
                None if shown.slopes is None else shown.slopes[column],
            )
            x = np.where(np.isnan(values), np.nan, x)
            ax.plot(x, values, "o", color=BLUE, **style)
            order = np.argsort(x)
            ax.plot(
                x[order],
                _line(x, np.where(np.isnan(x), np.nan, values), slope)[order],
                color=VERMILION,
            )
        elif shown.numbers is not None:
            self._join(ax, shown.numbers, values)
            ax.plot(shown.numbers, values, "o", color=BLUE, **style)
            order = np.argsort(shown.numbers)
            ax.plot(shown.numbers[order], self._fitted(values, column)[order], color=VERMILION)
        else:
            self._by_class(ax, values, style)
        qvalue = shown.qvalues[column]
        note = "not tested" if np.isnan(qvalue) else f"q = {qvalue:.2g}"
        title = f"{fill(shown.names[column], 28)}\n{note}"
        ax.set_title(title, fontsize="medium", parse_math=False)
        ax.set_ylabel(shown.title, parse_math=False)

    def _by_class(self, ax: "Axes", values: Array, style: dict[str, Any]) -> None:
        codes, labels, partners = self.shown.codes, self.shown.classes, self.shown.partners
        # Partners share their shift, so that the line between them shows only their change.
        shifts = np.random.default_rng(0).uniform(-_JITTER, _JITTER, partners.max() + 1)
        x = codes + shifts[partners]
        self._join(ax, x, values)
        ax.plot(x, values, "o", color=BLUE, **style)
        places = np.arange(len(labels))
        means = self._class_means(values)
        ax.hlines(means, places - 2 * _JITTER, places + 2 * _JITTER, VERMILION, zorder=3)
        names = [fill(label, 12) for label in labels]
        ax.set_xticks(places, names, parse_math=False, rotation=90 * (len(labels) > 3))
        ax.set_xlim(-0.5, len(labels) - 0.5)

    def _over_time(
        self, ax: "Axes", values: Array, time: Array, column: int, style: dict[str, Any]
    ) -> None:
        order = np.argsort(time)
        ax.plot(time[order], values[order], "o-", color=BLUE, lw=0.6, **style)
        ax.plot(time[order], self._fitted(values, column)[order], color=VERMILION, lw=1)
        ax.tick_params(axis="x", labelrotation=30)

    def _join(self, ax: "Axes", x: Array, values: Array) -> None:
        partners = self.shown.partners
        for code in np.flatnonzero(np.bincount(partners) > 1):
            own = np.flatnonzero(partners == code)
            own = own[np.argsort(x[own])]
            ax.plot(x[own], values[own], color=GREY, lw=0.6, zorder=1)

    def _class_means(self, values: Array) -> Array:
        codes = self.shown.codes
        return np.array([_mean(values[codes == code]) for code in range(len(self.shown.classes))])

    def _fitted(self, values: Array, column: int) -> Array:
        """Return the classes' means, or a line through the mean with the tested slope."""
        shown = self.shown
        if shown.numbers is None:
            return self._class_means(values)[shown.codes]
        return _line(shown.places, values, None if shown.slopes is None else shown.slopes[column])


def _line(x: Array, values: Array, slope: float | None) -> Array:
    """Return a line through the means, with this slope or else that of least squares."""
    present = ~np.isnan(values)
    x = x - _mean(x[present])
    if slope is None:
        slope = float(x[present] @ values[present] / (x[present] @ x[present] or 1))
    return _mean(values) + slope * x


def _mean(values: Array) -> float:
    present = values[~np.isnan(values)]
    return float(present.mean()) if present.size else np.nan


def _new_axes(n: int) -> Array:
    if n > _MOST_FEATURES:
        raise ValueError(
            f"A figure holds at most {_MOST_FEATURES} features, got {n:,}. Take the strongest, as "
            "with discoveries().head(8)."
        )
    width = min(n, _IN_A_ROW)
    height = -(-n // width)
    figure = import_pyplot().figure(figsize=(2.4 * width + 1, 2.9 * height), layout="constrained")
    return np.array([figure.add_subplot(height, width, place + 1) for place in range(n)])
