"""One value for each sample: y, the groups, or a covariate."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from copulatest._validation import Array, is_pandas
from copulatest.inputs.containers import Matrix, is_frame


@dataclass(frozen=True)
class Variable:
    """Sample i has the value `levels[codes[i]]`. Only `numeric` levels can carry a slope."""

    levels: Array
    codes: Array
    numeric: bool

    @property
    def sizes(self) -> Array:
        """The number of samples at each level."""
        return np.bincount(self.codes)


def read_variable(data: ArrayLike, name: str, n: int) -> Variable:
    """Check a vector of `n` values, and sort its distinct ones."""
    import pandas as pd

    values = np.array(data, dtype=object) if isinstance(data, list | tuple) else np.asarray(data)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, got shape {values.shape}.")
    if len(values) != n:
        raise ValueError(f"X has {n} samples, but {name} has {len(values)}.")
    if (missing := pd.isna(values)).any():
        raise ValueError(f"{name} is missing (NaN) in row {missing.argmax()}.")
    if values.dtype == object and all(isinstance(value, Real) for value in values):
        values = np.array(values.tolist())
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(f"{name} holds infinity in row {np.isinf(values).argmax()}.")
    try:
        levels, codes = np.unique(values, return_inverse=True)
    except TypeError as error:
        raise ValueError(f"{name} mixes values that cannot be ordered: {error}") from error
    numeric = levels.dtype.kind in "biuf" and str(getattr(data, "dtype", "")) != "category"
    return Variable(levels, codes, numeric)


def read_covariates(covariates: Matrix | None, n: int) -> list[Variable]:
    """Check each column of the covariates."""
    if covariates is None:
        return []
    if is_frame(covariates) and is_pandas(covariates):
        columns = list(covariates.items())
    elif is_frame(covariates):
        columns = [(name, covariates[name]) for name in covariates.columns]
    elif np.ndim(covariates) == 2:
        columns = list(enumerate(np.array(covariates, dtype=object).T))
    else:
        columns = [(0, covariates)]
    variables = [read_variable(data, f"column {name!r} of covariates", n) for name, data in columns]
    return [
        Variable(each.levels.astype(np.int64), each.codes, True)
        if each.levels.dtype.kind in "mM"
        else each
        for each in variables
    ]
