"""Scattered gaps, which are bridged."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import copulatest as ct
from copulatest.studies.margins import serial_noise
from copulatest.studies.time_series import gaps
from tests.fitting import said
from tests.simulations.series_designs import red

STEPS = np.arange(300.0)


def observe(X, y=STEPS):
    return said(ct.bootstrap_pvalues, X, y, time=STEPS, memory="short", n_resamples=2)[0]


def with_gaps(X, share=0.03):
    return np.where(np.random.default_rng(1).random(X.shape) < share, np.nan, X)


def test_a_bridge_is_the_conditional_mean_of_ar1_noise():
    x = red(300, 0.8, np.random.default_rng(0))[:, :1]
    present = ~np.isin(STEPS, [0, 1, 40, 100, 101, 102, 299])[:, None]
    filled, known = gaps.bridged(x, present)[:, 0], present[:, 0]
    rho = filled[1] / filled[2]
    R = rho ** np.abs(STEPS[:, None] - STEPS)
    assert_allclose(filled, R[:, known] @ np.linalg.solve(R[known][:, known], x[known, 0]))
    assert rho == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("rho", [0, 0.7, 1])
def test_bridged_errors_are_those_of_each_features_own_rows_without_its_directions(
    rho, monkeypatch
):
    X = with_gaps(red(300, min(rho, 0.9999), np.random.default_rng(0))[:, :100])
    calls, original = [], serial_noise.directions_of
    monkeypatch.setattr(
        serial_noise, "directions_of", lambda *x: calls.append(x[2].shape[1]) or original(*x)
    )
    bridged = observe(X)
    assert sum(calls) < 40
    monkeypatch.setattr(gaps, "_MOST_LOST", 0)
    own = observe(X)
    assert_allclose(bridged.effect, own.effect)
    # Gaps weaken slow noise less than white noise, so its bridged errors are on the safe side.
    assert 0.995 < np.median(own.statistic / bridged.statistic) < 1.1


def test_gaps_in_the_rows_that_carry_the_effect_are_not_bridged(monkeypatch):
    X = with_gaps(np.random.default_rng(0).normal(size=(300, 50)), 0.01)
    X[-4:, 1:], X[:, 0] = np.nan, np.cos(STEPS**2)
    found = observe(X, STEPS >= 290)
    monkeypatch.setattr(gaps, "_MOST_LOST", 0)
    assert_allclose(found.observed, observe(X, STEPS >= 290).observed)
