"""What `compare` reads: the features, and the variables that describe the samples."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from copulatest._utils.containers import Matrix, is_frame
from copulatest._utils.validation import Array
from copulatest.inputs.doubts import doubt_indexes, doubt_spelling
from copulatest.inputs.features import Features
from copulatest.inputs.grid import Grid
from copulatest.inputs.samples import Samples, rows_with_values
from copulatest.inputs.variables import Variable, read_variable


class Table(NamedTuple):
    """The features, the samples' variables, and `by`, which splits them. A field has a `grid`.

    `described` has the columns that tell of the samples, and those of a frame are `no_features`.
    """

    features: Features
    samples: Samples
    by: Variable | None
    described: Mapping[Hashable, Array]
    grid: Grid | None = None
    no_features: Sequence[Hashable] = ()

    def without_empty_steps(self) -> Self:
        """Return the table without the time steps at which no feature has a value."""
        if (rows := rows_with_values(self.features, self.samples)) is None:
            return self
        return self._replace(
            features=self.features.take(rows),
            samples=self.samples.take(rows),
            by=self.by and self.by.take(rows),
            described={name: values[rows] for name, values in self.described.items()},
        )


def make_table(
    X: Matrix, features: Features, design: Mapping[str, Any], described: Mapping[Hashable, Any]
) -> Table:
    """Check the arguments of a `design` that holds values, and no names any more."""
    for argument, value in design.items():
        if isinstance(value, str | int):
            raise ValueError(
                f"{argument}={value!r} names a column, but only a data frame or an AnnData has "
                "named columns. Pass the values themselves."
            )
    doubt_indexes(X=X, **design)
    samples, by = Samples.read(features, **{k: v for k, v in design.items() if k != "by"}), None
    if (levels := design["by"]) is not None:
        name = levels.columns[0] if is_frame(levels) else getattr(levels, "name", None)
        by = read_variable(levels, "by", samples.n, name)
        doubt_spelling(by, "level")
    return Table(features, samples, by, {name: np.asarray(x) for name, x in described.items()})
