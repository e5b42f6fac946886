"""Time series in which the rows that carry the effect are noisier than the others."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import copulatest as ct
from copulatest.studies.margins import serial_sandwich
from copulatest.studies.time_series.spread import Spread
from tests.fitting import is_rare, said
from tests.simulations.series_designs import SERIES, noisy_period, red, shocks
from tests.studies.time_series.test_method import observe

SWITCHES, NEVER = ("_MISMATCH", "_MEAN_RATIO", "_OWN_RATIO"), (1e9, 2e9)


def alarms(draw, runs=20):
    rng = np.random.default_rng(0)
    return [ct.lsu(observe(*draw(rng)[:3]).observed).any() for _ in range(runs)]


def crisis(rng):
    X, late = rng.normal(size=(250, 50)), np.arange(250) >= 230
    X[late] *= 3
    return X, late, np.arange(250)


def few_noisy_features(rng):
    return noisy_period(20, 8, rng, share=0.02)


@pytest.mark.parametrize(
    ("draw", "switch"),
    [
        (crisis, "_MISMATCH"),
        (SERIES["Three days of heavy-tailed noise"], "_MISMATCH"),
        (SERIES["y is the volatility"], "_MEAN_RATIO"),
        (few_noisy_features, "_OWN_RATIO"),
    ],
)
def test_each_switch_alone_holds_the_rate_that_fails_without_any(draw, switch, monkeypatch):
    for other in set(SWITCHES) - {switch}:
        monkeypatch.setattr(serial_sandwich, other, NEVER)
    assert is_rare(alarms(draw), 0.05)
    monkeypatch.setattr(serial_sandwich, switch, NEVER)
    assert not is_rare(alarms(draw), 0.05)


def test_a_crisis_gets_about_the_intervals_of_the_sandwich_and_real_effects_are_found():
    X, late, time = crisis(np.random.default_rng(0))
    X[late, :10] += 3.5
    X[:40, ::5] = np.nan
    found, model = observe(X, late, time), sm.add_constant(1.0 * late)
    errors = np.array([sm.OLS(x, model, missing="drop").fit().HC2_se[1] for x in X.T])
    assert 1.8 < np.median((found.ci_high - found.effect) / errors) < 2.5
    assert ct.lsu(found.observed)[:10].mean() > 0.7 and found.description.independent_steps < 100
    assert_array_equal(found.ci_low * found.ci_high > 0, found.observed < 0.05)
    at_the_end = observe(X, late, time, alternative="greater", min_effect=found.ci_low[1])
    assert at_the_end.observed[1] == pytest.approx(0.025, rel=0.01)
    order = np.random.default_rng(0).permutation(250)
    assert_allclose(observe(X[order], late[order], time[order]).observed, found.observed, 1e-6)


def test_noise_in_a_part_of_the_record_leaves_the_stand_ins_fewer_degrees_of_freedom():
    rng, time = np.random.default_rng(0), np.arange(250)
    late = time >= 190
    X = rng.normal(size=(250, 3000)) * np.where(late, 10, 1)[:, None]
    assert is_rare(observe(X, late, time, memory="short").observed < 0.002, 0.002)


def test_a_plain_trend_does_not_pay_for_it(monkeypatch):
    time = np.arange(120)
    X = red(120, 0.5, np.random.default_rng(0)) + 0.02 * time[:, None]
    corrected = observe(X, time, time).observed
    for switch in SWITCHES:
        monkeypatch.setattr(serial_sandwich, switch, NEVER)
    assert np.mean(corrected == observe(X, time, time).observed) > 0.95


def test_one_row_has_no_spread_to_measure_and_is_still_tested():
    X, time = np.random.default_rng(0).normal(size=(100, 40)), np.arange(100)
    X[50, :5] += 8
    assert list(np.flatnonzero(ct.lsu(observe(X, time == 50, time).observed, 0.01))) == [*range(5)]


def test_an_index_of_thirty_years_keeps_most_of_the_power_of_least_squares():
    rng, time = np.random.default_rng(1), np.arange(29)
    y = rng.normal(size=29)
    X = np.exp(-0.3 * y[:, None] * (np.arange(240) < 160) + 0.5 * rng.normal(size=(29, 240)))
    found = said(ct.compare, X, y, time=time, n_permutations=500)[0]
    assert found.table.rejected[:160].sum() > 53  # half of the 107 of least squares
    assert "240 features got the p-value of a sandwich" in found.report().methods


def test_a_short_event_is_found():
    rng = np.random.default_rng(0)
    X, late, time, _ = noisy_period(5, 2, rng)
    X[:, :30] += 4 * 2 / np.sqrt(5) * late[:, None]
    assert ct.lsu(observe(X, late, time).observed)[:30].mean() > 0.5


def alarms_among_quiet_features(n_noisy, factor, rate):
    X, time = np.random.default_rng(0).normal(size=(100, 30_000)), np.arange(100)
    X[95:, :n_noisy] *= factor
    return observe(X, time >= 95, time).observed < rate


def test_the_prior_explains_the_ratios_of_a_noisy_minority():
    rng, m, df = np.random.default_rng(0), 2000, 4
    ratios = rng.chisquare(df, m) / df * np.where(np.arange(m) < 0.05 * m, 9, 1)
    spread = Spread(ratios, np.full(m, df), *Spread.blank(m)[2:])
    learned = serial_sandwich.Sandwich.learn(spread, np.eye(9)[None], rng.normal(size=(500, 200)))
    assert is_rare(stats.f.sf(ratios / learned.prior_ratio, df, learned.prior_df) < 0.01, 0.01)
    assert learned.prior_df > 2


def test_a_feature_whose_ratio_stands_out_keeps_it(monkeypatch):
    assert is_rare(alarms_among_quiet_features(100, 10, 0.02)[:100], 0.02)
    monkeypatch.setattr(serial_sandwich, "_STANDS_OUT", (1e-310, 1e-320))
    assert not is_rare(alarms_among_quiet_features(100, 10, 0.02)[:100], 0.02)


def test_features_that_move_together_lend_each_other_little():
    rng, time = np.random.default_rng(0), np.arange(100)
    found = [observe(shocks(100, rng, 0.995), time >= 97, time).observed for _ in range(40)]
    assert is_rare([ct.lsu(each).any() for each in found], 0.05)
    for shared in (0, 0.5, 0.9):
        number = serial_sandwich._effective_number(shocks(2000, rng, shared), 300)
        assert number == pytest.approx(300 / (1 + 299 * shared**2), rel=0.15)
