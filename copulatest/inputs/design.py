"""The design of a study: what is tested, what is adjusted for, and what may be exchanged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from copulatest._validation import Array
from copulatest.inputs.variables import Variable


@dataclass(frozen=True)
class Design:
    """Sample i has the value `levels[codes[i]]` of y and lies in `groups[i]`.

    `contrasts[codes]` are the regressors under test, and `nuisance` is an orthonormal basis of
    the others. A design without y `flips_signs`: its levels are the signs of the samples.
    """

    levels: Array
    codes: Array
    contrasts: Array
    nuisance: Array
    groups: Array
    continuous: bool = False
    flips_signs: bool = False


def sign_design(n: int) -> Design:
    """Return the design that tests the mean against 0."""
    signs, ones = np.array([-1.0, 1.0]), np.ones(n, dtype=int)
    return Design(signs, ones, signs[:, None], np.empty((n, 0)), ones, flips_signs=True)


def make_design(
    y: Variable, continuous: bool, covariates: Sequence[Variable], groups: Variable | None
) -> Design:
    """Return the design that tests y, as a slope if `continuous`; refuse what has no valid test."""
    n = len(y.codes)
    contrasts = _slope(y) if continuous and y.numeric else np.eye(len(y.levels))[:, 1:]
    group_codes = np.zeros(n, dtype=int) if groups is None else groups.codes
    if groups and len(set(zip(group_codes, y.codes, strict=True))) == len(groups.levels):
        raise ValueError(
            "Each of the groups lies within one class of y, as repeated measures of a subject do. "
            "Average the samples of each group first, and test the averages."
        )
    regressors = [
        _slope(each)[each.codes] if each.numeric else _indicators(each.codes)
        for each in covariates
        if not each.numeric or len(each.levels) > 1
    ]
    nuisance = orth(np.hstack([_indicators(group_codes), *regressors]), 1e-10)
    _check_rank(nuisance, contrasts[y.codes])
    return Design(y.levels, y.codes, contrasts, nuisance, group_codes, continuous)


def _check_rank(nuisance: Array, tested: Array) -> None:
    rank = np.linalg.matrix_rank(np.hstack([nuisance, tested]), tol=1e-8)
    if rank < nuisance.shape[1] + tested.shape[1]:
        raise ValueError("y is confounded with the covariates or groups, so it cannot be tested.")
    if rank >= len(tested):
        raise ValueError(
            f"The {len(tested)} samples leave no degrees of freedom for the {rank} parameters of "
            "y, covariates and groups."
        )


def _indicators(codes: Array) -> Array:
    return np.eye(codes.max() + 1)[codes]


def _slope(variable: Variable) -> Array:
    """Return the levels as one column within [-1, 1]."""
    values = variable.levels.astype(float)
    centred = values - values.mean()
    return (centred / np.abs(centred).max())[:, None]
