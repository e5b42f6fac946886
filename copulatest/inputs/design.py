"""The design of a study: what is tested, what is adjusted for, and what may be exchanged."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from copulatest._utils.memory import check_memory
from copulatest._utils.validation import Array
from copulatest.inputs.contrasts import Contrast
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
    contrast: Contrast | None = None

    @property
    def flips_signs(self) -> bool:
        """Whether there is no y, so that the levels are the signs of the samples."""
        return self.y is None

    @property
    def effect_unit(self) -> float:
        """The effect that a tested coefficient of 1 stands for.

        The other directions v among the means have c'v = 0. So along u, the contrast is c'u.
        """
        if not self.tested.any():  # each feature brings its own regressor
            return 1.0
        if self.continuous and self.y:  # the regressor is y, scaled
            return float(np.ptp(self.tested) / np.ptp(self.y.slope_places))
        if self.contrast is None or self.y is None:
            return 1.0
        return float(self.contrast.over(self.y) @ self.tested[:, 0])

    @property
    def tests_indicators(self) -> bool:
        """Whether the tested regressors are the indicators of every class but the first."""
        n_levels, rank = self.tested.shape
        return rank == n_levels - 1 and np.array_equal(self.tested, np.eye(n_levels)[:, 1:])


def check_zero_points(covariates: Sequence[Variable]) -> None:
    """Refuse categories and dates beside an intercept, whose meaning they would leave open."""
    for each in covariates:
        if each.numbers is None or each.levels.dtype.kind not in "biuf":
            raise ValueError(
                f"Without y the mean is tested where all covariates are 0, but {each.title} holds "
                f"{each.labels[0]!r}, and has no 0. Pass it as numbers with a 0 of your choice."
            )


def sign_design(n: int, covariates: Sequence[Variable] = ()) -> Design:
    """Return the design that tests the mean against 0: where any `covariates` are 0."""
    signs, ones = np.array([-1.0, 1.0]), np.ones(n, dtype=int)
    columns = [1.0 * each.levels[each.codes, None] for each in covariates]
    nuisance = _basis([_scaled(each) for each in columns if each.any()], n)
    if _is_confounded(nuisance, np.ones((n, 1))):
        names = " together with ".join(dict.fromkeys(each.title for each in covariates))
        raise ValueError(
            f"The mean is confounded with {names}: they add up to a constant, which is what is "
            "tested. Leave out any constant column, or one of a full set of indicators."
        )
    _check_df(n, nuisance.shape[1] + 1)
    return Design(signs, ones, signs[:, None], nuisance, Groups(ones - 1), covariates=covariates)


def make_design(
    y: Variable,
    continuous: bool,
    covariates: Sequence[Variable],
    groups: Variable | None,
    contrast: Contrast | None = None,
) -> Design:
    """Return the design that tests y, as a slope if `continuous`; refuse what has no valid test."""
    n = len(y.codes)
    group_codes = np.zeros(n, dtype=int) if groups is None else groups.codes
    if groups and len(set(zip(group_codes, y.codes, strict=True))) == len(groups.levels):
        raise ValueError(
            "Each of the groups lies within one class of y, as repeated measures of a subject do. "
            "Pass them as subjects= instead. Averages of each one's samples are then tested."
        )
    _check_categories(y if not continuous else None, covariates)
    absorbed = Groups(group_codes)
    tested, others = _directions(y, continuous, contrast)

    def nuisance_of(some: Sequence[Variable]) -> Array:
        regressors = [*map(regressors_of, some), others[y.codes]]
        return _basis([absorbed.centre(each) for each in regressors if each.size], n)

    nuisance, under_test = nuisance_of(covariates), absorbed.centre(tested[y.codes])
    if _is_confounded(nuisance, under_test):
        blamed = list(covariates)
        for covariate in covariates:  # one without which y stays confounded is not to blame
            rest = [each for each in blamed if each is not covariate]
            if _is_confounded(nuisance_of(rest), under_test):
                blamed = rest
        raise ValueError(_confounded(blamed))
    _check_df(n, len(absorbed) + nuisance.shape[1] + tested.shape[1])
    return Design(
        y.levels,
        y.codes,
        tested,
        nuisance,
        absorbed,
        y=y,
        covariates=covariates,
        continuous=continuous,
        contrast=contrast,
    )


def featurewise_design(n: int, covariates: Sequence[Variable], groups: Variable | None) -> Design:
    """Return the design for features that each have their own y. Its levels are the rows.

    A regressor of zeros holds the place of theirs, and so counts in the degrees of freedom.
    """
    _check_categories(None, covariates)
    rows, absorbed = np.arange(n), Groups(np.zeros(n, int) if groups is None else groups.codes)
    nuisance = _basis([absorbed.centre(x) for x in map(regressors_of, covariates) if x.size], n)
    _check_df(n, len(absorbed) + nuisance.shape[1] + 1)
    y = Variable("y", rows, rows, 1.0 * rows)
    return Design(rows, rows, np.zeros((n, 1)), nuisance, absorbed, y, covariates, continuous=True)


def _directions(y: Variable, continuous: bool, contrast: Contrast | None) -> tuple[Array, Array]:
    """Return the directions among the levels that are tested, and those that are nuisance."""
    none = np.empty((len(y.levels), 0))
    if continuous and y.numbers is not None:
        return _slope(y.numbers), none
    if continuous and len(y.levels) > 2:  # a function tests it, and only the checks read this
        return _slope(y.places), none
    if contrast is None:
        return np.eye(len(y.levels))[:, 1:], none
    weights = _scaled(contrast.over(y))
    return weights[:, None], null_space([weights, np.ones(len(weights))])


def _check_categories(classes: Variable | None, covariates: Sequence[Variable]) -> None:
    if classes:
        n = len(classes.codes)
        check_memory(
            _COPIES * 8 * n * len(classes.levels),
            f"y with {len(classes.levels):,} classes in {n:,} samples",
            "If y is a measurement, pass it as numbers with test='correlation'.",
        )
    for each in (each for each in covariates if each.numbers is None):
        n = len(each.codes)
        check_memory(
            _COPIES * 8 * n * len(each.levels),
            f"{each.title}, with {len(each.levels):,} categories in {n:,} samples,",
            "Pass it as groups instead.",
        )
        if len(each.levels) == n:
            raise ValueError(
                f"{each.title} is read as categories and has another one in every sample, such as "
                f"{each.labels[0]!r}, so y is confounded with it. Convert it, or leave it out."
            )


def _check_df(n: int, rank: int) -> None:
    if rank >= n:
        raise ValueError(
            f"The {n} samples leave no degrees of freedom for the {rank} parameters of y, "
            "covariates and groups."
        )


def regressors_of(covariate: Variable) -> Array:
    """Return the indicators of categories, or numbers as one column within [-1, 1]."""
    if covariate.numbers is None:
        return _indicators(covariate.codes)
    if len(covariate.levels) == 1:
        return np.empty((len(covariate.codes), 0))
    return _slope(covariate.numbers)[covariate.codes]


def _basis(regressors: Sequence[Array], n: int) -> Array:
    """Return an orthonormal basis of these regressors, whose values are at most about 1."""
    axes, sizes, _ = np.linalg.svd(np.hstack([np.empty((n, 0)), *regressors]), full_matrices=False)
    return axes[:, sizes > _COLLINEAR * np.sqrt(n)]


def _is_confounded(nuisance: Array, tested: Array) -> bool:
    rank = np.linalg.matrix_rank(np.hstack([nuisance, tested]), tol=1e-8)
    return bool(rank < nuisance.shape[1] + tested.shape[1])


def _confounded(covariates: Sequence[Variable]) -> str:
    names = " together with ".join(dict.fromkeys(each.title for each in covariates))
    return (
        f"y is confounded with {names or 'the groups'}: the data cannot tell their effects apart. "
        "Leave that out if it only repeats y. Otherwise the study needs samples in which the two "
        "differ."
    )


def _indicators(codes: Array) -> Array:
    return np.eye(codes.max() + 1)[codes]


def _slope(values: Array) -> Array:
    """Return numbers as one column within [-1, 1]."""
    return _scaled(values - values.mean())[:, None]


def _scaled(values: Array) -> Array:
    return values / np.abs(values).max()
