"""Subjects that each have a series in time, such as the members of an ensemble.

A covariate or group that changes with time is often the same for all subjects, as the month is. So
it cannot be adjusted for between them, and is fitted in each subject's own series instead.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_some
from copulatest.inputs.design import make_design, regressors_of, sign_design
from copulatest.inputs.groups import Groups
from copulatest.inputs.samples import Samples
from copulatest.inputs.times import is_dated
from copulatest.inputs.variables import Variable
from copulatest.studies.checks.row_order import doubt_yearly_cycle
from copulatest.studies.subjects.cells import Cells
from copulatest.studies.subjects.designs import reduce_to_subjects
from copulatest.studies.subjects.units import Units
from copulatest.studies.time_series.stand_ins import patterns

_FEWEST_SUBJECTS = 4
_NOISIER = 1.5  # the variance of the mean effect, over that if all series were of the usual length
_COLLINEAR = 1e-9


def reduce_series(units: Units, *, continuous: bool) -> Units:
    """Reduce each subject's series to its own effect, adjusted for what changes within it."""
    samples, subjects = units.samples, cast(Variable, units.samples.subjects)
    cells = Cells.of(subjects, None if continuous else samples.y)
    within = [each for each in samples.covariates if not cells.is_constant(each)]
    groups = samples.groups
    groups = groups if groups and not cells.is_constant(groups, in_subjects=True) else None
    own = replace(samples, covariates=within, groups=groups)
    _doubt_cycle(replace(units, samples=own), continuous)
    _doubt_short_series(subjects, samples.y if continuous else None)
    if within or groups:
        between = [each for each in samples.covariates if cells.is_constant(each)]
        rest = replace(samples, covariates=between, groups=None if groups else samples.groups)
        adjusted = units.features.converted(_Adjustment.of(own, continuous))
        units = replace(units, features=adjusted, samples=rest)
    units = reduce_to_subjects(units, subjects, continuous=continuous)
    _doubt_few_subjects(units, continuous)
    named = [replace(groups, numbers=None, name="groups")] if groups else []
    return replace(units, adjusted=[*units.adjusted, *within, *named])


@dataclass(frozen=True)
class _Adjustment:
    """Takes the fitted covariates and groups out of each subject's rows of a panel."""

    subjects: list[Array]
    tested: Array
    covariates: Array
    groups: Array

    @classmethod
    def of(cls, samples: Samples, continuous: bool) -> "_Adjustment":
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
        return cls(
            Groups(cast(Variable, samples.subjects).codes).members, tested, covariates, groups
        )

    def __call__(self, panel: Array) -> Array:
        for rows in self.subjects:
            for present, columns in patterns(~np.isnan(panel[rows])):
                if present.any():
                    place = np.ix_(rows[present], columns)
                    panel[place] -= self._fitted(rows[present], panel[place])
        return panel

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
        means = groups.sums(values - tested @ slopes[:k] - of_covariates) / groups.sizes[:, None]
        return of_covariates + (means - means.mean(axis=0))[groups.codes]


def _rank(matrix: Array) -> int:
    return int(np.linalg.matrix_rank(matrix, _COLLINEAR)) if matrix.size else 0


def _doubt_few_subjects(units: Units, continuous: bool) -> None:
    """Each class beyond the first takes a degree of freedom, so two against two are too few."""
    fewest, y = _FEWEST_SUBJECTS, units.samples.y
    if y and units.summary != "pairs":
        fewest += 1 if continuous else len(y.levels) - 1
    if units.n_subjects < fewest:
        warn(
            "few subjects",
            f"There are only {units.n_subjects} subjects. With fewer than {fewest}, this test "
            "misses even large effects, and reports false ones too often. Average them into one "
            "series, as with X.mean('member'), and pass time without subjects. For two "
            "experiments, test the difference of their means against 0, with y=None.",
        )


def _doubt_short_series(subjects: Variable, y: Variable | None) -> None:
    """Warn of subjects whose effect is so noisy that it rules the variance of the mean."""
    groups = Groups(subjects.codes)
    precisions = groups.sums(groups.centre(y.places[y.codes]) ** 2) if y else groups.sizes
    if not (used := np.flatnonzero(precisions > 1e-12 * precisions.max())).size:
        return
    noise = np.median(precisions[used]) / precisions[used]
    if noise.mean() > _NOISIER:
        names = [subjects.labels[code] for code in used[noise > noise.mean()]]
        warn(
            "short series",
            f"These subjects have far shorter series than the others: {list_some(names)}. Their "
            "effects are so noisy that they hide real ones. Leave them out, or cut all series to "
            "the same times.",
        )


def _doubt_cycle(units: Units, continuous: bool) -> None:
    """Look at the longest series. A cycle tilts all subjects alike, so it passes for an effect."""
    subjects = cast(Variable, units.samples.subjects)
    rows = np.flatnonzero(subjects.codes == subjects.sizes.argmax())
    own = units.samples.take(rows)
    if own.y and len(own.y.levels) > 1 and own.time and is_dated(own.time):
        panel = units.features.read_some(np.flatnonzero(units.features.varying))[rows]
        with suppress(ValueError):  # one subject may be too short for a design of its own
            design = make_design(own.y, continuous, own.covariates, own.groups)
            doubt_yearly_cycle(design, panel, own.time)
