"""Cycles that the model leaves in the features."""

import numpy as np
import pandas as pd
import pytest

import copulatest as ct
from tests.fitting import is_rare, said
from tests.simulations.series_designs import SERIES

T, MONTHS = np.arange(60), pd.date_range("2000", periods=60, freq="MS")


def cyclic(period, n=60, m=100, seed=0):
    rng = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(n)[:, None] / period + rng.random(m))
    return rng.lognormal(1.5, 1, m) * np.sin(angles) + rng.normal(size=(n, m))


def observe(X, y, time, **design):
    return said(ct.bootstrap_pvalues, X, y, time=time, n_resamples=1, **design)


@pytest.mark.parametrize("time", [T, 15 + 30.4 * T + 36500, T + 850])
def test_a_yearly_cycle_is_named_under_plain_numbers_and_both_remedies_work(time):
    X, angles = cyclic(12), 2 * np.pi * T / 12
    assert "A cycle of 12 time steps" in observe(X, time, time)[1]
    for design in ({"groups": T % 12}, {"covariates": np.c_[np.sin(angles), np.cos(angles)]}):
        found, text = observe(X + 0.15 * np.outer(T, np.arange(100) < 5), time, time, **design)
        assert not text and list(np.flatnonzero(ct.lsu(found.observed, 0.01))) == [*range(5)]


@pytest.mark.parametrize(("period", "n"), [(12, 24), (4, 40), (7, 100), (8.5, 90), (365, 1200)])
def test_any_strong_cycle_is_named_whatever_is_tested(period, n):
    time, index = np.arange(n), np.random.default_rng(0).normal(size=n)
    for y in (time, index, None):
        text = observe(cyclic(period, n), y, time)[1]
        assert float(text.split("A cycle of ")[1].split()[0]) == pytest.approx(period, rel=0.06)
        assert ("groups=" in text) == (y is not None)


def test_a_daily_cycle_is_named_under_dates_and_a_yearly_one_in_an_ensemble():
    hours = pd.date_range("2000", periods=120, freq="h")
    assert "A cycle of 24 time steps" in observe(cyclic(24, 120), hours, hours)[1]
    members = np.tile(cyclic(12), (4, 1)) + np.random.default_rng(1).normal(size=(240, 100))
    time, subjects = np.tile(T, 4), np.arange(240) // 60
    assert "A cycle of 12 time steps" in observe(members, time, time, subjects=subjects)[1]


@pytest.mark.parametrize(
    "name",
    [
        "One random walk that all share",
        "Random walks that share 90 %, a trend over 100",
        "A slow common factor",
        "Winters only",
    ],
)
def test_slow_noise_is_no_cycle(name):
    rng = np.random.default_rng(0)
    studies = (SERIES[name](rng) for _ in range(15))
    assert is_rare(["A cycle" in observe(X[:, :30], y, t)[1] for X, y, t, _ in studies], 0.01)


@pytest.mark.parametrize("time", [MONTHS, T])
def test_a_comparison_of_months_or_seasons_asks_for_the_cycle(time):
    X, month = cyclic(12), MONTHS.month
    assert not observe(X, month, time, contrast=(3, 9))[1]
    assert not observe(X, month.isin([6, 7, 8]), time)[1]
