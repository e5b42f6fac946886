"""Features that each have their own y, in a second table or field of the same shape."""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.conventions import Decode
from copulatest.inputs.features import Features
from copulatest.inputs.lazy import Scratch, decoded, is_lazy
from copulatest.inputs.remote import Remote


class OwnY(NamedTuple):
    """The user's y as samples by features, in the order of X. Its `values` may be lazy."""

    values: Any
    decode: Decode = np.asanyarray
    name: str = ""
    units: str = ""
    masking: str = ""

    def read(self, columns: Array) -> Array:
        """Return a few columns, in all rows."""
        part = self.values[:, columns]
        return decoded(part.compute() if is_lazy(part) else part, self.decode).astype(float)


@dataclass(frozen=True, eq=False, kw_only=True)
class FeaturesWithY(Features):
    """Features that are NaN wherever their `y` is. The user's was `given`.

    If they are `stacked`, a panel has the rows of X and below them those of y.
    """

    y: Features
    given: OwnY
    stacked: bool = False

    @classmethod
    def of(cls, features: Features, given: OwnY, y: Features) -> Self:
        """Join them. Both must be at hand together, so one that Dask holds goes into a file."""
        same = {each.name: getattr(features, each.name) for each in fields(features)}
        if isinstance(features.values, Remote):
            same["values"] = features.values.in_a_file()
        same["masking"] = f"{features.masking} {given.masking}".strip()
        y = y if features.rows is None else y.take(features.rows)
        return cls(**same, y=y, given=given)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of a panel's rows and of features."""
        n, m = super().shape
        return 2 * n if self.stacked else n, m

    @property
    def is_lazy(self) -> bool:
        """Whether X or y is not in memory."""
        return isinstance(self.values, Scratch) or self.y.is_lazy

    @property
    def varying(self) -> Array:
        """Which columns vary in both."""
        return super().varying & self.y.varying

    def alone(self) -> Features:
        """Return X as it was given."""
        return Features(**{each.name: getattr(self, each.name) for each in fields(Features)})

    def take(self, rows: Array) -> Self:
        """Return both in some of the samples."""
        return replace(super().take(rows), y=self.y.take(rows))

    def only(self, kept: Array) -> Self:
        """Return the features of a mask."""
        return self if kept.all() else replace(super().only(kept), y=self.y.only(kept))

    def read(self, columns: Array) -> Array:
        """Return these columns, with NaN where either lacks a value."""
        x, y = super().read(columns), self.y.read(columns)
        missing = np.isnan(x) | np.isnan(y)
        x[missing] = y[missing] = np.nan
        return np.vstack([x, y]) if self.stacked else x

    def with_gaps(self) -> Array:
        """Return the columns that may lack a value."""
        return np.union1d(super().with_gaps(), self.y.with_gaps())


def with_own_y(features: Features) -> Features:
    """Return what a test reads: the features, with any y of their own stacked below them."""
    return replace(features, stacked=True) if isinstance(features, FeaturesWithY) else features
