"""Covariates that vary within subjects, summarised as the features are."""

from collections.abc import Sequence

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.groups import indicators
from copulatest.inputs.variables import Variable
from copulatest.studies.subjects.cells import Cells, Finish

_SAME = 1e-10  # of a covariate's size: means this close differ by rounding alone
# The largest singular value of a table of pure noise is about sqrt(rows) + sqrt(columns), and
# exceeds that by this much in under 1 % of tables.
_BEYOND_CHANCE = 1.5
_SHARE_FOR_MIXES = 1 / 3  # of the degrees of freedom, where they cannot have all that they need


def summarise_covariates(
    cells: Cells, covariates: Sequence[Variable], spare_df: int, finish: Finish | None = None
) -> tuple[list[list[Variable]], str]:
    """Return each covariate's regressors for the cells, or for the rows that `finish` makes.

    Numbers are averaged, and categories become the share of each. If those would use up the
    `spare_df` of the test, only the main differences in the mix of categories are kept, and the
    sentence that is returned says so.
    """
    parts = [_summarise(cells, each, finish) for each in covariates]
    ranks = [_rank(each) for each in parts]
    mixes = [i for i, each in enumerate(covariates) if _is_mixed(cells, each)]
    if sum(ranks) < spare_df or not mixes:
        return parts, ""

    left = spare_df - sum(rank for i, rank in enumerate(ranks) if i not in mixes)
    most, sentences = max(int(_SHARE_FOR_MIXES * left / len(mixes)), 0), []
    for i in mixes:
        covariate, directions = covariates[i], _main_differences(cells.count(covariates[i]))
        parts[i] = _regressors(covariate, directions[:, :most], 1.0, finish)
        if not directions.size:
            sentences.append(
                f"The subjects have the same mix of {covariate.name!r} up to chance, so it needs "
                "no adjustment."
            )
        elif directions.shape[1] > most:
            warn(
                "many categories",
                f"The subjects differ in their mix of the {len(covariate.levels)} categories of "
                f"{covariate.title}, and are too few to adjust for all: only {most} of "
                f"{directions.shape[1]} differences are taken out. Test each cell type on its own.",
                about=covariate.title,
            )
    return parts, " ".join(sentences)


def _summarise(cells: Cells, covariate: Variable, finish: Finish | None) -> list[Variable]:
    if cells.is_constant(covariate, in_subjects=finish is not None):
        return [covariate.take(cells.first[cells.starts] if finish else cells.first)]
    if covariate.numbers is None:
        shares = cells.count(covariate) / cells.sizes[:, None]
        return _regressors(covariate, shares[:, 1:], 1.0, finish)
    # Centring saves digits, but would move an intercept, which is what one class alone can test.
    centre = covariate.numbers.mean() if cells.classes.any() else 0
    values = (covariate.numbers - centre)[covariate.codes]
    return _regressors(covariate, cells.mean_of(values)[:, None], np.abs(values).max(), finish)


def _regressors(
    covariate: Variable, means: Array, size: float, finish: Finish | None
) -> list[Variable]:
    """Make a variable of each column, unless it is 0 throughout, as the change in age may be."""
    variables = []
    for column in (finish(means) if finish and means.size else means).T:
        if np.ptp(column) <= _SAME * size:
            column = np.full(len(column), column[0] if abs(column[0]) > _SAME * size else 0)
        if column.any():
            levels, codes = np.unique(column, return_inverse=True)
            origin = covariate.factors or (covariate,)
            variables.append(
                Variable(
                    covariate.title, levels, codes, levels, name=covariate.name, factors=origin
                )
            )
    return variables


def _rank(parts: list[Variable]) -> int:
    if len(parts) < 2:
        return sum(len(each.levels) - 1 if each.numbers is None else 1 for each in parts)
    columns = np.transpose([each.levels[each.codes] for each in parts])
    return int(np.linalg.matrix_rank(columns - columns.mean(axis=0)))


def _is_mixed(cells: Cells, covariate: Variable) -> bool:
    """Return whether cells hold several categories. If each lies in one class, y is confounded."""
    if covariate.numbers is not None or cells.is_constant(covariate):
        return False
    by_class = indicators(cells.classes) @ cells.count(covariate)
    return len(by_class) == 1 or bool(np.any(np.count_nonzero(by_class, axis=0) > 1))


def _main_differences(table: Array) -> Array:
    """Return the cells' places along the directions in which their mixes differ beyond chance.

    This is the correspondence analysis of a table of cells by categories, strongest first.
    """
    table = table[:, table.any(axis=0)]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    places, sizes, _ = np.linalg.svd((table - expected) / np.sqrt(expected), full_matrices=False)
    real = sizes > np.sqrt(np.subtract(table.shape, 1)).sum() + _BEYOND_CHANCE
    places = places[:, real] / np.sqrt(table.sum(axis=1))[:, None]
    return places / np.abs(places).max(axis=0)
