"""The product of draws with a panel, at the cost of the panel's non-zeros if those are few."""

from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from copulatest._utils.validation import Array
from copulatest.inputs.groups import indicators

_MOST_FILLED = 0.2  # above this share of non-zeros, BLAS on the dense panel is faster


@dataclass(eq=False)
class Rows:
    """The left factor, one row for each draw. It is converted once for all panels."""

    values: Array
    _converted: dict[np.dtype, Array] = field(default_factory=dict)

    def transposed(self, dtype: DTypeLike) -> Array:
        """Return samples by rows in C order, which both BLAS and scipy.sparse take as it is."""
        if (key := np.dtype(dtype)) not in self._converted:
            self._converted[key] = np.ascontiguousarray(self.values.T, dtype)
        return self._converted[key]


@dataclass(frozen=True)
class SparseColumns:
    """Columns in which most samples of a class share one value: `shared[codes]`, plus `rest`."""

    rest: sparse.csr_array  # one row for each column
    classes: sparse.csr_array | None  # one row of indicators for each class
    shared: Array

    @property
    def nbytes(self) -> int:
        """The memory that is held."""
        return 2 * self.rest.data.nbytes + self.shared.nbytes


Columns: TypeAlias = Array | SparseColumns


@dataclass(frozen=True)
class Storage:
    """How prepared panels are held: in which precision, and whether they may be sparse."""

    dtype: DTypeLike
    may_be_sparse: bool = False

    def suits_sparse(self, panel: Array) -> bool:
        """Whether this panel of X should be held by its non-zeros."""
        return self.may_be_sparse and int(np.count_nonzero(panel)) <= _MOST_FILLED * panel.size

    def hold(self, values: Array, panel: Array, codes: Array) -> Columns:
        """Hold values that are the same wherever a class has a zero in `panel`."""
        if not self.suits_sparse(panel):
            return values.astype(self.dtype, copy=False)
        shared = at_zeros(values, panel, codes)
        return replace(
            self.hold_sparse(values - shared[codes]), classes=indicators(codes), shared=shared
        )

    def hold_sparse(self, values: Array) -> SparseColumns:
        """Hold values by their non-zeros."""
        return SparseColumns(sparse.csr_array(values.T, dtype=self.dtype), None, np.empty(0))


def at_zeros(values: Array, panel: Array, codes: Array) -> Array:
    """Return, for each class and column, the value where `panel` is 0; or 0 if it nowhere is."""
    shared, columns = np.zeros((codes.max() + 1, panel.shape[1])), np.arange(panel.shape[1])
    for code in range(len(shared)):
        rows = np.flatnonzero(codes == code)
        first = rows[np.argmax(panel[rows] == 0, axis=0)]
        shared[code] = np.where(panel[first, columns] == 0, values[first, columns], 0)
    return shared


def times(rows: Rows, columns: Columns) -> Array:
    """Return the product of each row with each column, in double precision."""
    if isinstance(columns, np.ndarray):
        return (rows.transposed(columns.dtype).T @ columns).astype(float, copy=False)
    left = rows.transposed(columns.rest.dtype)
    products = np.ascontiguousarray((columns.rest @ left).T, float)
    if columns.classes is not None:
        products += (columns.classes @ left).T @ columns.shared
    return products
