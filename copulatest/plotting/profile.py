"""The effect along ordered features."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.validation import Array, are_numbers, as_floats
from copulatest.comparison import Comparison
from copulatest.nulls.hypotheses import Hypotheses
from copulatest.plotting.base import (
    BLUE,
    ORANGE,
    Display,
    effects_of,
    estimator_of,
    fit_of,
)
from copulatest.selection import Selector

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False)
class ProfileDisplay(Display):
    """The effect and its interval along a spectrum or time course. Make one with `from_estimator`.

    See Also
    --------
    VolcanoDisplay : The effects against the p-values, for features without an order.

    Examples
    --------
    >>> import numpy as np
    >>> from copulatest import ProfileDisplay, SelectCopulaFdr
    >>> y = np.arange(40) % 2
    >>> X = np.random.default_rng(0).normal(size=(40, 10))
    >>> X[:, 3:5] += 3 * y[:, None]
    >>> selector = SelectCopulaFdr(q=0.01, random_state=0).fit(X, y)
    >>> ProfileDisplay.from_estimator(selector, x=10 * np.arange(10)).stretches()
    array([[25., 45.]])
    """

    x: Array
    x_title: str
    effects: Array
    effect_title: str
    intervals: Array
    rejected: Array

    @classmethod
    def from_estimator(
        cls,
        selector: Selector | Comparison,
        x: ArrayLike | None = None,
        *,
        contrast: str | None = None,
        level: object = None,
        ax: "Axes | None" = None,
    ) -> Self:
        """Draw a fitted selector; `x` places the features, by default their labels if numbers.

        A `Comparison` will do, with its `contrast` and `level` if it has several.
        """
        kept = selector.kept(contrast, level=level) if isinstance(selector, Comparison) else None
        selector = estimator_of(selector, contrast, level)
        effects, title = effects_of(selector)
        x = _numeric_labels(fit_of(selector).hypotheses) if x is None else x
        places = as_floats(x, "x")
        if kept is not None and places.shape == kept.shape:
            places = places[kept]
        if places.shape != effects.shape or not np.isfinite(places).all():
            raise ValueError(
                f"x needs one finite number for each of the {len(effects)} features, got shape "
                f"{places.shape}."
            )
        order, name = np.argsort(places, kind="stable"), getattr(x, "name", None) or "Feature"
        intervals, rejected = (
            selector.effect_intervals_[order],
            fit_of(selector).reject(selector.pvalues_)[order],
        )
        return cls(places[order], str(name), effects[order], title, intervals, rejected).plot(ax)

    def stretches(self) -> Array:
        """Return where each run of discoveries starts and stops, halfway to its neighbours."""
        padded = np.pad(self.x, 1, mode="reflect", reflect_type="odd")
        changes = np.flatnonzero(np.diff(self.rejected, prepend=False, append=False))
        return ((padded[:-1] + padded[1:]) / 2)[changes].reshape(-1, 2)

    def _draw(self, ax: "Axes") -> None:
        ax.broken_barh(
            [(start, stop - start) for start, stop in self.stretches()],
            (0, 1),
            transform=ax.get_xaxis_transform(),
            facecolor=ORANGE,
            alpha=0.25,
            label=f"Discoveries ({self.rejected.sum():,})",
        )
        if np.isfinite(self.intervals).any():
            label = "95 % interval"
            ax.fill_between(self.x, *self.intervals.T, color=BLUE, alpha=0.3, lw=0, label=label)
        ax.plot(self.x, self.effects, color=BLUE, lw=1)
        ax.set_xlabel(self.x_title, parse_math=False)
        ax.set_ylabel(self.effect_title, parse_math=False)
        ax.margins(x=0)
        ax.grid(axis="y", lw=0.3)


def _numeric_labels(hypotheses: Hypotheses) -> ArrayLike:
    """Return labels that are numbers, or spell them as a file's header does; else positions."""
    labels = hypotheses.index()
    if (
        labels is not None
        and are_numbers(labels.to_numpy(object)).all()
        and np.isfinite(labels.astype(float)).all()
    ):
        return labels.astype(float)
    return np.arange(len(hypotheses.testable))
