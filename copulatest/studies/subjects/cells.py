"""The cells of a table of subjects by classes, and the sums and means of their samples.

A cell is all samples of one subject in one class. It has nothing to do with a biological cell.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self, TypeAlias

import numpy as np
from scipy import sparse

from copulatest._utils.memory import VALUES_AT_ONCE, check_memory
from copulatest._utils.validation import Array
from copulatest.inputs.features import Features
from copulatest.inputs.variables import Variable

# A step from the means of all cells, one in each row, to the rows that are tested.
Finish: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class Cells:
    """Sample i lies in the cell `codes[i]`, or in none if that is -1.

    Cells are sorted by subject, and then by class. For each cell, `first` holds one of its samples,
    and `subjects` and `classes` hold its codes.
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

    @cached_property
    def rows(self) -> Array:
        """The samples that lie in a cell."""
        return np.flatnonzero(self.codes >= 0)

    @property
    def starts(self) -> Array:
        """The first cell of each subject."""
        return np.flatnonzero(np.diff(self.subjects, prepend=-1))

    @property
    def sizes(self) -> Array:
        """The number of samples in each cell."""
        return np.bincount(self.codes[self.rows])

    def add_up(self, features: Features) -> Array:
        """Return each cell's sum of every feature."""
        self._check_memory(len(self), features)
        return np.hstack(self._each_block(features, self._sums))

    def summarise(self, features: Features, finish: Finish | None = None) -> Array:
        """Return the cells' means of every feature, or the subjects' rows that `finish` makes."""
        self._check_memory(len(self.starts) if finish else len(self), features)
        step = partial(self._finished, finish) if finish else self._means
        return np.hstack(self._each_block(features, step))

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
                "groups. If those are cell types, test each one on its own. Pass batches as a "
                "covariate of categories instead."
            )

    def mean_of(self, values: Array) -> Array:
        """Return each cell's mean of one value for each sample."""
        return self._means(values[:, None])[:, 0]

    def count(self, variable: Variable) -> Array:
        """Return how many samples of each cell have each level of a variable."""
        shape = len(self), len(variable.levels)
        places = np.ravel_multi_index((self.codes[self.rows], variable.codes[self.rows]), shape)
        return np.bincount(places, minlength=shape[0] * shape[1]).reshape(shape)

    def _check_memory(self, n_rows: int, features: Features) -> None:
        check_memory(
            16 * n_rows * features.shape[1],
            f"Averaging {features.shape[1]:,} features in {len(self):,} cells of subject and class",
            "Check that subjects names the subjects, and not the samples.",
        )

    def _finished(self, finish: Finish, block: "Array | sparse.coo_array") -> Array:
        return finish(self._means(block))

    def _each_block(self, features: Features, step: Callable[[Any], Array]) -> list[Array]:
        """Take X some columns at a time. A sparse X is made dense only to be converted."""
        if features.is_sparse and not features.convert:
            return list(map(step, self._sparse_blocks(features)))
        return features.map(step)

    def _sparse_blocks(self, features: Features) -> Iterator[sparse.coo_array]:
        m = features.shape[1]
        width = max(1, VALUES_AT_ONCE // max(len(self), features.values.nnz // m))
        for start in range(0, m, width):
            columns = features.values[:, start : start + width].astype(float)
            columns.sum_duplicates()
            block = columns.tocoo()
            if np.isinf(block.data).any():
                i = np.isinf(block.data).argmax()
                features.refuse_infinity(block.data[i], block.row[i], start + block.col[i])
            yield block

    @cached_property
    def _adder(self) -> sparse.csr_array:
        places = self.codes[self.rows], self.rows
        return sparse.csr_array((np.ones(len(self.rows)), places), (len(self), len(self.codes)))

    def _sums(self, block: "Array | sparse.coo_array", values: Array | None = None) -> Array:
        """Return the cells' sums of a block, or of other `values` in the places that it stores."""
        if isinstance(block, np.ndarray):
            return self._adder @ (block if values is None else values)
        stored = block if values is None else sparse.coo_array((values, block.coords), block.shape)
        return (self._adder @ stored).toarray()

    def _means(self, block: "Array | sparse.coo_array") -> Array:
        """Return each cell's mean of the values that are present in each column, or NaN.

        A second step adds the mean deviation from the first result. That takes out its rounding, so
        that equal values have exactly their mean.
        """
        if isinstance(block, np.ndarray) and len(self) == len(self.rows):  # one sample in each
            return block[self.first]
        values = block if isinstance(block, np.ndarray) else block.data
        present = ~np.isnan(values)
        counts = self.sizes[:, None] - self._sums(block, 1.0 * ~present)
        with np.errstate(divide="ignore", invalid="ignore"):
            rough = self._sums(block, np.where(present, values, 0)) / counts
            if isinstance(block, np.ndarray):
                deviations = self._sums(block, np.where(present, values - rough[self.codes], 0))
            else:  # the zeros that are not stored deviate too
                own = rough[self.codes[block.row], block.col]
                deviations = self._sums(block, np.where(present, values - own, 0))
                deviations -= rough * (counts - self._sums(block, 1.0 * present))
            return rough + deviations / counts
