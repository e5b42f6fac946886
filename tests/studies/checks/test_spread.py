import numpy as np
import pytest
from scipy import stats

import copulatest as ct
from tests.fitting import doubts, fit, is_rare, said, two
from tests.laws import standard_error
from tests.simulations.scenarios import SKEWED, genes, log_normal, sparse_counts


def noisier(first, second, factor, rng, m=300):
    y = two(first, second)
    return rng.normal(size=(len(y), m)) * np.where(y, factor, 1)[:, None], y


@pytest.mark.parametrize(
    "call",
    [
        ct.SelectCopulaFdr(margins="auto", n_permutations=50).fit,
        ct.SelectCopulaFdx(test="wilcoxon", n_permutations=50).fit,
        lambda X, y: ct.bootstrap_pvalues(X, y, n_resamples=50),
    ],
)
def test_a_noisier_small_class_is_named_with_its_factor(call):
    text = said(call, *noisier(15, 45, 1.5, np.random.default_rng(0), 1000))[1]
    factor = (2.25 / 15 + 1 / 45) / ((14 * 2.25 + 44) / 58 * (1 / 15 + 1 / 45))
    found = float(text.partition("by a factor of ")[2][:4])
    assert "Use test='welch'." in text and found == pytest.approx(factor, rel=0.05)


def test_the_advice_helps():
    rng, found = np.random.default_rng(0), []
    for _ in range(20):
        X, y = noisier(15, 45, 2, rng)
        found.append([fit(X, y, test=each)[0].get_support().any() for each in ("t", "welch")])
    pooled, welch = np.transpose(found)
    assert is_rare(welch, 0.05) and not is_rare(pooled, 0.05)
    assert (
        fit(X + 3 * np.outer(y, np.arange(300) < 30), y, test="welch")[0].get_support().sum() > 24
    )


def test_the_advice_suits_the_design():
    rng = np.random.default_rng(0)
    X, y = noisier(10, 30, 3, rng)
    assert "Use test='welch'" in doubts(np.where(rng.random(X.shape) < 0.2, np.nan, X), y)
    assert "Use test='welch'" in doubts(*noisier(3, 6, 3, rng))
    assert "two classes at a time" in doubts(X, y + 2 * (np.arange(40) >= 25))
    for text in (
        doubts(X, y, covariates=rng.normal(size=40)),
        doubts(X, y, groups=np.arange(40) % 2),
        doubts(*noisier(2, 30, 3, rng)),
    ):
        assert "differ in spread" in text and "Use test='sandwich'" in text
    assert not doubts(*noisier(30, 10, 3, rng)) and not doubts(*noisier(20, 20, 3, rng))


@pytest.mark.parametrize(
    ("sizes", "noise"),
    [
        ((15, 45), genes(0.7)),
        ((3, 6), genes(0.5)),
        ((5, 50), log_normal),
        ((15, 85), sparse_counts),
    ],
)
@pytest.mark.slow
def test_false_alarms_are_rare(sizes, noise):
    rng, y = np.random.default_rng(0), two(*sizes)
    assert is_rare(["spread" in doubts(noise(len(y), rng), y) for _ in range(100)], 0.02)


def test_a_covariate_that_takes_much_from_one_class_hides_no_spread():
    # It shrinks the small class's residuals, though not its noise.
    rng = np.random.default_rng(0)
    X, y = noisier(8, 32, 1.5, rng, 2000)
    text = doubts(X, y, covariates=rng.normal(size=(40, 4)) * np.where(y, 30, 1)[:, None])
    alone = doubts(X, y)
    factors = [float(each.partition("by a factor of ")[2][:4] or 1) for each in (text, alone)]
    assert factors[0] == pytest.approx(factors[1], rel=0.15) and factors[1] > 1.4


def test_weak_effects_on_counts_raise_no_alarm():
    rng, scenario = np.random.default_rng(0), SKEWED["Counts, 15 against 285"]
    alarms = ["spread" in doubts(*scenario.data(0.5, 2.5, rng)[:2]) for _ in range(20)]
    assert is_rare(alarms, 0.02)


def test_welch_needs_three_values_in_each_class():
    X, y = noisier(3, 30, 1, np.random.default_rng(0))
    with pytest.raises(ValueError, match="three samples in each class, but class 1 has 2"):
        fit(X[1:], y[1:], test="welch")
    X[0, 0] = np.nan
    selector, text = fit(X, y, test="welch")
    expected = stats.ttest_ind(X[:3], X[3:], equal_var=False).pvalue
    assert "1 of 300 features cannot be tested" in text and np.isnan(expected[0])
    np.testing.assert_allclose(selector.pvalues_, expected)


@pytest.mark.slow
def test_welch_holds_the_fdr_in_a_small_class_with_gaps():
    rng, errors = np.random.default_rng(0), []
    for _ in range(300):
        X, y = noisier(4, 12, 1, rng)
        X[rng.random(X.shape) < 0.2] = np.nan
        selector = fit(X, y, test="welch", bound="empirical", n_permutations=1000)[0]
        errors.append(selector.get_support().any())
    assert np.mean(errors) < 0.05 + 3 * standard_error(errors)
    shifted = fit(X + 12 * np.outer(y, np.arange(300) < 100), y, test="welch")[0]
    assert shifted.get_support()[:100][~np.isnan(shifted.pvalues_[:100])].mean() > 0.8


@pytest.mark.filterwarnings("error:The classes differ in spread")
@pytest.mark.parametrize("test", ["t", "wilcoxon"])
@pytest.mark.parametrize("alternative", ["greater", "less"])
def test_one_sided_permutation_pvalues_of_sparse_counts_raise_no_alarm(test, alternative):
    X, y = np.random.default_rng(0).poisson(0.05, (300, 300)), np.arange(300) < 15
    options = {"test": test, "alternative": alternative, "margins": "permutation"}
    result = ct.permutation_pvalues(X, y, n_permutations=1, **options)
    assert result.description.spread_checked


SMALL = np.arange(110) >= 80
SET_BY_THE_MEAN = {
    "events": lambda rng, raised: rng.random(raised.shape) < np.where(raised, 0.22, 0.056),
    "genotypes": lambda rng, raised: rng.binomial(2, np.where(raised, 0.25, 0.08)),
    "counts": lambda rng, raised: rng.poisson(np.where(raised, 0.9, 0.3)),
    "waiting times": lambda rng, raised: rng.exponential(np.where(raised, 2, 1)),
}


@pytest.mark.parametrize("name", SET_BY_THE_MEAN)
def test_a_spread_that_only_follows_the_mean_keeps_the_pooled_test(name):
    X = SET_BY_THE_MEAN[name](np.random.default_rng(0), np.tile(SMALL[:, None], 500))
    found, text = said(ct.compare, X, SMALL, n_permutations=300)
    assert found.selector().test_ == "t" and len(found.discoveries()) > 300
    assert "spread" not in text


def test_a_spread_beyond_the_mean_still_shows_beside_events_and_in_skewed_values():
    rng, raised = np.random.default_rng(0), np.tile(SMALL[:, None], 500)
    noisy = rng.normal(size=(110, 10)) * np.where(SMALL, 2, 1)[:, None]
    mixed = np.c_[SET_BY_THE_MEAN["events"](rng, raised), noisy]
    skewed = rng.gamma(np.where(raised, 0.5, 1), np.where(raised, 2, 1))
    assert all("differ in spread" in doubts(X, SMALL) for X in (mixed, skewed))


def test_events_whose_rate_follows_a_covariate_do_differ_in_spread():
    rng = np.random.default_rng(0)
    exposed = rng.random(110) < np.where(SMALL, 0.8, 0.1)
    X = rng.random((110, 500)) < np.where(exposed, 0.4, 0.03)[:, None]
    assert "differ in spread" in doubts(X, SMALL, covariates=exposed)
