"""A numeric y: as a slope, as a correlation, or as classes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import copulatest as ct
from tests.fitting import fit, said

rng = np.random.default_rng(0)
AGE, WEIGHT, SITE = rng.uniform(20, 80, 24), rng.normal(size=24), np.arange(24) % 2
X = rng.normal(size=(24, 30)) + np.outer(AGE, 0.2 * (np.arange(30) < 5))


def compare(*data, **options):
    return said(ct.compare, *data, n_permutations=200, **options)[0]


def test_the_slope_equals_statsmodels_and_has_the_p_values_of_the_correlation():
    values = np.where(np.eye(24, 30), np.nan, X)
    design = {"covariates": WEIGHT, "groups": SITE, "n_permutations": 5, "random_state": 0}
    slope, correlation = (
        ct.permutation_pvalues(values, AGE, test=each, **design)
        for each in ("slope", "correlation")
    )
    fits = [sm.OLS(x, np.c_[AGE, WEIGHT, SITE, 1 - SITE], missing="drop").fit() for x in values.T]
    assert_allclose(slope.effect, [each.params[0] for each in fits])
    assert_allclose(slope.ci_low, [each.conf_int()[0, 0] for each in fits])
    assert_allclose(slope.observed, correlation.observed)
    assert_allclose(slope.null, correlation.null)


def test_a_slope_on_dates_is_the_change_in_a_day():
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(AGE, "D")
    assert_allclose(*(fit(X, y, test="slope")[0].effects_ for y in (dates, AGE)), 1e-6)


def test_a_least_effect_takes_the_slope():
    found = compare(X, AGE, min_effect=0.1)
    assert found.selector().test_ == "slope" and set(found.discoveries().index) == set(range(5))
    assert not compare(X, AGE, min_effect=0.25).table.rejected.any()
    with pytest.raises(ValueError, match="test='slope'"):
        fit(X, AGE, min_effect=0.1)


@pytest.mark.parametrize("options", [{}, {"min_effect": 0.01}, {"test": "correlation"}])
def test_levels_of_counts_share_one_unit(options):
    rng, age, by = np.random.default_rng(0), np.tile(AGE, 2), np.arange(48) // 24
    logs = np.outer(age - 50, 0.03 * (np.arange(300) < 10)) + (by * (age - 50) / 20)[:, None]
    counts = rng.poisson(200 * 2**logs * rng.gamma(50, 1 / 50, logs.shape))
    found = compare(counts, age, by=by, counts=True, **options)
    assert [each.test_[:6] for each in found.selectors.values()] == ["slope", "counts"]
    assert_allclose(found.table.query("feature < 10").groupby("by").effect.mean(), 0.03, 0.1)


@pytest.mark.parametrize("depths", [[1, 1, 1], [1, 3, 9]])
def test_the_test_that_was_asked_for_decides_how_doses_are_read(depths):
    rng, dose = np.random.default_rng(0), np.repeat([0.1, 0.5, 0.9], 5)
    means = np.repeat(depths, 5)[:, None] * (1 + 3 * np.outer(dose == 0.5, np.arange(400) < 40))
    counts = rng.poisson(50 * means * rng.gamma(20, 0.05, means.shape))
    assert compare(counts, dose, counts=True, test="f").table.rejected[:40].all()
    with pytest.raises(ValueError, match="test='t' needs two classes"):
        compare(counts, dose, counts=True, test="t")
