"""Records as they really come: with odd columns, holidays, campaigns and empty steps."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import copulatest as ct
from copulatest.studies.time_series import stand_ins
from copulatest.studies.time_series.skew import SkewedTails
from tests.fitting import is_rare, said
from tests.simulations.series_designs import campaigns, red
from tests.studies.time_series.test_method import observe


def compare(X, y, **options):
    return said(ct.compare, X, y, **{"memory": "long", "n_permutations": 200} | options)


def test_stock_splits_leave_the_other_columns_their_p_values():
    rng, time = np.random.default_rng(0), np.arange(500)
    market = rng.normal(0, 0.01, 500)
    X = np.outer(market, np.linspace(0, 2, 100)) + rng.normal(0, 0.015, (500, 100))
    clean = observe(X, market, time).observed
    X[rng.integers(500, size=35), np.arange(35)] = -0.69
    found = observe(X, market, time, n_resamples=100)
    assert_allclose(np.log(found.observed[35:]), np.log(clean[35:]), 0.25)
    assert "a bootstrap of its shocks" in ct.AdaptiveLSU().fit(found).report()


def test_the_tail_beyond_the_bootstraps_reach_is_right_within_a_factor_of_two():
    rng, n = np.random.default_rng(0), 30
    directions = np.cos(np.outer(np.pi * (np.arange(n) + 0.5) / n, np.arange(n)))
    directions /= np.linalg.norm(directions, axis=0)
    tails = SkewedTails(directions[None], rng.exponential(size=(20_000, 10)) - 1)  # reaches 0.25 %
    z = (rng.exponential(size=(400_000, n)) - 1) @ directions
    t = z[:, 0] / np.sqrt(np.mean(z[:, 1:] ** 2, axis=1))
    beyond = tails.to_student(-t, -1) > stats.t.isf(1e-4, n - 1)
    assert 0.5e-4 < beyond.mean() < 2e-4
    assert_allclose(tails.to_student(tails.from_student(np.arange(1.0, 30), -1), -1), range(1, 30))


def test_holidays_do_not_change_the_intervals_of_betas():
    rng, days = np.random.default_rng(0), pd.bdate_range("2010", periods=1040)
    days = days.delete(rng.choice(1040, 40, replace=False))
    for _ in range(3):
        market = rng.normal(size=1000)
        X = market[:, None] + rng.normal(size=(1000, 5))
        dated, numbered = (observe(X, market, t, memory="short") for t in (days, np.arange(1000)))
        assert_allclose(dated.ci_high - dated.effect, numbered.ci_high - numbered.effect, 0.05)
        assert np.median(dated.ci_high - dated.effect) < 1.2 * 2.02 / np.sqrt(1000)


def test_a_few_campaigns_hold_the_rate_and_show_a_trend(monkeypatch):
    def alarms():
        rng = np.random.default_rng(0)
        studies = (campaigns(4, 25, rng) for _ in range(20))
        return [ct.lsu(observe(X[:, :100], y, t).observed).any() for X, y, t, _ in studies]

    assert is_rare(alarms(), 0.05)
    X, y, time, _ = campaigns(4, 25, np.random.default_rng(0))
    X[:, :30] += y[:, None] / 100
    assert ct.lsu(observe(X, y, time).observed)[:30].mean() > 0.5
    monkeypatch.setattr(stand_ins, "LONG_GAP", np.inf)
    assert not is_rare(alarms(), 0.05)


def test_a_few_campaigns_are_named_and_their_means_hold_the_rate():
    rng, alarms = np.random.default_rng(0), []
    X, y, time, _ = campaigns(4, 25, rng, white=0.5)
    assert "only 4 campaigns" in compare(X, y, time=time)[1]
    assert not compare(X, rng.normal(size=100), time=time)[1]
    assert not compare(rng.normal(size=X.shape), y, time=time)[1]
    for _ in range(20):
        X = campaigns(4, 25, rng, white=0.5)[0] + np.outer(y, np.arange(300) < 30) / 100
        means = X.reshape(4, 25, -1).mean(axis=1), y.reshape(4, 25).mean(axis=1) + 0.5
        found = compare(*means, memory=None)[0].table.rejected
        alarms.append(found[30:].sum() / max(found.sum(), 1))
        assert found[:30].mean() > 0.5
    assert is_rare(alarms, 0.05)


@pytest.mark.parametrize("m", [600, 10_100])
@pytest.mark.parametrize("values", [np.exp, np.rint])
def test_the_order_of_the_features_does_not_matter(m, values):
    rng, time = np.random.default_rng(0), np.arange(30)
    y, order = rng.exponential(size=30), rng.permutation(m)
    X = values(np.hstack([red(30, rng.uniform(0, 0.8, 300), rng) for _ in range(34)])[:, :m])
    assert_allclose(
        observe(X[:, order], y, time).observed, observe(X, y, time).observed[order], 1e-6
    )


def test_steps_that_are_empty_throughout_are_passed_over():
    months = pd.date_range("1990", periods=240, freq="MS")
    X = xr.DataArray(
        red(240, 0.5, np.random.default_rng(0))[:, :40], {"time": months}, ["time", "x"]
    )
    winter = X.time.dt.season == "DJF"
    expected = compare(X.sel(time=winter), "time", time="time")[0]
    found, text = compare(X.where(winter), "time", time="time")
    assert not text and found.table.equals(expected.table)
    ct.FeatureDisplay.from_estimator(found, X.where(winter), [0])
    values = X.where(winter).to_numpy()
    assert_allclose(compare(values, months, time=months)[0].table.pvalue, expected.table.pvalue)
    assert_allclose(observe(values, months, months).observed, expected.table.pvalue)
    assert "identical" not in said(ct.compare, values, np.arange(240) % 2, n_permutations=50)[1]


SEASONS = [f"{year}-{(year + 1) % 100:02d}" for year in range(2000, 2012)]
YEARS = np.arange(12)


@pytest.mark.parametrize(
    "y",
    [
        SEASONS,
        [f"{year}/{year + 1}" for year in 1995 + YEARS],
        850 + YEARS,
        850.5 + YEARS,
        [f"{year:04d}-07-01" for year in 850 + YEARS],
        [f"{year}-07-01" for year in 2295 + YEARS],
        pd.Categorical(pd.date_range("2000", periods=12, freq="YS")),
        pd.Categorical([f"{year}-07-01" for year in 2000 + YEARS]),
        pd.Categorical(SEASONS),
    ],
)
def test_years_are_read_however_they_are_written(y):
    X = YEARS[:, None] + np.random.default_rng(0).normal(0, 1e-3, (12, 5))
    for design in ({"time": y}, {"memory": None}):
        assert_allclose(compare(X, y, per="century", **design)[0].table.effect, 100, 2e-3)
    assert compare(X, y, time=y)[0].table.rejected.all()


@pytest.mark.parametrize("y", [YEARS, 15 + 30 * YEARS + 3650, 300 + np.sqrt(YEARS)])
def test_row_numbers_days_and_measurements_are_no_years(y):
    with pytest.raises(ValueError, match="If it counts years"):
        ct.compare(np.eye(12), y, per="century")


def test_a_regression_on_an_index_is_named_so_and_still_answers_to_trend():
    rng, time = np.random.default_rng(0), np.arange(80)
    nino = pd.Series(rng.normal(size=80), name="nino")
    X = nino.to_numpy()[:, None] + rng.normal(size=(80, 120))
    found = compare(X, nino, time=time)[0]
    assert {*found.table.contrast, *found.overview().contrast} == {"regression on nino"}
    assert (
        found.selector("trend") is found.selectors["trend"] is found.selector("regression on nino")
    )
    assert len(found.discoveries()) == 120 and "about 120 with memory='short'" in found.report()
    split = compare(X, nino, time=time, by=time < 40)[0]
    assert split.selectors[True, "trend"] is split.selector("trend", level=True)
    assert not compare(X, nino, memory=None)[1]  # slopes of one sign are no fault


@pytest.mark.parametrize("memory", ["short", "drift"])
@pytest.mark.parametrize("n_gappy", [1, 30])
def test_a_feature_that_lacks_a_whole_period_is_untestable_without_more_ado(memory, n_gappy):
    rng, time = np.random.default_rng(0), np.arange(200)
    X = rng.normal(size=(200, 40))
    X[:, :n_gappy][rng.random((200, n_gappy)) < 0.02] = np.nan
    for y in (time >= 100, time >= 195, time // 70):
        own = np.where(np.outer(y == y[-1], np.arange(40) == 0), np.nan, X)
        found, text = compare(own, y, time=time, memory=memory, contrast=(y[-1], y[0]))
        assert "1 of 40 features cannot be tested" in text and np.isnan(found.table.pvalue[0])
