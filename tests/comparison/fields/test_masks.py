"""Cells that cannot be tested have no say in the results of the others."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import copulatest as ct
from tests.fitting import said

rng, T = np.random.default_rng(0), np.arange(40)
LATE, PLACES = T >= 30, np.sort(rng.permutation(90 * 120)[:150])
CELLS = rng.normal(size=(40, 150)) + 0.5 * rng.normal(size=(40, 1))
CELLS[:, :30] += 0.1 * T[:, None]
CELLS[:3, 140:] = np.nan
SKEWED = rng.lognormal(size=(40, 150)) - np.exp(0.5)


def in_a_grid(cells, land):
    field = np.full((40, 90 * 120), np.nan if land == "two values" else land)
    if land == "two values":
        field[:2, ::7] = [[1], [2]]
    field[:, PLACES] = cells
    return field.reshape(40, 90, 120)


@pytest.mark.parametrize("land", [np.nan, 0.0, "two values"])
@pytest.mark.parametrize(
    ("cells", "y", "options"),
    [
        (CELLS, T, {"time": T}),
        (SKEWED, None, {"time": T}),
        (SKEWED, None, {}),
        (CELLS * (1 + 3 * LATE[:, None]), LATE, {}),
        (CELLS, T % 3, {"reference": 0}),
        (CELLS, T % 2, {"subjects": T // 4, "min_effect": 0.1}),
    ],
)
def test_a_masked_field_gives_exactly_what_the_cropped_one_gives(cells, y, options, land):
    if land == "two values" and y is None and not options:
        land = -1.0  # two values are enough for a plain mean
    (cropped, warnings), (masked, more) = (
        said(ct.compare, X, y, n_permutations=100, **options)
        for X in (cells, in_a_grid(cells, land))
    )
    columns = ["effect", "ci_low", "pvalue", "qvalue", "rejected"]
    assert_array_equal(
        masked.table[masked.table.feature.isin(PLACES)][columns], cropped.table[columns]
    )
    assert masked.table.pvalue.count() == cropped.table.pvalue.count()
    assert ("Neighbouring" in more) == ("Neighbouring" in warnings)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_genes_without_a_read_change_nothing(container):
    counts, wide = rng.poisson(30, (40, 150)), np.zeros((40, 90 * 120))
    wide[:, PLACES] = counts
    options = {"test": "counts", "n_permutations": 20, "random_state": 0}
    few, many = (
        said(ct.permutation_pvalues, container(X), LATE, **options)[0] for X in (counts, wide)
    )
    assert_array_equal(many.observed[PLACES], few.observed)
    assert_array_equal(many.null[:, PLACES], few.null)


def test_a_field_without_any_value_gets_a_warning():
    assert (
        "12 of 12 features cannot be tested"
        in said(ct.compare, np.full((40, 3, 4), np.nan), T, time=T)[1]
    )
