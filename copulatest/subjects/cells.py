"""Cells of subject by class, and the means of their samples."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from copulatest._memory import check_memory
from copulatest._validation import Array
from copulatest.inputs.features import Features
from copulatest.inputs.groups import indicators
from copulatest.inputs.variables import Variable

_VALUES_AT_ONCE = 2**21
_SAME = 1e-10  # of a covariate's size: means this close differ by rounding alone


@dataclass(frozen=True)
class Cells:
    """Sample i lies in the cell `codes[i]`, or in none if that is -1.

    Cells are sorted by subject, and then by class. `first` holds one sample of each.
    """

    codes: Array
    first: Array
    subjects: Array
    classes: Array

    @classmethod
    def of(cls, subjects: Variable, y: Variable | None, used: Array | None = None) -> Self:
        """Return the cells of the samples that are `used`, or of all."""
        rows = np.arange(len(subjects.codes)) if used is None else np.flatnonzero(used)
        classes = np.zeros_like(subjects.codes) if y is None else y.codes
        keys = subjects.codes * (classes.max() + 1) + classes
        _, first, inverse = np.unique(keys[rows], return_index=True, return_inverse=True)
        codes = np.full(len(keys), -1)
        codes[rows] = inverse
        return cls(codes, rows[first], subjects.codes[rows[first]], classes[rows[first]])

    def __len__(self) -> int:
        return len(self.first)

    @property
    def rows(self) -> Array:
        """The samples that lie in a cell."""
        return np.flatnonzero(self.codes >= 0)

    @property
    def starts(self) -> Array:
        """The first cell of each subject."""
        return np.flatnonzero(np.diff(self.subjects, prepend=-1))

    def means(self, values: Array) -> Array:
        """Return each cell's mean of the values that are present in each column, or NaN.

        A second step takes out the rounding of the first, so equal values have exactly their mean.
        """
        codes, values = self.codes[self.rows], values[self.rows]
        adder, present = indicators(codes), ~np.isnan(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            counts = adder @ present.astype(float)
            rough = adder @ np.where(present, values, 0) / counts
            return rough + adder @ np.where(present, values - rough[codes], 0) / counts

    def summarise(self, features: Features, finish: Callable[[Array], Array]) -> Array:
        """Return what `finish` makes of the cells' means. A sparse X is never made dense."""
        m = features.shape[1]
        check_memory(
            16 * len(self) * m,
            f"Averaging {m:,} features in {len(self):,} cells of subject and class",
            "Check that subjects names the subjects, and not the samples.",
        )
        if not features.is_sparse:
            panels = map(features.read, features.panels(np.arange(m)))
            return np.hstack([finish(self.means(panel)) for panel in panels])
        width = max(1, _VALUES_AT_ONCE // max(len(self), features.values.nnz // m))
        starts = range(0, m, width)
        return np.hstack([finish(self._sparse_means(features, start, width)) for start in starts])

    def is_constant(self, variable: Variable, *, in_subjects: bool = False) -> bool:
        """Return whether a variable has one value in each cell, or in each subject."""
        own = variable.codes[self.first]
        if in_subjects and np.any(np.diff(own)[np.diff(self.subjects) == 0]):
            return False
        return np.array_equal(variable.codes[self.rows], own[self.codes[self.rows]])

    def check_groups(self, groups: Variable | None) -> None:
        """Refuse groups that split a subject."""
        if groups and not self.is_constant(groups, in_subjects=True):
            raise ValueError(
                "Some subjects have samples in several groups, so they cannot be compared within "
                "groups. Pass the groups as a covariate of categories instead."
            )

    def summarise_covariate(
        self, covariate: Variable, finish: Callable[[Array], Array]
    ) -> list[Variable]:
        """Summarise a covariate's numbers, or the share of each category, unless that gives 0."""
        if covariate.numbers is None:
            values = indicators(covariate.codes)[1:].T.toarray().astype(float)
        else:
            values = (covariate.numbers - covariate.numbers.mean())[covariate.codes, None]
        variables = []
        for column, size in zip(
            finish(self.means(values)).T, np.abs(values).max(axis=0), strict=True
        ):
            if np.ptp(column) <= _SAME * size:
                column = np.full(len(column), column[0] if abs(column[0]) > _SAME * size else 0)
            if column.any():
                levels, codes = np.unique(column, return_inverse=True)
                variables.append(
                    Variable(covariate.title, levels, codes, levels, name=covariate.name)
                )
        return variables

    def _sparse_means(self, features: Features, start: int, width: int) -> Array:
        """Take the two steps of `means` over the stored values alone."""
        columns = features.values[:, start : start + width].astype(float)
        columns.sum_duplicates()
        part = columns.tocoo()
        if np.isinf(part.data).any():
            place = np.isinf(part.data).argmax()
            features.refuse_infinity(part.data[place], part.row[place], start + part.col[place])
        used, shape = self.codes[part.row] >= 0, (len(self), part.shape[1])
        places = np.ravel_multi_index((self.codes[part.row[used]], part.col[used]), shape)
        present = ~np.isnan(part.data[used])
        values = np.where(present, part.data[used], 0)

        def total(weights: Array) -> Array:
            return np.bincount(places, weights, minlength=shape[0] * shape[1]).reshape(shape)

        counts = np.bincount(self.codes[self.rows])[:, None] - total(~present)
        with np.errstate(divide="ignore", invalid="ignore"):
            rough = total(values) / counts
            stored = total(np.where(present, values - rough.ravel()[places], 0))
            return rough + (stored - rough * (counts - total(present))) / counts
