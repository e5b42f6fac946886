"""What a comparison remembers of X, so that it can read some features from it again."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from copulatest._validation import Array
from copulatest._warnings import withheld
from copulatest.comparison.table import Table, features_of
from copulatest.inputs.containers import is_data_array
from copulatest.inputs.features import Features
from copulatest.inputs.grid import Grid

_PROBED = 16  # features, by which X is known again
_TRIES = 50  # for each of them, to find one that is not land or all zeros


@dataclass(frozen=True, eq=False)
class Source:
    """X had this `shape`, once the columns that are `no_features` were taken out.

    The `fingerprint` is a weighted sum of each of the `probes`. It changes if rows are reordered
    or values transformed, which would give a wrong picture without any other sign.
    """

    shape: tuple[int, int]
    layer: str | None
    no_features: list[Hashable]
    grid: Grid | None
    probes: Array
    fingerprint: Array

    @classmethod
    def of(cls, table: Table, layer: str | None) -> Self:
        """Remember a table."""
        features = table.features
        probes = _probes(features)
        columns = map(features.read, probes[:, None])  # one at a time, for memory
        fingerprint = np.hstack(list(map(_weighted_sums, columns)))
        return cls(features.shape, layer, table.no_features, table.grid, probes, fingerprint)

    def read(self, X: Any, columns: Array) -> Array:
        """Return these features of X, which must be the X that was compared."""
        wanted, places = np.unique(np.r_[columns, self.probes], return_inverse=True)
        if self.grid:
            values = Features(_cells(X, self.grid, wanted)).read(np.arange(len(wanted)))
        else:
            with withheld():  # compare gave these warnings
                features = features_of(X, self.no_features, self.layer)
            values = features.read(wanted) if features.shape == self.shape else np.empty((0, 0))
        if len(values) == self.shape[0]:
            own = _weighted_sums(values[:, places[len(columns) :]])
            if np.allclose(own, self.fingerprint, 1e-6, 1e-6 * np.abs(own).max()):
                return values[:, places[: len(columns)]]
        raise _another_table()


def _cells(X: Any, grid: Grid, columns: Array) -> Array:
    """Return some cells of a field, without loading the others."""
    places = np.unravel_index(columns, grid.shape)
    if is_data_array(X) and tuple(map(X.sizes.get, grid.dims)) == grid.shape:
        cells = {
            dim: type(X)(own, dims="_cell") for dim, own in zip(grid.dims, places, strict=True)
        }
        return X.isel(cells).transpose(..., "_cell").to_numpy()
    if np.shape(X)[1:] != grid.shape:
        raise _another_table()
    series = [X[(slice(None), *place)] for place in zip(*places, strict=True)]
    return np.ma.column_stack([np.asanyarray(each) for each in series])


def _probes(features: Features) -> Array:
    """Return a feature from each part of X, if possible one that shows the order of the rows."""

    def varies(column: int) -> bool:
        return bool(features.varies(features.read(np.array([column])))[0])

    parts = np.array_split(np.arange(m := features.shape[1]), min(_PROBED, m))
    return np.array([next(filter(varies, x[:: 1 + len(x) // _TRIES]), x[0]) for x in parts])


def _weighted_sums(values: Array) -> Array:
    return np.cos(np.arange(len(values))) / len(values) @ np.nan_to_num(values)


def _another_table() -> ValueError:
    return ValueError(
        "X is not the table that compare was given. Pass that one, with the same rows and columns "
        "in the same order, and before any normalisation."
    )
