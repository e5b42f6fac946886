"""The test of rows in time order, against full matrices and on noise with a known memory."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import copulatest as ct
from copulatest.inputs.times import read_time, steps_of
from copulatest.studies.margins import serial
from copulatest.studies.time_series import kinds
from tests.fitting import fit, is_rare, said
from tests.laws import standard_error
from tests.simulations.series_designs import SERIES, M, red


def observe(X, y, time, **options):
    return said(ct.bootstrap_pvalues, X, y, time=time, **{"n_resamples": 1} | options)[0]


def test_the_kinds_variances_equal_quadratic_forms_at_uneven_steps():
    steps = np.array([3, 0, 1, 2, 9, 10, 14, 15, 16, 30])
    directions = np.random.default_rng(0).normal(size=(10, 3))
    known = kinds.Kinds(steps, np.ones(10))
    found = known.variances(directions)
    for row, z in enumerate(np.arange(-0.6, 1.3, 0.15)):
        covariance = np.tanh(z) ** np.abs(steps[:, None] - steps)
        assert_allclose(found[row], np.diag(expected := directions.T @ covariance @ directions))
        assert_allclose(known.covariance(directions, np.eye(len(found))[row]), expected)


def test_months_are_one_step_and_a_long_gap_stays_short():
    months = np.arange("2000-01", "2001-01", dtype="M8[M]").astype("M8[D]")
    assert list(steps_of(read_time(np.delete(months, 5), 11))) == [*range(5), *range(6, 12)]
    assert 1000 < steps_of(read_time([*range(20), 1e15], 21))[-1] <= 2048


@pytest.mark.parametrize("design", ["slope", "classes", "contrast", "mean", "intercept"])
def test_effects_are_those_of_least_squares_and_intervals_agree_with_p_values(design):
    rng, time = np.random.default_rng(0), np.arange(60)
    X, wind, month = red(60, 0.5, rng)[:, :40], rng.normal(size=60), time % 3
    X[:, 20:][rng.random((60, 20)) < 0.1] = np.nan
    adjusted, nuisance = {"covariates": wind, "groups": month}, np.c_[wind, np.eye(3)[month]]
    y, options, model = {
        "slope": (time // 2, adjusted, np.c_[time // 2, nuisance]),
        "classes": (time > 35, adjusted, np.c_[time > 35, nuisance]),
        "contrast": (time // 20, {"contrast": (2, 0)}, np.c_[time >= 40, time // 20 == 1, time**0]),
        "mean": (None, {}, np.ones((60, 1))),
        "intercept": (None, {"covariates": wind}, np.c_[time**0, wind]),
    }[design]
    X += np.outer(model[:, 0], np.linspace(-2, 2, 40) / np.ptp(np.r_[0, model[:, 0]]))
    found = observe(X, y, time, **options)
    assert_allclose(found.effect, [sm.OLS(x, model, missing="drop").fit().params[0] for x in X.T])
    excluded = found.ci_low * found.ci_high > 0
    assert np.array_equal(excluded, found.observed < 0.05) and 0 < excluded.sum() < 40
    sides = [observe(X, y, time, alternative=each, **options) for each in ("greater", "less")]
    assert_allclose(2 * np.minimum(*(each.observed for each in sides)), found.observed, 1e-9)
    j = found.ci_low.argmax()
    at_the_end = observe(X, y, time, alternative="greater", min_effect=found.ci_low[j], **options)
    assert at_the_end.observed[j] == pytest.approx(0.025, rel=0.005)


@pytest.mark.parametrize(
    "name",
    [
        "ρ = 0.9 in X and y, 240 steps",
        "Two random walks of 100",
        "The mean of 240 overlapping sums of 12",
        "A cycle of about 20 steps, in blocks of 10",
    ],
)
def test_the_fdr_holds_where_the_t_test_fails(name):
    rng, alarms, plain, powers = np.random.default_rng(0), [], [], []
    for _ in range(20):
        X, y, time, _ = SERIES[name](rng)
        found = observe(X, y, time)
        alarms.append(ct.lsu(found.observed).any())
        test = stats.ttest_1samp(X, 0) if y is None else stats.pearsonr(1.0 * y[:, None], X)
        plain.append(ct.lsu(test.pvalue).any())
        X[:, :60] += 5 * np.sqrt(np.mean(found.effect**2)) * (1 if y is None else y[:, None])
        powers.append(ct.lsu(observe(X, y, time).observed)[:60].mean())
    assert is_rare(alarms, 0.05) and np.mean(plain) > 0.5 and np.mean(powers) > 0.7


@pytest.mark.parametrize("events", [None, 10])
def test_skewed_noise_gets_its_own_tails(events):
    rng, time, tails = np.random.default_rng(0), np.arange(100), []
    for _ in range(4):
        X = rng.lognormal(size=(100, M)) - np.exp(0.5)
        y = None if events is None else rng.permutation(100) < events
        found = observe(X, y, time, alternative="less")
        tails += list(found.observed < 0.01)
        assert np.mean((found.ci_low < 0) & (found.ci_high > 0)) > 0.9
    assert is_rare(tails, 0.01)
    shifted = observe(X + 5 * (1 if y is None else y[:, None]), y, time)
    assert ct.lsu(shifted.observed).mean() > 0.8


def test_intervals_allow_for_skew_as_the_pvalues_do():
    X = np.random.default_rng(0).lognormal(size=(60, M)) - np.exp(0.5)
    found = observe(X - np.linspace(0, 1, M), None, np.arange(60))
    clear = np.abs(found.observed - 0.05) > 0.005
    assert np.array_equal(
        (found.ci_high < 0)[clear], (found.observed < 0.05)[clear] & (found.effect < 0)[clear]
    )
    assert np.all(found.ci_high - found.effect > 1.2 * (found.effect - found.ci_low))


def test_no_weights_are_learned_from_means_that_share_the_slow_noise():
    rng, time = np.random.default_rng(0), np.arange(60)
    X = red(60, 0.5, rng) + np.outer(time, np.linspace(0, 0.1, M) * (np.arange(M) > 200))
    with_time, without = (
        fit(X, time, design, weights="auto")[0] for design in ({"time": time}, {})
    )
    assert np.all(with_time.weights_ == 1) and with_time.get_support().sum() > 20
    assert "features' means" in without.report() and "features' means" not in with_time.report()


def test_null_rows_are_uniform_and_show_a_slow_factor_that_fast_noise_hides(monkeypatch):
    rng, time = np.random.default_rng(0), np.arange(200)
    X = rng.normal(size=(200, 60)) + 0.5 * red(200, 0.9, rng)[:, :1]
    X[:30, :10] = np.nan
    found = observe(X, time, time, n_resamples=2000, random_state=0)
    shares = np.mean(found.null < 0.05, axis=1)
    assert abs(shares.mean() - 0.05) < 3 * standard_error(shares)
    assert found.permuted is None and found.by_class is None
    shuffled = said(ct.permutation_pvalues, X, time, n_permutations=500, random_state=0)[0]
    for estimator in (ct.KendallRealizedCopula("gumbel"), ct.MLCopula("gumbel")):
        assert estimator.fit(found).tau_ > 3 * estimator.fit(shuffled).tau_
    two_steps = ct.AdaptiveLSU().fit(found)
    selector = fit(X, time, {"time": time}, rule="linear", n_permutations=2000)[0]
    assert selector.procedure_.q_model_ == two_steps.q_model_ > 0.05
    monkeypatch.setattr(serial, "ROTATED", 40)
    faster = observe(X, time, time, n_resamples=2000, random_state=0)
    assert ct.KendallRealizedCopula().fit(faster).tau_ < two_steps.estimator_.tau_


@pytest.mark.parametrize(
    ("y", "options"),
    [
        (np.repeat(list("abc"), 20), {"contrast": ("b", "a")}),
        (np.repeat(list("abc"), 20), {"contrast": ("b", "a"), "groups": np.arange(60) % 4}),
        (np.repeat(list("abdc"), [14, 13, 13, 20]), {"contrast": {"a": -2, "b": 1, "d": 1}}),
        (np.arange(60) >= 20, {"groups": np.arange(60) >= 40}),
        (np.repeat([-1, 1, 0], 20), {"test": "slope"}),
    ],
)
def test_rows_outside_the_comparison_and_the_order_of_the_rows_have_no_say(y, options):
    X, time = red(60, 0.3, np.random.default_rng(0))[:, :50], np.arange(60)
    X[20:40, :20] += 2
    found = observe(X, y, time, **options).observed
    assert ct.lsu(found)[:20].mean() > 0.7
    flipped = {key: x[::-1] if key == "groups" else x for key, x in options.items()}
    assert_allclose(observe(X[::-1], y[::-1], time[::-1], **flipped).observed, found, 1e-6)
    if "test" not in options:  # for a slope, those rows fix the intercept
        X[40:] *= 5
        assert_allclose(observe(X, y, time, **options).observed, found, 0.02)


def test_features_that_cannot_be_tested_and_exact_fits():
    time = np.arange(30)
    X = np.random.default_rng(0).normal(size=(30, 6))
    X[:, 0], X[:, 1], X[9:, 2], X[:, 3] = 1, np.nan, np.nan, time
    found = observe(X, time, time, n_resamples=5)
    assert np.isnan(found.observed).tolist() == [True] * 3 + [False] * 3 and found.observed[3] == 0
    assert np.isnan(observe(X[:, :3], time, time).observed).all()
    assert_allclose(*(observe(s * X + s, time, time).observed for s in (1e-150, 1e150)), 1e-6)


@pytest.mark.slow
def test_a_hundred_thousand_steps_need_no_square_matrix():
    n = 100_000
    X = np.random.default_rng(0).normal(size=(n, 20)) + 0.05 * (np.arange(20) < 3)
    tracemalloc.start()
    found = ct.compare(X, None, time=np.arange(n), q=0.01, n_permutations=200)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**29 and set(found.discoveries().index) == {0, 1, 2}
