"""Whether groups are what fixed effects take them for: sets of exchangeable samples."""

from collections.abc import Callable
from functools import partial

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.design import Design
from copulatest.inputs.features import Features
from copulatest.inputs.groups import indicators
from copulatest.studies.checks.reference import NEGLIGIBLE, reference_assignments, stands_out
from copulatest.studies.linear_model.least_squares import LinearModel, orthonormal, unit_residuals

_FEWEST_COMPLETE = 20  # features; with so many, those with gaps are not read
_MOST_DIRECTIONS = 8  # of an F-test, that are read
_MOST_VISITS = 50
_UNEVEN = 0.1  # the relative spread of the differences' variances that begins to matter
_EMPTY = 1e-9


def doubt_nesting(design: Design) -> None:
    """Warn if most groups hold one class, and so say nothing about the effect."""
    groups = design.groups
    cells = np.unique(groups.codes * len(design.levels) + design.codes)
    mixed = np.bincount(cells // len(design.levels)) > 1
    if 2 * mixed.sum() < len(groups):
        warn(
            "nested groups",
            f"Only {mixed.sum()} of the {len(groups)} groups hold more than one class, so the "
            f"effect is estimated from their {groups.sizes[mixed].sum()} samples alone. If the "
            "groups are subjects of one class each, check for a mislabelled sample and pass them "
            "as subjects=.",
        )


def doubt_exchange(features: Features, design: Design) -> None:
    """Warn if groups respond differently, or if some of their visits are more alike than others."""
    if design.groups.sizes.max() <= 2:  # the two of a pair are always exchangeable
        return
    residuals, present = unit_residuals(design, features.read_some())
    if (complete := present.all(axis=0)).sum() >= _FEWEST_COMPLETE:
        residuals = residuals[:, complete]
    if not residuals.size:
        return
    model = LinearModel(design)
    residuals = residuals * np.sqrt(model.df / residuals.shape[1])  # a mean square of 1 in all
    if residuals.shape[1] > len(residuals):  # both checks are sums of squares, which this keeps
        residuals = np.linalg.qr(residuals.T).R.T

    def shows(statistic: Callable[[Array], float], least: float, margin: float = 1) -> bool:
        if not (observed := statistic(design.codes)) > least:
            return False
        references = [statistic(codes) for codes in reference_assignments(design)]
        return stands_out(observed, margin * np.array(references), n_checks=2)

    # Taking out the classes' means shrinks an outlying sample by 1 / G and spreads it over its
    # class. Other assignments then see more even variances than the raw data would give them.
    shrunk = (1 - 1 / len(design.groups)) ** 2
    if shows(partial(_uneven_responses, model, residuals), NEGLIGIBLE):
        fault = "The groups respond differently to y, by more than their noise explains"
    elif shows(partial(_uneven_differences, model, residuals), _UNEVEN, 1 / shrunk):
        fault = "Within the groups some classes are more alike than others, as near visits are"
    else:
        return
    needs = design.contrast is None and len(design.levels) > 2 and not design.continuous
    warn(
        "not exchangeable",
        f"{fault}. So a group's samples are not exchangeable, and p-values can be far too small. "
        "If the groups are subjects with repeated measures, pass them as subjects= instead"
        + (", with a contrast." if needs else "."),
    )


def _uneven_responses(model: LinearModel, residuals: Array, codes: Array) -> float:
    """Return the mean square of the interaction of groups and y, over that of all residuals."""
    groups, found, expected = model.design.groups, 0.0, 0.0
    for direction in orthonormal(model.absorb(model.design.tested[codes, :_MOST_DIRECTIONS])).T:
        weights = groups.sums(direction**2)
        if (kept := weights > _EMPTY).any():
            of_residuals, of_model = (
                _about_the_mean(groups.sums(direction[:, None] * each)[kept], weights[kept])
                for each in (residuals, model.basis)
            )
            found += of_residuals
            expected += kept.sum() - 1 - of_model  # what the model leaves of these df
    return found / expected if expected > _EMPTY else np.nan


def _about_the_mean(sums: Array, weights: Array) -> float:
    return float(np.sum(sums**2 / weights[:, None]) - np.sum(sums.sum(axis=0) ** 2) / weights.sum())


def _uneven_differences(model: LinearModel, residuals: Array, codes: Array) -> float:
    """Return the relative spread of the variances of the differences between two classes.

    Each is taken across the groups that have all classes, over its value for exchangeable noise.
    """
    groups, n_classes = model.design.groups, len(model.design.levels)
    if not 3 <= n_classes <= _MOST_VISITS:
        return np.nan
    adder = indicators(groups.codes * n_classes + codes, len(groups) * n_classes)
    sizes = adder.sum(axis=1).reshape(-1, n_classes)
    if (whole := sizes.all(axis=1)).sum() < 3:
        return np.nan
    first, second = np.triu_indices(n_classes, 1)

    def squares(values: Array) -> Array:
        means = (adder @ values).reshape(*sizes.shape, -1)[whole] / sizes[whole, :, None]
        means -= means.mean(axis=0)
        gram = np.tensordot(means, means, axes=([0, 2], [0, 2]))
        return gram[first, first] + gram[second, second] - 2 * gram[first, second]

    noise = (1 - 1 / whole.sum()) * np.sum(1 / sizes[whole], axis=0)
    expected = noise[first] + noise[second] - squares(model.basis)
    ratios = squares(residuals) / np.maximum(expected, _EMPTY)
    return float(ratios.std() / max(ratios.mean(), _EMPTY))
