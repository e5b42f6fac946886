"""Subjects that each have a series in time, such as the members of an ensemble.

A covariate or group that changes with time is often the same for all subjects, as the month is. So
it cannot be adjusted for between them, and is fitted in each subject's own series instead.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import make_design, regressors_of, sign_design
from copulatest.inputs.groups import Groups, indicators
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable
from copulatest.studies.checks.members import (
    doubt_coverage,
    doubt_cycle,
    doubt_few_subjects,
    doubt_shared_variability,
    doubt_short_series,
)
from copulatest.studies.subjects.cells import Cells
from copulatest.studies.subjects.designs import reduce_to_subjects
from copulatest.studies.subjects.units import Units
from copulatest.studies.time_series.stand_ins import patterns

_COLLINEAR = 1e-9


def reduce_series(units: Units, *, continuous: bool) -> Units:
    """Reduce each subject's series to its own effect, adjusted for what changes within it."""
    samples, subjects = units.samples, cast(Variable, units.samples.subjects)
    cells = Cells.of(subjects, None if continuous else samples.y)
    within = [each for each in samples.covariates if not cells.is_constant(each)]
    groups = samples.groups
    groups = groups if groups and not cells.is_constant(groups, in_subjects=True) else None
    own = replace(samples, covariates=within, groups=groups)
    has_cycle = doubt_cycle(replace(units, samples=own), continuous)
    doubt_short_series(subjects, samples.y if continuous else None)
    compared = _compared_classes(units)
    adjust: Callable[[Array], Array] = np.asarray
    if within or groups:
        between = [each for each in samples.covariates if cells.is_constant(each)]
        rest = replace(samples, covariates=between, groups=None if groups else samples.groups)
        adjust = _Adjustment.of(own, continuous, compared)
        units = replace(units, features=units.features.converted(adjust), samples=rest)
    if compared is not None:
        doubt_coverage(samples, compared, adjust)
    elif not has_cycle:
        doubt_shared_variability(units.features, samples)
    units = reduce_to_subjects(units, subjects, continuous=continuous)
    doubt_few_subjects(units, continuous)
    named = [replace(groups, numbers=None, name="groups")] if groups else []
    return replace(units, adjusted=[*units.adjusted, *within, *named])


def _compared_classes(units: Units) -> Array | None:
    """Return which levels of y are compared, if each subject has one, such as its experiment."""
    y, subjects = units.samples.y, cast(Variable, units.samples.subjects)
    if y is None or len(Cells.of(subjects, y)) > len(subjects.levels):
        return None
    return units.contrast.over(y) != 0 if units.contrast else np.ones(len(y.levels), bool)


@dataclass(frozen=True)
class _SharedGroups:
    """Sets subjects of different classes side by side, in the groups that all those classes have.

    A *cell* holds the rows of one subject in one group. The arrays give each row's cell, and each
    cell's subject, class and group.
    """

    cells: Array
    subjects: Array
    classes: Array
    groups: Array
    compared: Array

    @classmethod
    def of(cls, samples: Samples, compared: Array) -> Self:
        codes = [
            cast(Variable, each).codes for each in (samples.subjects, samples.y, samples.groups)
        ]
        (subjects, classes, groups), cells = np.unique(codes, axis=1, return_inverse=True)
        shared = cls(cells.ravel(), subjects, classes, groups, compared)
        if np.isnan(shared(np.zeros((samples.n, 1)))).all():
            raise ValueError(
                "No group holds samples of all the classes of y, so they cannot be compared within "
                "groups. Compare classes that cover the same times, with contrast=(a, b)."
            )
        return shared

    def __call__(self, panel: Array) -> Array:
        """Replace each row by its subject's mean over those groups, less what each group adds."""
        means, n_groups = _means(self.cells, panel), self.groups.max() + 1
        of_classes = _means(
            self.classes * n_groups + self.groups, means, len(self.compared) * n_groups
        )
        levels = of_classes.reshape(-1, n_groups, panel.shape[1])[self.compared].mean(axis=0)
        levels -= _means(np.zeros(n_groups, int), levels)  # NaN where a class lacks the group
        return _means(self.subjects, means - levels[self.groups])[self.subjects[self.cells]]


def _means(codes: Array, values: Array, size: int | None = None) -> Array:
    """Return the mean of the values that are present for each code, or NaN."""
    add_up, present = indicators(codes, size), ~np.isnan(values)
    counts = add_up @ present
    return add_up @ np.where(present, values, 0) / np.where(counts, counts, np.nan)


@dataclass(frozen=True)
class _Adjustment:
    """Takes the fitted covariates and groups out of each subject's rows of a panel."""

    subjects: list[Array]
    tested: Array
    covariates: Array
    groups: Array
    shared: _SharedGroups | None  # if the subjects' means are compared within groups

    @classmethod
    def of(cls, samples: Samples, continuous: bool, compared: Array | None) -> Self:
        y, n = samples.y, samples.n
        if y is None:  # the mean is tested where the covariates are 0
            tested, covariates = np.empty((n, 0)), sign_design(n, samples.covariates).nuisance
            covariates = covariates * np.sqrt(n)
        else:
            make_design(y, continuous, samples.covariates, samples.groups)  # refuses confounding
            tested = regressors_of(y if continuous else replace(y, numbers=None))
            covariates = np.hstack([np.empty((n, 0)), *map(regressors_of, samples.covariates)])
            covariates -= covariates.mean(axis=0)
        groups = samples.groups.codes if samples.groups else np.zeros(n, int)
        shared = (
            _SharedGroups.of(samples, compared) if samples.groups and compared is not None else None
        )
        subjects = Groups(cast(Variable, samples.subjects).codes).members
        return cls(subjects, tested, covariates, groups, shared)

    def __call__(self, panel: Array) -> Array:
        for rows in self.subjects:
            for present, columns in patterns(~np.isnan(panel[rows])):
                if present.any():
                    place = np.ix_(rows[present], columns)
                    panel[place] -= self._fitted(rows[present], panel[place])
        return self.shared(panel) if self.shared else panel

    def _fitted(self, rows: Array, values: Array) -> Array | float:
        """Return their part of the values by least squares; NaN if that leaves the effect open."""
        tested, covariates = self.tested[rows], self.covariates[rows]
        groups = Groups(np.unique(self.groups[rows], return_inverse=True)[1])
        model, k = groups.centre(np.hstack([tested, covariates])), tested.shape[1]
        if n_tested := _rank(tested - tested[0]):
            is_open = _rank(model) - _rank(model[:, k:]) < n_tested
        else:  # the subject's mean is tested
            is_open = _rank(covariates - covariates[0]) < _rank(covariates)
        if is_open:
            return np.nan
        values = values - values[0]  # so that a constant stays exactly as it is
        slopes = np.linalg.pinv(model, _COLLINEAR) @ values
        of_covariates = covariates @ slopes[k:]
        if self.shared:
            return of_covariates
        means = groups.sums(values - tested @ slopes[:k] - of_covariates) / groups.sizes[:, None]
        return of_covariates + (means - means.mean(axis=0))[groups.codes]


def _rank(matrix: Array) -> int:
    return int(np.linalg.matrix_rank(matrix, _COLLINEAR)) if matrix.size else 0
