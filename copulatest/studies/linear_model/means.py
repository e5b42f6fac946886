"""Designs that test a mean: one sample against 0, or the differences within pairs."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.studies.linear_model.least_squares import ROUNDING, orthonormal, remove, rescale


def tests_a_mean(design: Design) -> bool:
    """Return whether there is no y, or every group is a pair with one sample of each class."""
    if design.flips_signs:
        return True
    cells = np.bincount(2 * design.groups.codes + design.codes, minlength=2 * len(design.groups))
    return len(design.levels) == 2 and bool(np.all(cells == 1))


class MeanModel:
    """Such a design as a regression on a constant, whose unit `direction` is outside `nuisance`."""

    def __init__(self, design: Design) -> None:
        self._sides = None
        if not design.flips_signs:
            self._sides = np.lexsort((design.groups.codes, design.codes)).reshape(2, -1)
        self.nuisance = orthonormal(self._values(design.nuisance))
        tested = self._values(design.tested[design.codes])
        self.direction = orthonormal(remove(self.nuisance, tested))[:, 0]

    def residuals(self, panel: Array) -> tuple[Array, Array]:
        """Return the residuals at length 1 of the columns that have any, and which are present."""
        values = rescale(self._values(panel), shift=False)
        present, basis = ~np.isnan(values), np.c_[self.direction, self.nuisance]
        values = np.nan_to_num(values)
        residuals = remove(basis, values)
        for column in np.flatnonzero(~present.all(axis=0)):
            own = orthonormal(basis * present[:, [column]])
            residuals[:, [column]] = remove(own, values[:, [column]])
        squares = np.sum(residuals**2, axis=0)
        kept = squares > ROUNDING * np.sum(values**2, axis=0)
        return residuals[:, kept] / np.sqrt(squares[kept]), present[:, kept]

    def _values(self, rows: Array) -> Array:
        return rows if self._sides is None else rows[self._sides[1]] - rows[self._sides[0]]
