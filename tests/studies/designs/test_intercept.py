"""A mean beyond what covariates explain, as a fund's alpha is."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import copulatest as ct

rng = np.random.default_rng(0)
FACTORS = pd.DataFrame(rng.normal(1, 1, (60, 2)), columns=["market", "size"])
X = FACTORS.to_numpy() @ rng.normal(1, 0.5, (2, 40)) + rng.normal(size=(60, 40))
X[:, :5] += 2


@pytest.mark.parametrize("resample", [ct.permutation_pvalues, ct.bootstrap_pvalues])
def test_it_equals_statsmodels_and_has_uniform_null_rows(resample):
    values = np.where(np.eye(60, 40), np.nan, X)
    found = resample(values, covariates=FACTORS, random_state=0)
    fits = [sm.OLS(x, sm.add_constant(FACTORS), missing="drop").fit() for x in values.T]
    assert_allclose(found.observed, [each.pvalues.const for each in fits])
    assert_allclose(found.effect, [each.params.const for each in fits])
    assert_allclose(found.ci_low, [each.conf_int()[0].const for each in fits])
    assert np.mean(found.null < 0.05) == pytest.approx(0.05, abs=0.005)


def test_compare_finds_the_alphas_and_says_what_they_are():
    found = ct.compare(X, None, covariates=FACTORS, q=0.01, n_permutations=300)
    assert set(found.discoveries().index) == set(range(5))
    assert "t-test of the intercept" in found.report().methods


def test_subjects_keep_the_zero_of_their_covariates():
    subjects = np.arange(60) // 3
    found = ct.bootstrap_pvalues(X, covariates=FACTORS, subjects=subjects, n_resamples=1)
    means = sm.add_constant(FACTORS.groupby(subjects).mean())
    assert_allclose(found.effect, np.linalg.lstsq(means, X.reshape(20, 3, 40).mean(axis=1))[0][0])


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"covariates": sm.add_constant(FACTORS)}, "Leave out any constant column"),
        ({"covariates": ["a", "b"] * 30}, "has no 0"),
        ({"covariates": pd.date_range("2020", periods=60)}, "has no 0"),
        ({"groups": np.arange(60) % 2}, "subjects=.*by="),
    ],
)
def test_what_leaves_the_intercept_open_is_refused(design, words):
    with pytest.raises(ValueError, match=words):
        ct.compare(X, None, **design)
