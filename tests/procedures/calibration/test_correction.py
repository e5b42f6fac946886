import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import copulatest as ct
from tests.laws import fdp, standard_error, with_effects
from tests.simulations.scenarios import noisier_first

rng = np.random.default_rng(0)
LIBERAL = rng.random((5000, 20)) ** 1.5
COUNTS, RARE = rng.poisson(0.05, (500, 200)), np.arange(500) < 15


def fit(estimator, *data):
    with pytest.warns(ct.CopulaTestWarning, match=r"too liberal.* \d\.\d{3} at q=0.05") as caught:
        estimator.fit(*data)
    assert len(caught) == 1 and estimator.margins_corrected_ and estimator.q_adjusted_ == 0.05
    return estimator


def test_corrected_p_values_are_the_pooled_share():
    test = fit(ct.AdaptiveLSU(), LIBERAL)
    assert test.guard_estimates_.clearly_exceeds(test.q)
    p = np.r_[0, 1e-300, np.geomspace(1e-8, 1, 17), np.nan]
    corrected = test.summary(p).corrected_pvalue.to_numpy()
    low, high = (
        np.maximum(p, (1 + np.sum(LIBERAL.ravel() <= edge[:, None], axis=1)) / (1 + LIBERAL.size))
        for edge in (p, 1.008 * p)
    )
    assert np.all((low <= corrected)[:-1] & (corrected <= high)[:-1]) and np.isnan(corrected[-1])
    assert_array_equal(test.predict(p), ct.lsu(np.nan_to_num(corrected, nan=1)))
    assert_array_equal(test.transform(p) <= 0.05, test.predict(p))
    assert ct.StepUpDisplay.from_estimator(test, p).n_rejected == test.predict(p).sum()


@pytest.mark.parametrize("options", [{}, {"rule": "two-stage"}, {"bound": "empirical"}])
@pytest.mark.parametrize("m1", [0, 5])
def test_the_correction_holds_the_fdr_where_bh_does_not(options, m1):
    fresh = with_effects(np.random.default_rng(1).random((10_000, 20)) ** 1.5, np.arange(m1))
    rejected = fit(ct.AdaptiveLSU(**options), LIBERAL).predict(fresh)
    ours = fdp(rejected, np.arange(m1))
    assert rejected[:, :m1].all() and ours.mean() > 0.05 * (20 - m1) / 20 / 1.5
    # The pooled cdf has an error of its own, about that of one rate from the 5,000 rows.
    error = np.hypot(standard_error(ours), (0.05 / 5000) ** 0.5)
    assert ours.mean() < 0.05 + 3 * error < fdp(ct.lsu(fresh), np.arange(m1)).mean() / 1.5


def test_nothing_is_corrected_without_the_guard_or_without_cause():
    assert not ct.AdaptiveLSU(guard=False).fit(LIBERAL).margins_corrected_
    test = ct.AdaptiveLSU().fit(LIBERAL ** (1 / 1.5))
    assert not test.margins_corrected_ and "corrected_pvalue" not in test.summary(LIBERAL[0])


@pytest.mark.parametrize("resampling", ["permutation", "bootstrap"])
@pytest.mark.slow
def test_welch_on_sparse_counts_streamed_and_in_two_steps(resampling):
    options = {"test": "welch", "random_state": 0}
    selector = ct.SelectCopulaFdr(resampling=resampling, n_permutations=1500, n_jobs=2, **options)
    fit(selector, COUNTS, RARE)
    assert ct.lsu(selector.pvalues_).sum() > 50 and not selector.get_support().any()
    if resampling == "bootstrap":
        with pytest.warns(ct.CopulaTestWarning, match="100% of the rows.*whole result"):
            result = ct.bootstrap_pvalues(COUNTS, RARE, n_resamples=1500, **options)
    else:
        result = ct.permutation_pvalues(COUNTS, RARE, n_permutations=1500, **options)
    assert_array_equal(fit(ct.AdaptiveLSU(), result).transform(result), selector.adjusted_pvalues_)


@pytest.mark.filterwarnings("ignore:.*too liberal")
@pytest.mark.parametrize(("small", "large"), [(3, 10), (5, 20), (10, 30)])
def test_welch_is_corrected_where_the_small_class_is_noisier(small, large):
    rng, y = np.random.default_rng(0), np.arange(small + large) >= small
    fresh = np.array([noisier_first(small, 0)(len(y), rng) for _ in range(2000)])
    p = stats.ttest_ind(fresh[:, y], fresh[:, ~y], axis=1, equal_var=False).pvalue
    options = {"test": "welch", "n_permutations": 2000, "random_state": 0}
    rates = []
    for data in fresh[:5]:
        result = ct.permutation_pvalues(data, y, **options)
        tests = [ct.AdaptiveLSU(bound="empirical").fit(each) for each in (result, result.null)]
        rates.append([test.predict(p).any(axis=1).mean() for test in tests])
    whole, permuted_alone = np.transpose(rates)
    limit = 0.05 + 3 * np.hypot(standard_error(whole), (0.05 / 2000) ** 0.5)
    assert whole.mean() < limit < permuted_alone.mean()
    shifted = stats.ttest_ind(fresh[0, y] + 400, fresh[0, ~y], equal_var=False).pvalue
    assert tests[0].predict(shifted).mean() > 0.8
    selector = fit(ct.SelectCopulaFdr(**options), data, y)
    assert_array_equal(selector.adjusted_pvalues_, tests[0].transform(result))
    assert "evens out the classes' variances" in selector.report()


@pytest.mark.parametrize(("size", "spread"), [(3, 1), (5, 1), (10, 1), (50, 3)])
def test_welch_is_left_alone_where_its_formula_holds(size, spread):
    rng, y = np.random.default_rng(0), np.arange(2 * size) % 2
    selector = ct.SelectCopulaFdr(test="welch", bound="empirical", random_state=0)
    for _ in range(5):
        X = rng.normal(size=(2 * size, 50)) * np.where(y, spread, 1)[:, None]
        assert not selector.fit(X, y).margins_corrected_


def test_the_report_does_not_reassure_after_a_correction():
    report = fit(ct.SelectCopulaFdr(n_permutations=500, random_state=0), COUNTS, RARE).report()
    assert "standard deviation" not in report and "rests on the corrected p-values" in report
    assert "Better is margins='permutation'." in report
    assert "after correcting p-values" in report.methods


def test_the_methods_say_what_the_level_rests_on():
    null = ct.ClaytonCopula(2).sample(3000, 20, 0)
    assert "3,000 rows" in ct.AdaptiveLSU().fit(null).report().methods
    known = ct.AdaptiveLSU(copula=ct.GumbelCopula(3)).fit(null).report()
    assert "a given Gumbel" in known.methods and "rows" not in known.methods
    assert "was not checked" in known
    assert "assumes that 5 to 9 of" in ct.AdaptiveLSU(m0=(5, 9)).fit(null).report().methods


@pytest.mark.filterwarnings("ignore:.*too liberal")
def test_a_correction_never_lowers_a_p_value():
    # These rows have too many very small p-values, and too few middling ones.
    u = np.random.default_rng(0).random((2000, 20))
    test = ct.AdaptiveLSU().fit(np.where(u < 0.01, u / 100, u**0.3))
    p = np.r_[1e-4, np.linspace(0.1, 0.9, 19)]
    corrected = test.summary(p).corrected_pvalue
    assert corrected[0] == pytest.approx(0.01, rel=0.15) and np.array_equal(corrected[1:], p[1:])
