"""The design of a study: what is tested, what is adjusted for, and what may be exchanged."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.linalg import orth

from copulatest._validation import Array, check_option, is_pandas

TESTS = ("auto", "t", "welch", "f", "wilcoxon", "correlation", "one-sample")


@dataclass(frozen=True)
class Design:
    """Sample i has the value `levels[codes[i]]` of y and lies in `blocks[i]`.

    `contrasts[codes]` are the regressors under test, and `nuisance` is an orthonormal basis of
    the others.
    """

    test: Any
    continuous: bool
    levels: Array
    codes: Array
    contrasts: Array
    nuisance: Array
    blocks: Array


def make_design(n: int, y: Any, test: Any, covariates: Any, groups: Any) -> Design:
    """Check the user's design, and refuse what cannot be tested validly."""
    if n < 2:
        raise ValueError(f"X needs at least 2 samples, got {n} sample.")
    if not callable(test):
        check_option(test, "test", TESTS)
    if test == "one-sample" or (y is None and test == "auto"):
        if y is not None:
            raise ValueError("test='one-sample' tests the mean against 0, so it takes no y.")
        _refuse_adjustment("one-sample", covariates, groups)
        signs, ones = np.array([-1.0, 1.0]), np.ones(n, dtype=int)
        return Design("one-sample", False, signs, ones, signs[:, None], np.empty((n, 0)), ones)
    if y is None:
        raise ValueError(f"test={test!r} requires y to be passed, but the target y is None.")

    levels, codes = _encode(y, "y", n)
    if len(levels) < 2:
        raise ValueError(f"y needs at least two classes, got one class only: {levels[0]!r}.")
    numeric = _is_numeric(y, levels)
    # Whole numbers are classes, unless there are so many that most samples stand alone.
    continuous = numeric and len(levels) > 2
    continuous = continuous and (len(levels) > n / 2 or any(level % 1 for level in levels))
    if test == "auto":
        test = "correlation" if continuous else "t" if len(levels) == 2 else "f"
    if not callable(test):
        continuous = test == "correlation"
    _check_classes(test, levels, codes, numeric)
    if test not in ("t", "f", "correlation"):
        _refuse_adjustment(test, covariates, groups)

    contrasts = np.eye(len(levels))[:, 1:] if not continuous else np.arange(2.0)[:, None]
    if continuous and numeric:
        contrasts = _standardise(levels.astype(float))[:, None]
    blocks = np.zeros(n, dtype=int) if groups is None else _encode(groups, "groups", n)[1]
    if groups is not None and len(set(zip(blocks, codes, strict=True))) == blocks.max() + 1:
        raise ValueError(
            "Each of the groups lies within one class of y, as repeated measures of a subject do. "
            "Average the samples of each group first, and test the averages."
        )
    nuisance = orth(np.hstack([_dummies(blocks), *_covariate_columns(covariates, n)]), 1e-10)
    rank = np.linalg.matrix_rank(np.hstack([nuisance, contrasts[codes]]), tol=1e-8)
    if rank < nuisance.shape[1] + contrasts.shape[1]:
        raise ValueError("y is confounded with the covariates or groups, so it cannot be tested.")
    if rank >= n:
        raise ValueError(
            f"The {n} samples leave no degrees of freedom for the {rank} parameters of y, "
            "covariates and groups."
        )
    return Design(test, continuous, levels, codes, contrasts, nuisance, blocks)


def _check_classes(test: Any, levels: Array, codes: Array, numeric: bool) -> None:
    if test in ("t", "welch", "wilcoxon") and len(levels) != 2:
        raise ValueError(f"test={test!r} needs two classes, but y has {len(levels)}. Use 'f'.")
    if test == "correlation" and not numeric and len(levels) > 2:
        raise ValueError(f"test='correlation' needs a numeric y, but y holds {levels[0]!r}.")
    if test == "welch" and (sizes := np.bincount(codes)).min() < 2:
        raise ValueError(
            f"test='welch' needs two samples in each class, but class "
            f"{levels.tolist()[sizes.argmin()]!r} has one."
        )


def _refuse_adjustment(test: Any, covariates: Any, groups: Any) -> None:
    for name, value in (("covariates", covariates), ("groups", groups)):
        if value is not None:
            raise ValueError(
                f"test={test!r} cannot take {name} into account. "
                "Only 't', 'f' and 'correlation' can."
            )


def _encode(data: Any, name: str, n: int) -> tuple[Array, Array]:
    """Return the sorted distinct values of a vector, and each sample's place among them."""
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
        return np.unique(values, return_inverse=True)
    except TypeError as error:
        raise ValueError(f"{name} mixes values that cannot be ordered: {error}") from error


def _is_numeric(data: Any, levels: Array) -> bool:
    return levels.dtype.kind in "biuf" and str(getattr(data, "dtype", "")) != "category"


def _covariate_columns(covariates: Any, n: int) -> list[Array]:
    if covariates is None:
        return []
    if is_pandas(covariates) and covariates.ndim == 2:
        columns = list(covariates.items())
    elif hasattr(covariates, "columns"):
        columns = [(name, covariates[name]) for name in covariates.columns]
    elif np.ndim(covariates) == 2:
        columns = list(enumerate(np.array(covariates, dtype=object).T))
    else:
        columns = [(0, covariates)]
    regressors = []
    for name, column in columns:
        levels, codes = _encode(column, f"column {name!r} of covariates", n)
        if levels.dtype.kind in "mM":
            levels = levels.astype(np.int64)
        if not _is_numeric(column, levels):
            regressors.append(_dummies(codes))
        elif len(levels) > 1:
            regressors.append(_standardise(levels.astype(float))[codes, None])
    return regressors


def _dummies(codes: Array) -> Array:
    return np.eye(codes.max() + 1)[codes]


def _standardise(values: Array) -> Array:
    centred = values - values.mean()
    return centred / np.abs(centred).max()
