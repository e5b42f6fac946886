"""What a comparison remembers of X, so that it can read some features from it again."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import withheld
from copulatest.inputs.adapters import read_features
from copulatest.inputs.adapters.field import read_cells
from copulatest.inputs.features import Features
from copulatest.inputs.featurewise import FeaturesWithY, OwnY
from copulatest.inputs.grid import Grid
from copulatest.inputs.table import Table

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
    no_features: Sequence[Hashable]
    grid: Grid | None
    probes: Array
    fingerprint: Array
    rows: Array | None = None  # that were read, if empty ones were passed over
    y: OwnY | None = None  # if each feature had its own

    @classmethod
    def of(cls, table: Table, layer: str | None) -> Self:
        """Remember a table."""
        features, y = table.features, None
        if isinstance(both := features, FeaturesWithY):
            features, y = both.alone(), both.given
        probes = _probes(features)
        columns = map(features.read, probes[:, None])  # one at a time, for memory
        fingerprint = np.hstack(list(map(_weighted_sums, columns)))
        shape = features.values.shape
        return cls(
            shape, layer, table.no_features, table.grid, probes, fingerprint, features.rows, y
        )

    def read(self, X: Any, columns: Array) -> Array:
        """Return these features of X, which must be the X that was compared."""
        wanted, places = np.unique(np.r_[columns, self.probes], return_inverse=True)
        with withheld():  # compare gave these warnings
            if self.grid:
                features, wanted = read_cells(X, self.grid, wanted), np.arange(len(wanted))
            else:
                features = read_features(X, self.layer, self.no_features)
        if features and features.shape == (
            self.shape[0],
            len(wanted) if self.grid else self.shape[1],
        ):
            values = (features if self.rows is None else features.take(self.rows)).read(wanted)
            own = _weighted_sums(values[:, places[len(columns) :]])
            if np.allclose(own, self.fingerprint, 1e-6, 1e-6 * np.abs(own).max()):
                return values[:, places[: len(columns)]]
        raise ValueError(
            "X is not the table that compare was given. Pass that one, with the same rows and "
            "columns in the same order, and before any normalisation."
        )

    def read_y(self, columns: Array) -> Array:
        """Return the y of these features, where each had its own."""
        return cast(OwnY, self.y).read(columns)[slice(None) if self.rows is None else self.rows]


def _probes(features: Features) -> Array:
    """Return a feature from each part of X, if possible one that shows the order of the rows."""

    def varies(column: int) -> bool:
        return bool(features.varies(features.read(np.array([column])))[0])

    parts = np.array_split(columns := features.at_hand(), min(_PROBED, len(columns)))
    return np.array([next(filter(varies, x[:: 1 + len(x) // _TRIES]), x[0]) for x in parts])


def _weighted_sums(values: Array) -> Array:
    return np.cos(np.arange(len(values))) / len(values) @ np.nan_to_num(values)
