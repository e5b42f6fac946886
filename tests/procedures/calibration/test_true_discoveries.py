import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulatest as ct
from tests.fitting import fit, is_rare, said, two
from tests.laws import LAWS, with_effects
from tests.simulations.scenarios import log_normal, noisier_first


def thresholds_by_definition(null, alpha):
    ranks = list(range(1, 21))
    while ranks[-1] < null.shape[1] // 4:
        ranks.append(min(math.ceil(1.05 * ranks[-1]), null.shape[1] // 4))
    ranks = np.array(ranks)
    values, weights = np.sort(null)[:, ranks - 1], np.minimum(ranks / 5, 1)
    scores = np.min(stats.rankdata(values, "max", axis=0) / weights, axis=1)
    limit = np.sort(scores)[int(alpha * (len(null) + 1)) - 1]
    places = np.ceil(limit * weights - 1e-9).astype(int) - 1
    return ranks, np.vstack([0 * ranks, np.sort(values, axis=0)])[places, np.arange(len(ranks))]


@pytest.mark.parametrize("guard", [True, False])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.5])
@pytest.mark.parametrize("digits", [3, 20])
def test_equals_the_definition(guard, alpha, digits):
    rng = np.random.default_rng(0)
    null = np.ceil(LAWS["two-sided"](1200, 200, rng) * 10.0**digits) / 10.0**digits
    test, (ranks, limits) = (
        ct.AdaptiveLSU(guard=guard).fit(null),
        thresholds_by_definition(null, alpha),
    )
    p = rng.random(200) ** 5
    sets = [rng.random(200) < rng.random() for _ in range(30)] + [p <= each for each in np.sort(p)]
    expected = [max(0, *(np.sum(p[each, None] < limits, axis=0) - ranks + 1)) for each in sets]
    assert (
        list(test.true_discoveries(p, dict(enumerate(sets)), alpha=alpha).true_discoveries)
        == expected
    )
    assert (
        list(ct.TrueDiscoveriesDisplay.from_estimator(test, p, alpha=alpha).bounds) == expected[30:]
    )


def any_wrong(test, P, nulls, alpha):
    """Some set's bound is wrong exactly if that of the true nulls is above 0."""
    return [test.true_discoveries(p, nulls, alpha=alpha) > 0 for p in P]


@pytest.mark.parametrize("law", LAWS)
def test_any_bound_is_wrong_in_a_share_alpha_of_the_studies(law):
    test = ct.AdaptiveLSU(bound="empirical").fit(LAWS[law](5000, 100, np.random.default_rng(0)))
    fresh = LAWS[law](1500, 100, np.random.default_rng(1))
    error = np.sqrt(0.1 * 0.9 * (1 / 1500 + 1 / 5000))
    assert abs(np.mean(any_wrong(test, fresh, None, 0.1)) - 0.1) < 3.5 * error
    assert is_rare(
        any_wrong(test, with_effects(fresh[:500], np.arange(30), 2), range(30, 100), 0.1), 0.1
    )


@pytest.mark.parametrize("options", [{}, {"rule": "two-stage"}])
def test_a_known_copula(options):
    copula = ct.ClaytonCopula(1.7)
    fresh = copula.sample(1500, 30, 5)
    wrong = any_wrong(ct.AdaptiveLSU(copula=copula, **options).fit(fresh), fresh, None, 0.2)
    assert abs(np.mean(wrong) - 0.2) < 3.5 * np.sqrt(0.2 * 0.8 * (1 / 1500 + 1 / 20_000))


@pytest.mark.parametrize(
    ("sizes", "noise", "options"),
    [
        ((5, 50), log_normal, {"margins": "parametric"}),
        ((5, 50), log_normal, {"margins": "parametric", "resampling": "bootstrap"}),
        ((10, 30), noisier_first(10, 0.5), {"test": "welch"}),
    ],
)
def test_on_skewed_data_and_under_welchs_test(sizes, noise, options):
    rng, y, wrong = np.random.default_rng(0), two(*sizes), []
    for _ in range(10):
        test = fit(
            noise(len(y), rng), y, rule="linear", bound="empirical", n_permutations=1000, **options
        )[0].procedure_
        fresh = np.array([noise(len(y), rng) for _ in range(50)])
        p = stats.ttest_ind(
            fresh[:, y == 1], fresh[:, y == 0], axis=1, equal_var="test" not in options
        ).pvalue
        wrong.append(np.mean(any_wrong(test, p, None, 0.1)))
        assert test.true_discoveries(np.where(np.arange(300) < 50, 1e-9, p[0]), alpha=0.1) >= 45
    assert np.mean(wrong) < 0.1 + 3 * max(stats.sem(wrong), np.sqrt(0.09 / 500))


def test_an_observed_p_value_that_ties_with_tabulated_rows_proves_nothing():
    # Null p-values come from a table, so an exact one can lie a hair below those that it ties with.
    null = np.ceil(100 * np.random.default_rng(0).random((2000, 10))) / 100
    result = ct.gaussian_pvalues(np.zeros(10), np.eye(10), n_resamples=2)
    tabulated, exact = (
        ct.AdaptiveLSU(bound="empirical").fit(each) for each in (replace(result, null=null), null)
    )
    hair_below, well_below = (np.r_[0.01 * factor, np.ones(9)] for factor in (0.9995, 0.99))
    assert exact.true_discoveries(hair_below, [0], alpha=0.05) == 1
    assert tabulated.true_discoveries(hair_below, [0], alpha=0.05) == 0
    assert tabulated.true_discoveries(well_below, [0], alpha=0.05) == 1


@pytest.mark.parametrize(("sizes", "n_rows"), [((4, 5), 5000), ((3, 7), 5000), ((15, 15), 100)])
def test_rows_that_are_few_beside_the_ranks_still_prove_effects(sizes, n_rows):
    X, y = np.random.default_rng(0).normal(size=(sum(sizes), 2000)), two(*sizes)
    X[y == 1, :200] += 8
    assert 195 <= fit(X, y, n_permutations=n_rows)[0].true_discoveries(range(200)) <= 200


@pytest.mark.parametrize("law", ["independent", "two-sided"])
def test_few_rows_spend_alpha_and_no_more(law):
    rng, rates = np.random.default_rng(0), []
    for _ in range(40):
        test = ct.AdaptiveLSU(bound="empirical")
        test = said(test.fit, LAWS[law](39, 1000, rng))[0]
        rates.append(np.mean(any_wrong(test, LAWS[law](30, 1000, rng), None, 0.1)))
    assert abs(np.mean(rates) - 0.1) < 3.5 * stats.sem(rates)


def test_too_few_rows_fall_back_on_simes():
    test, p = (
        ct.AdaptiveLSU().fit(np.random.default_rng(0).random((18, 4))),
        [0.012, 0.03, 0.9, np.nan],
    )
    with pytest.warns(ct.CopulaTestWarning, match="Simes"):
        assert test.true_discoveries(p) == 1 and test.true_discoveries(p, [1]) == 0


def test_simes_counts_the_corrected_p_values():
    with pytest.warns(ct.CopulaTestWarning, match="too liberal"):
        test = ct.AdaptiveLSU().fit(np.random.default_rng(0).random((90, 4)) ** 3)
    with pytest.warns(ct.CopulaTestWarning, match="Simes"):
        assert test.true_discoveries([0.002, 0.5, 0.6, 0.7], alpha=0.01) == 0  # 0.002 < 0.01 / 4


def test_a_light_tail_of_the_null_rows_is_not_spent():
    rng = np.random.default_rng(0)
    test = ct.AdaptiveLSU(bound="empirical").fit(rng.random((5000, 100)) ** 0.8)
    wrong = any_wrong(test, rng.random((1500, 100)), None, 0.1)
    assert abs(np.mean(wrong) - 0.1) < 3.5 * np.sqrt(0.1 * 0.9 * (1 / 1500 + 1 / 5000))


def test_a_fit_grows_by_under_a_megabyte():
    test = ct.AdaptiveLSU(bound="empirical").fit(
        LAWS["two-sided"](1000, 20_000, np.random.default_rng(0))
    )
    assert len(pickle.dumps(test.calibration_.learned_envelope)) < 300_000
    assert len(pickle.dumps(test)) < 1_500_000


y = np.arange(30) % 2
X = pd.DataFrame(
    np.random.default_rng(0).normal(size=(30, 40)) + 4 * np.outer(y, np.arange(40) < 10)
)


def test_masks_names_and_positions():
    named = fit(X.add_prefix("g"), y, n_permutations=2000)[0]
    names, mask = [f"g{j}" for j in range(5, 15)], (np.arange(40) >= 5) & (np.arange(40) < 15)
    shuffled = pd.Series(mask).add_prefix("g")[::-1]
    for features in (
        names,
        set(names),
        names * 2,
        mask,
        shuffled,
        range(5, 15),
        np.flatnonzero(mask),
    ):
        assert named.true_discoveries(features) == 5
    assert (named.true_discoveries("g0"), named.true_discoveries([])) == (1, 0)
    assert type(named.true_discoveries()) is int and named.true_discoveries() >= 10
    table = named.true_discoveries({"a": [*names, "x", "z"], "none": []})
    assert list(table) == ["size", "true_discoveries", "share", "unknown"]
    assert_allclose(table, [[10, 5, 0.5, 2], [0, 0, np.nan, 0]])
    with pytest.warns(ct.CopulaTestWarning, match="Most of the names are unknown"):
        assert named.true_discoveries(["G1", "G2", "g3"]) == 1


def test_numbers_as_labels_and_other_errors():
    selector = fit(X.set_axis(range(30, 70), axis=1), y, n_permutations=2000)[0]
    assert (
        selector.true_discoveries([30, 31, 69])
        == 2
        == fit(X, y, n_permutations=2000)[0].true_discoveries([0, 1, 39])
    )
    for features, words in (([30, 31], "either labels or positions"), ([True], "40 features")):
        with pytest.raises(ValueError, match=words):
            selector.true_discoveries(features)
    plain = fit(X.to_numpy(), y)[0]
    for features, alpha, words in (
        (["a"], 0.1, "no names"),
        ([40], 0.1, "0 to 39"),
        (None, 0.001, "alpha"),
    ):
        with pytest.raises(ValueError, match=words):
            plain.true_discoveries(features, alpha=alpha)
