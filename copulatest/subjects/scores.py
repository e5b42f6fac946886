"""One number for each subject, from the means of its cells."""

import numpy as np

from copulatest._validation import Array
from copulatest.inputs.contrasts import ZERO_SUM
from copulatest.subjects.cells import Cells


def weighted_sums(cells: Cells, weights: Array, means: Array) -> Array:
    """Return each subject's sum of c_k times its means; NaN if a feature lacks one of them."""
    totals = np.add.reduceat(weights, cells.starts)
    totals[np.abs(totals) <= ZERO_SUM * np.abs(weights).max()] = 0
    highest, below = _from_highest(cells, means)
    return np.add.reduceat(weights[:, None] * below, cells.starts) + totals[:, None] * highest


def slopes(cells: Cells, places: Array, means: Array) -> Array:
    """Return each subject's least squares slope of the means that it has on their `places`."""
    present = ~np.isnan(means)
    _, offsets = _from_highest(cells, np.where(present, places[:, None], np.nan))
    _, below = _from_highest(cells, means)

    def total(values: Array) -> Array:
        return np.add.reduceat(np.where(present, values, 0.0), cells.starts)

    with np.errstate(divide="ignore", invalid="ignore"):
        centre = total(offsets) / total(present)
        products = total(offsets * below) - centre * total(below)
        return products / (total(offsets**2) - centre * total(offsets))


def _from_highest(cells: Cells, values: Array) -> tuple[Array, Array]:
    """Measure from each subject's highest value, so that equal values leave exactly 0."""
    highest = np.fmax.reduceat(values, cells.starts)
    return highest, values - np.repeat(highest, np.diff(cells.starts, append=len(cells)), axis=0)
