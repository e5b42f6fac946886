import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.feature_selection import f_classif
from statsmodels.stats.multitest import multipletests

import copulatest as ct
from tests.copulas.test_families import LogGamma, UsersClayton
from tests.laws import LAWS, fdp, with_effects
from tests.simulations.scenarios import noisier_first

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def error(alpha, *sizes):
    """Return the standard error of a rate, from the fresh rows and from those of the fit."""
    return np.sqrt(alpha * (1 - alpha) * sum(1 / size for size in sizes))


@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("law", LAWS)
def test_exceedance_holds_on_fresh_rows(law, share):
    test = ct.AdaptiveFDX(share, 0.1).fit(LAWS[law](5000, 100, np.random.default_rng(0)))
    fresh, rates = LAWS[law](4000, 100, np.random.default_rng(1)), []
    for columns in (np.arange(0), np.arange(10), np.arange(70, 100), np.arange(70)):
        for shift in (None, 2, 3):
            rejected = test.predict(with_effects(fresh, columns, shift))
            assert shift or rejected[:, columns].all()
            rates.append(np.mean(fdp(rejected, columns) > share + 1e-9))
    assert abs(max(rates) - 0.1) < 3.5 * error(0.1, 4000, 5000)


@pytest.mark.parametrize(
    "copula",
    [
        ct.ClaytonCopula(0.01),
        ct.ClaytonCopula(100),
        ct.GumbelCopula(3),
        ct.FrankCopula(30),
        ct.JoeCopula(2),
        ct.AMHCopula(0.5),
        ct.FrailtyCopula(stats.lognorm(1)),
        UsersClayton(LogGamma()),
    ],
    ids=lambda copula: type(copula).__name__,
)
def test_a_known_copula_spends_all_of_alpha(copula):
    rows = copula.sample(40_000, 30, 1)
    rate = ct.AdaptiveFDX(0, copula=copula).fit_predict(rows).any(axis=1).mean()
    assert abs(rate - 0.05) < 3.5 * error(0.05, 40_000)


@given(st.lists(st.floats(0, 0.05) | st.floats(0, 1), min_size=1, max_size=20))
def test_independence_gives_holm_sidak(p):
    ours = ct.AdaptiveFDX(0, 0.07, copula=ct.IndependenceCopula()).fit_predict(p)
    with np.errstate(divide="ignore"):
        assert_array_equal(ours, multipletests(p, 0.07, "holm-sidak")[0])


def test_critical_values_of_known_copulas():
    test = ct.AdaptiveFDX(0.1, 0.1, copula=ct.ClaytonCopula(2)).fit(np.ones(20))
    assert_allclose(test.critical_values_[[0, 9, 19]], [0.0475, 0.0621, 0.1715], atol=6e-5)

    m, copula = 100_000, ct.ClaytonCopula(0.5)
    values = ct.AdaptiveFDX(0.29, copula=copula).fit(np.ones(m)).critical_values_
    alone = ct.AdaptiveFDX(0.29, copula=ct.IndependenceCopula()).fit(np.ones(m)).critical_values_
    for k in (1, 99, 100, 1234, 54_321, m - 77, m):
        j, t = 29 * k // 100 + 1, copula.psi_inv(values[k - 1])
        w = -np.log(stats.beta(j, m - k + 1).ppf((np.arange(20_000) + 0.5) / 20_000))
        assert stats.gamma(2, scale=0.5).cdf(w / t).mean() == pytest.approx(0.05, rel=1e-3)
        assert alone[k - 1] == pytest.approx(stats.beta(j, m - k + 1).ppf(0.05), rel=2e-4)


def test_critical_values_from_rows():
    null = ct.ClaytonCopula(1).sample(1099, 1000, 0)
    values = ct.AdaptiveFDX(0.29, 0.1).fit(null).critical_values_
    quantiles, j = np.sort(np.sort(null, axis=1), axis=0)[109], 29 * np.arange(1, 1001) // 100 + 1
    assert_array_equal(values[j < 200], quantiles[j - 1][j < 200])
    assert np.all((quantiles[(0.985 * j).astype(int) - 1] <= values)[j >= 200])
    assert np.all(values <= quantiles[j - 1])


def test_ties_and_a_light_tail_are_not_spent():
    rng = np.random.default_rng(0)
    test = ct.AdaptiveFDX(0).fit(np.ceil(100 * rng.random((2000, 10))) / 100)
    assert not test.predict(np.full(10, 0.01)).any() and test.predict(np.full(10, 0.0099)).all()
    light = ct.AdaptiveFDX(0).fit(rng.random((5000, 100)) ** 0.9).critical_values_[0]
    assert abs(100 * light - 0.05) < 4 * error(0.05, 5000)


@pytest.mark.parametrize("size", [6, 7, 8])
def test_an_observed_p_value_that_ties_with_tabulated_rows_is_not_rejected(size):
    # Ties make the rank-sum test normal, so observed p-values are exact and null ones tabulated.
    y = np.arange(2 * size) % 2
    values = np.r_[np.zeros(2 * size - 6), np.ones(6)]
    X = np.random.default_rng(0).permuted(np.tile(values[:, None], 300), axis=0)
    X = X[:, X[y == 0].sum(axis=0) == 3]
    result = ct.permutation_pvalues(X, y, test="wilcoxon", n_permutations=900, random_state=0)
    null = np.asarray(result.null)
    test = ct.AdaptiveFDX(0).fit(result)
    exact = stats.mannwhitneyu(values[:size], values[size:]).pvalue
    assert np.mean(null.min(axis=1) < 1.001 * exact) > 0.05  # too common to be a discovery
    assert not test.predict(np.full(X.shape[1], exact)).any()


def test_too_few_rows_fall_back_on_lehmann_and_romano():
    null = np.random.default_rng(0).random((19, 4))
    assert ct.AdaptiveFDX(0).fit(null).critical_values_[0] == null.min()
    with pytest.warns(ct.CopulaTestWarning, match="18 null rows are too few.*needs 19"):
        test = ct.AdaptiveFDX(0.4).fit(null[:18])
    assert_allclose(test.critical_values_, [0.05 / 4, 0.05 / 3, 0.1 / 3, 0.1 / 2])
    assert "Lehmann and Romano" in test.report().methods


@pytest.mark.parametrize(
    "bad",
    [{"fdp": 1}, {"fdp": -0.1}, {"fdp": np.nan}, {"alpha": 0}, {"alpha": 1}, {"copula": "joe"}],
)
@pytest.mark.parametrize("kind", [ct.AdaptiveFDX, ct.SelectCopulaFdx])
def test_bad_arguments_are_named(kind, bad):
    ((name, value),) = bad.items()
    with pytest.raises(ValueError, match=f"{name}={value!r}"):
        kind(**bad).fit(np.full((30, 3), 0.5), np.arange(30) % 2)


rng = np.random.default_rng(0)
y = np.arange(30) % 2
X = pd.DataFrame(rng.normal(size=(30, 80)) + rng.normal(size=(30, 1))).add_prefix("x")
X += np.outer(y, np.linspace(0, 3, 80))


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ({}, {"groups": np.arange(30) // 2}),
        ({"margins": "permutation"}, {}),
        ({"margins": "moderated"}, {"covariates": np.cos(np.arange(30))}),
        ({"test": "welch", "alternative": "greater"}, {}),
        ({"test": f_classif}, {}),
    ],
)
@pytest.mark.parametrize("resampling", ["permutation", "bootstrap"])
def test_the_selector_equals_the_two_steps(options, design, resampling):
    size = {"n_permutations" if resampling == "permutation" else "n_resamples": 120}
    result = getattr(ct, f"{resampling}_pvalues")(X, y, random_state=0, **options, **design, **size)
    test = ct.AdaptiveFDX().fit(result)
    selector = ct.SelectCopulaFdx(
        resampling=resampling, n_permutations=120, random_state=0, **options
    )
    assert_array_equal(selector.fit(X, y, **design).critical_values_, test.critical_values_)
    assert_array_equal(selector.get_support(), test.predict(result.observed[::-1])[::-1])
    assert selector.get_support().any()


def test_summary_report_and_picture():
    with pytest.warns(ct.CopulaTestWarning, match="cannot be tested"):
        selector = ct.SelectCopulaFdx(n_permutations=500, random_state=0).fit(X.assign(x0=1), y)
    table, p = selector.summary(), selector.pvalues_[1:]
    assert not table.loc["x0", ["rejected", "holm", "bh"]].any()
    assert_array_equal(table.holm[1:], multipletests(p, 0.05, "holm")[0])
    assert_array_equal(table.bh[1:], multipletests(p, 0.1, "fdr_bh")[0])
    assert_array_equal(table[1:].sort_values("pvalue").critical_value, selector.critical_values_)
    found = table.rejected.sum()
    for words in ("95 % confidence, at most 10 %", f"rejects {found}.", "500 rows", "Warning"):
        assert words in selector.report()
    display = ct.StepUpDisplay.from_estimator(selector)
    assert (display.n_rejected, display.n_plain) == (found, table.bh.sum())
    with pytest.raises(ValueError, match="no level"):
        ct.LevelDisplay.from_estimator(selector)


@pytest.mark.parametrize("resampling", ["permutation", "bootstrap"])
def test_liberal_p_values_get_lower_critical_values(resampling):
    counts, rare = np.random.default_rng(0).poisson(0.05, (500, 200)), np.arange(500) < 15
    selector = ct.SelectCopulaFdx(
        test="welch", resampling=resampling, n_permutations=500, random_state=0
    )
    assert (
        ct.lsu(selector.fit(counts, rare).pvalues_).sum() > 50 and not selector.get_support().any()
    )
    assert selector.critical_values_[0] > 0 and selector.procedure_.predict(np.zeros(200)).all()


@pytest.mark.parametrize("correlation", [0, 0.5])
@pytest.mark.slow
def test_welch_with_unequal_variances_holds_alpha_on_fresh_data(correlation):
    rng, y, noise = np.random.default_rng(0), np.arange(40) >= 10, noisier_first(10, correlation)
    fresh = np.array([noise(40, rng) for _ in range(2000)])
    p = stats.ttest_ind(fresh[:, y], fresh[:, ~y], axis=1, equal_var=False).pvalue
    rates = []
    for data in fresh[:15]:
        result = ct.permutation_pvalues(data, y, test="welch", n_permutations=2000, random_state=0)
        tests = (ct.AdaptiveFDX(0).fit(each) for each in (result, result.null))
        rates.append([test.predict(p).any(axis=1).mean() for test in tests])
    whole, permuted_alone = np.mean(rates, axis=0)
    limit = 0.05 + 3 * np.hypot(error(0.05, 2000), np.std(rates, axis=0)[0] / 15**0.5)
    assert whole < limit and (correlation == 0 or permuted_alone > limit)
    shifted = stats.ttest_ind(data[y] + 12, data[~y], equal_var=False).pvalue
    assert ct.AdaptiveFDX(0).fit(result).predict(shifted).mean() > 0.8
    selector = ct.SelectCopulaFdx(0, test="welch", n_permutations=2000, random_state=0).fit(data, y)
    assert_array_equal(selector.critical_values_, ct.AdaptiveFDX(0).fit(result).critical_values_)
