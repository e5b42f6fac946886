"""Statistics with their correlation matrix, matched by name and checked."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.containers import column_labels, has_names, is_series
from copulatest._utils.validation import Array, as_floats, first_position, is_pandas
from copulatest.inputs.labels import places_of

_ROUNDING = 5e-4 * (1 + 1e-6)  # of an entry that was printed with three digits


def read_statistics(statistic: ArrayLike, correlation: ArrayLike) -> tuple[Array, Array, object]:
    """Return the statistics, their correlations in the same order, and which has their labels."""
    values, matrix = as_floats(statistic, "statistic"), as_floats(correlation, "correlation")
    if values.ndim != 1 or not values.size:
        raise ValueError(f"statistic must be a vector that is not empty, got shape {values.shape}.")
    if np.isinf(values).any():
        raise ValueError(f"statistic holds infinity at place {np.isinf(values).argmax()}.")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"correlation must be a square matrix, got shape {matrix.shape}.")

    own = column_labels(statistic) if is_series(statistic) else None
    columns = column_labels(correlation)
    if columns is not None and is_pandas(correlation) and has_names(correlation.iloc[:, 0]):
        matrix = matrix[
            places_of(list(columns), list(correlation.index), "the rows of correlation")
        ]
    if own is not None and columns is not None:
        named = has_names(statistic) and has_names(correlation)
        if named or set(own) == set(columns):
            places = places_of(list(own), list(columns), "correlation")
            matrix = matrix[np.ix_(places, places)]
    if len(matrix) != len(values):
        raise ValueError(
            f"There are {len(values)} statistics, but correlation has shape {matrix.shape}."
        )
    labelled = statistic if has_names(statistic) or columns is None else correlation
    return values.copy(), matrix, labelled


def correlation_root(matrix: Array, names: Sequence[object]) -> Array:
    """Return R with unit rows and R R' = `matrix` up to its rounding, also if singular."""
    if (odd := ~np.isfinite(matrix)).any():
        row, column = first_position(odd)
        raise ValueError(
            f"correlation holds {matrix[row, column]} for {names[row]!r} and {names[column]!r}."
        )
    if (odd := np.abs(matrix - matrix.T) > 2 * _ROUNDING).any():
        row, column = first_position(odd)
        raise ValueError(
            f"correlation is not symmetric: for {names[row]!r} and {names[column]!r} it holds "
            f"{matrix[row, column]:.4g} and {matrix[column, row]:.4g}."
        )
    if (odd := np.abs(np.diag(matrix) - 1) > 2 * _ROUNDING).any():
        raise ValueError(
            f"correlation has no unit diagonal: for {names[odd.argmax()]!r} it holds "
            f"{np.diag(matrix)[odd.argmax()]:.4g}. Divide a covariance by the standard deviations."
        )
    sizes, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    # Rounding can lower v'Cv by this much at the most.
    if np.any(sizes < -_ROUNDING * np.abs(axes).sum(axis=0) ** 2):
        raise ValueError(
            f"correlation is not positive semi-definite: its lowest eigenvalue is {sizes[0]:.3g}, "
            "which rounding cannot explain. Were its entries estimated on different samples?"
        )
    root = axes[:, sizes > 0] * np.sqrt(sizes[sizes > 0])
    return root / np.linalg.norm(root, axis=1, keepdims=True)
