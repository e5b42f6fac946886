"""The mean of skewed values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulatest as ct
from tests.fitting import doubts, fit, is_rare, said
from tests.laws import standard_error
from tests.simulations.uneven import UNEVEN

SKEWED = list(UNEVEN)[7:]


def observe(X, y=None, **options):
    return said(ct.bootstrap_pvalues, X, y, n_resamples=1, **{"margins": "bootstrap"} | options)[0]


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_each_tail_is_the_larger_of_students_and_a_plain_bootstraps(gaps):
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(25, 20)) - np.linspace(0.5, 1.6, 20)
    X[rng.random(X.shape) < gaps] = np.nan
    drawn = (X - np.nanmean(X, axis=0))[rng.integers(25, size=(10_000, 25))]
    sizes = np.sum(~np.isnan(drawn), axis=1)
    pooled = (np.nanmean(drawn, 1) / np.nanstd(drawn, 1, ddof=1) * np.sqrt(sizes)).ravel()
    tails = {}
    for alternative, beyond in (("greater", np.greater), ("less", np.less)):
        plain = stats.ttest_1samp(X, 0, alternative=alternative, nan_policy="omit")
        shares = beyond(pooled[:, None], plain.statistic).mean(axis=0)
        tails[alternative] = observe(X, alternative=alternative).observed
        assert_allclose(tails[alternative], np.maximum(plain.pvalue, shares), 0.1, 1e-4)
    found = observe(X)
    assert_allclose(found.observed, np.minimum(2 * np.minimum(*tails.values()), 1))
    assert np.array_equal(found.ci_low * found.ci_high > 0, found.observed < 0.05)
    shifted = observe(X + 0.3, alternative="less").observed
    assert_allclose(observe(X, min_effect=0.3, alternative="less").observed, shifted, 1e-3)


def test_pairs_are_their_differences_in_any_order():
    rng = np.random.default_rng(0)
    X, age, order = rng.exponential(size=(30, 20)), rng.normal(size=30), rng.permutation(30)
    pairs = observe(X[order], order % 2, groups=order // 2, covariates=age[order])
    differences = observe(X[1::2] - X[::2], covariates=age[1::2] - age[::2])
    assert_allclose(pairs.observed, differences.observed, 1e-3)


@pytest.mark.parametrize("name", SKEWED)
def test_auto_takes_it_and_holds_the_fdr_where_the_formula_fails(name):
    rng, ours, plain, powers = np.random.default_rng(0), [], [], []
    for _ in range(10):
        X, y, design, real = UNEVEN[name].data(0.1, 7, rng)
        found = observe(X, y, margins="auto", **design)
        assert found.margins == "bootstrap"
        usual = observe(X, y, margins="parametric", **design)
        for errors, result in ((ours, found), (plain, usual)):
            errors.append(np.mean(result.observed[~real] < 0.01))
        powers.append(ct.lsu(found.observed)[real].mean())
    assert np.mean(ours) < 0.01 + 3 * standard_error(ours) < np.mean(plain)
    assert np.mean(powers) > 0.4 and "margins='bootstrap'" in usual.warnings[0]


def test_compare_says_so_and_learns_no_weights_from_skewed_pairs():
    X, y, design, _ = UNEVEN[SKEWED[-2]].data(0.3, 7, np.random.default_rng(0))
    found = ct.compare(X, y, n_permutations=100, **design)
    assert "bootstrap tails (two-sided; Liu and Shao 2014)" in found.report().methods
    assert found.table.rejected.sum() > 40 and (found.selector().weights_ == 1).all()


@pytest.mark.parametrize(("n", "shared"), [(7, 0), (60, 1)])
def test_few_samples_and_crashes_that_all_share_are_noticed(n, shared):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 200)) if shared else rng.exponential(size=(n, 200))
    assert "clearly skewed" in doubts(X - 10 * shared * (np.arange(n) < 3)[:, None])


def test_pairs_with_equal_sides_are_symmetric_by_design():
    X, y = np.random.default_rng(0).lognormal(size=(60, 200)), np.arange(60) % 2
    X[::2] = 0
    assert fit(X, y, {"subjects": np.arange(60) // 2})[0].margins_ == "permutation"
    with pytest.raises(ValueError, match="one mean against 0, or for pairs"):
        observe(X, y)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "shared"), [(12, 0), (12, 1), (60, 1)])
def test_normal_data_seldom_switch(n, shared):
    rng = np.random.default_rng(0)
    tables = (rng.normal(size=(n, 100)) + shared * rng.normal(size=(n, 1)) for _ in range(200))
    assert is_rare(["skewed" in doubts(each) for each in tables], 0.02)
