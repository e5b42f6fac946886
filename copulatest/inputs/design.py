"""The design of a study: what is tested, what is adjusted for, and what may be exchanged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from copulatest._memory import check_memory
from copulatest._validation import Array
from copulatest.inputs.groups import Groups
from copulatest.inputs.variables import Variable

_COLLINEAR = 1e-10  # the share of a covariate below which the others leave nothing of it
_COPIES = 6  # of the indicators of categories, while they are made orthonormal


@dataclass(frozen=True)
class Design:
    """Sample i has the value `levels[codes[i]]` of y.

    `tested[codes]` are the regressors under test: any directions among the levels, one in each
    column. `nuisance` is an orthonormal basis of what the rest of the model adds to the groups'
    means. Without groups, all samples are one.
    """

    levels: Array
    codes: Array
    tested: Array
    nuisance: Array
    groups: Groups
    y: Variable | None = None
    covariates: Sequence[Variable] = ()
    continuous: bool = False

    @property
    def flips_signs(self) -> bool:
        """Whether there is no y, so that the levels are the signs of the samples."""
        return self.y is None

    @property
    def tests_indicators(self) -> bool:
        """Whether the tested regressors are the indicators of every class but the first."""
        n_levels, rank = self.tested.shape
        return rank == n_levels - 1 and np.array_equal(self.tested, np.eye(n_levels)[:, 1:])


def sign_design(n: int) -> Design:
    """Return the design that tests the mean against 0."""
    signs, ones = np.array([-1.0, 1.0]), np.ones(n, dtype=int)
    return Design(signs, ones, signs[:, None], np.empty((n, 0)), Groups(ones - 1))


def make_design(
    y: Variable, continuous: bool, covariates: Sequence[Variable], groups: Variable | None
) -> Design:
    """Return the design that tests y, as a slope if `continuous`; refuse what has no valid test."""
    n = len(y.codes)
    if not continuous:
        check_memory(
            _COPIES * 8 * n * len(y.levels),
            f"y with {len(y.levels):,} classes in {n:,} samples",
            "If y is a measurement, pass it as numbers with test='correlation'.",
        )
    tested = (
        _slope(y.numbers) if continuous and y.numbers is not None else np.eye(len(y.levels))[:, 1:]
    )
    group_codes = np.zeros(n, dtype=int) if groups is None else groups.codes
    if groups and len(set(zip(group_codes, y.codes, strict=True))) == len(groups.levels):
        raise ValueError(
            "Each of the groups lies within one class of y, as repeated measures of a subject do. "
            "Average the samples of each group first, and test the averages."
        )
    for each in covariates:
        if each.numbers is None:
            check_memory(
                _COPIES * 8 * n * len(each.levels),
                f"{each.title}, with {len(each.levels):,} categories in {n:,} samples,",
                "Pass it as groups instead.",
            )
        if each.numbers is None and len(each.levels) == n:
            raise ValueError(
                f"{each.title} is read as categories and has another one in every sample, such as "
                f"{each.labels[0]!r}, so y is confounded with it. Convert it, or leave it out."
            )
    absorbed = Groups(group_codes)
    nuisance = _basis(absorbed, [_regressors(each) for each in covariates])
    if _is_confounded(absorbed, nuisance, tested[y.codes]):
        raise ValueError(_name_confounders(absorbed, covariates, tested[y.codes]))
    if (rank := len(absorbed) + nuisance.shape[1] + tested.shape[1]) >= n:
        raise ValueError(
            f"The {n} samples leave no degrees of freedom for the {rank} parameters of y, "
            "covariates and groups."
        )
    return Design(y.levels, y.codes, tested, nuisance, absorbed, y, covariates, continuous)


def _regressors(covariate: Variable) -> Array:
    if covariate.numbers is None:
        return _indicators(covariate.codes)
    if len(covariate.levels) == 1:
        return np.empty((len(covariate.codes), 0))
    return _slope(covariate.numbers)[covariate.codes]


def _basis(groups: Groups, regressors: Sequence[Array]) -> Array:
    """Return an orthonormal basis of what these regressors add to the groups' means."""
    n = len(groups.codes)
    centred = groups.centre(np.hstack([np.empty((n, 0)), *regressors]))
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    return axes[:, sizes > _COLLINEAR * np.sqrt(n)]


def _is_confounded(groups: Groups, nuisance: Array, tested: Array) -> bool:
    rank = np.linalg.matrix_rank(np.hstack([nuisance, groups.centre(tested)]), tol=1e-8)
    return bool(rank < nuisance.shape[1] + tested.shape[1])


def _name_confounders(groups: Groups, covariates: Sequence[Variable], tested: Array) -> str:
    """Drop every covariate without which y stays confounded, and blame those that remain."""
    blamed = list(covariates)
    for covariate in covariates:
        rest = [each for each in blamed if each is not covariate]
        if _is_confounded(groups, _basis(groups, [_regressors(each) for each in rest]), tested):
            blamed = rest
    names = " together with ".join(each.title for each in blamed) or "the groups"
    return (
        f"y is confounded with {names}: the data cannot tell their effects apart. Leave that out "
        "if it only repeats y. Otherwise the study needs samples in which the two differ."
    )


def _indicators(codes: Array) -> Array:
    return np.eye(codes.max() + 1)[codes]


def _slope(values: Array) -> Array:
    """Return numbers as one column within [-1, 1]."""
    centred = values - values.mean()
    return (centred / np.abs(centred).max())[:, None]
