"""Unequal spread in any design."""

import pickle
import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import copulatest as ct
from tests.fitting import doubts, fit, is_rare, said
from tests.laws import standard_error
from tests.simulations.uneven import UNEVEN

N = 24
rng = np.random.default_rng(0)
AGE, SITE, CLASS = rng.normal(size=N), np.arange(N) // 7, np.arange(N) % 3
DOSE = rng.exponential(size=N)
X = rng.normal(size=(N, 12)) * (1 + 2 * (CLASS == 2) + DOSE)[:, None]
X[:, 6:][rng.random((N, 6)) < 0.1] = np.nan


@pytest.mark.parametrize("groups", [None, SITE])
@pytest.mark.parametrize(
    ("y", "contrast", "regressors"),
    [
        (CLASS == 2, None, CLASS == 2),
        (DOSE, None, DOSE),
        (CLASS, None, CLASS),
        (CLASS, (2, 0), np.c_[CLASS == 2, CLASS == 1]),
    ],
)
def test_it_equals_hc2_with_the_degrees_of_freedom_of_the_full_matrices(
    y, contrast, regressors, groups
):
    found = ct.bootstrap_pvalues(
        X, y, test="sandwich", contrast=contrast, covariates=AGE, groups=groups, n_resamples=1
    )
    model = np.c_[regressors, AGE, np.ones(N) if groups is None else np.eye(4)[groups]]
    fits = [sm.OLS(x, model, missing="drop").fit(cov_type="HC2") for x in X.T]
    assert_allclose(found.statistic, [each.tvalues[0] for each in fits])
    assert_allclose(found.effect, [each.params[0] for each in fits])

    present, squares, parts = ~np.isnan(X.T), np.full(X.T.shape, np.nan), []
    for own, kept, result in zip(squares, present, fits, strict=True):
        inverse = np.linalg.pinv(model[kept])
        M = np.eye(kept.sum()) - model[kept] @ inverse
        own[kept] = result.resid**2 / np.diag(M) / result.scale
        parts.append((M, np.abs(inverse[0]) / np.sqrt(np.diag(M))))
    for j, (M, roots) in enumerate(parts):
        G = roots[:, None] * (M * np.nanmean(squares, axis=0)[present[j]] @ M) * roots
        law = stats.t(np.trace(G) ** 2 / np.sum(G**2))
        assert found.observed[j] == pytest.approx(2 * law.sf(abs(found.statistic[j])))
        assert found.ci_high[j] == pytest.approx(found.effect[j] + law.isf(0.025) * fits[j].bse[0])


@pytest.mark.parametrize("resample", [ct.permutation_pvalues, ct.bootstrap_pvalues])
@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_null_rows_are_uniform_and_invent_no_dependence(resample, alternative):
    values, y, design, _ = UNEVEN["35 against 9 noisier, with a covariate"].data(0, 0, rng)
    values[np.random.default_rng(0).random(values.shape) < 0.05] = np.nan
    null = resample(values, y, test="sandwich", alternative=alternative, random_state=0, **design)
    small = np.mean(null.null < 0.1, axis=1)
    assert small.mean() == pytest.approx(0.1, abs=0.01)
    assert small.std() < 1.5 * np.sqrt(0.09 / values.shape[1])


def test_null_rows_show_what_skewness_does_to_it():
    values, y = np.random.default_rng(0).lognormal(size=(70, 300)), np.arange(70) < 10
    assert fit(values, y, test="sandwich")[0].margins_corrected_


@pytest.mark.parametrize("name", list(UNEVEN)[:5])
def test_compare_holds_the_fdr_and_keeps_its_power(name):
    rng, scenario, errors, powers = np.random.default_rng(0), UNEVEN[name], [], []
    for _ in range(6):
        values, y, design, real = scenario.data(0.1, 5, rng)
        found = said(ct.compare, values, y, n_permutations=200, **design, **scenario.options)[0]
        assert "Sandwich standard errors were used" in found.report()
        errors.append(found.table.rejected[~real].sum() / max(found.table.rejected.sum(), 1))
        powers.append(found.table.rejected[real].mean())
    assert np.mean(errors) < 0.05 + 3 * standard_error(errors) < 0.15 and np.mean(powers) > 0.4
    assert "sandwich standard errors" in pickle.loads(pickle.dumps(found)).report().methods


def test_a_selector_names_the_test_and_compare_keeps_the_units():
    values, dose, *_ = UNEVEN["Four doses, the highest twice as noisy"].data(0.1, 5, rng)
    plain, text = fit(values, dose)
    assert "Use test='sandwich'" in text and not fit(values, dose, test="sandwich")[1]
    found = ct.compare(values, dose, n_permutations=50)
    assert found.selector().test_ == "sandwich"
    assert_allclose(found.table.effect, plain.effects_)
    assert np.array_equal(found.table.ci_low * found.table.ci_high > 0, found.table.pvalue < 0.05)
    least = ct.compare(values, dose, min_effect=0.05, n_permutations=50).table
    assert_allclose(least.effect, np.polyfit(dose, values, 1)[0])
    assert (least.pvalue >= found.table.pvalue).all()


def test_one_noisy_sample_at_the_end_of_y_is_noticed():
    y = np.r_[np.linspace(0, 1, 19), 2.5]
    values = np.random.default_rng(0).normal(size=(20, 300))
    values[:-1] *= np.resize([0.7, 1.3], (19, 1))
    values[-1] *= 5
    assert "differ in spread" in doubts(values, y)


def test_an_f_test_is_advised_to_take_contrasts():
    y = np.repeat([0, 1, 2], [20, 20, 6])
    values = np.random.default_rng(0).normal(size=(46, 300)) * np.where(y == 2, 3, 1)[:, None]
    assert "contrast and test='sandwich'" in doubts(values, y, covariates=np.arange(46.0) % 5)
    counts = np.random.default_rng(0).poisson(200 * np.exp(0.2 * values))
    assert "two classes at a time, with a contrast." in doubts(counts, y, test="counts")


@pytest.mark.slow
@pytest.mark.parametrize("shared", [0, 1])
def test_normal_data_of_equal_spread_seldom_switch(shared):
    rng, alarms = np.random.default_rng(0), []
    for _ in range(200):
        values = rng.normal(size=(20, 100)) + shared * rng.normal(size=(20, 1))
        alarms.append("spread" in doubts(values, rng.exponential(size=20)))
    assert is_rare(alarms, 0.02)


@pytest.mark.parametrize(
    ("y", "words"),
    [(list("abc") * 8, "contrast=\\(a, b\\)"), (np.arange(N) == 0, "class of one"), (None, "y")],
)
@pytest.mark.filterwarnings("ignore:y has a class of one")
def test_what_it_cannot_test_is_refused(y, words):
    with pytest.raises(ValueError, match=words):
        ct.permutation_pvalues(X, y, test="sandwich")


def test_many_samples_need_no_square_matrix():
    values, n = np.random.default_rng(0).normal(size=(20_000, 4)), 20_000
    design = {"groups": np.arange(n) // 2, "covariates": values[:, 0], "n_resamples": 2}
    tracemalloc.start()
    ct.bootstrap_pvalues(values[:, 2:], values[:, 1], test="sandwich", **design)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n**2 / 4
