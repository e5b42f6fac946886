"""A persistent predictor whose shocks move with the features."""

import numpy as np
import pandas as pd
import pytest

import copulatest as ct
from tests.fitting import is_rare, said
from tests.simulations.series_designs import index, predicted, red

WORDS = "as a dividend yield's does"


def observe(X, y, time, design=None, **options):
    options |= {"time": time, "n_resamples": 1, "memory": "long"}
    return said(ct.bootstrap_pvalues, X[:, :20], y, **options)


def test_it_is_named_and_the_advice_helps():
    rng, before, after, powers = np.random.default_rng(0), [], [], []
    for _ in range(40):
        X, y, time, _ = predicted(rng)
        found, warning = observe(X, y, time, alternative="greater")
        assert WORDS in warning and "alternative='greater'" in warning
        before.append(np.median(found.observed) < 0.1)
        X[:, :5] += 0.1 * y[:, None] / y.std()
        advice = {"covariates": np.diff(y), "alternative": "greater"}
        found, warning = observe(X[:-1], y[:-1], time[:-1], **advice)
        assert WORDS not in warning
        after.append(np.median(found.observed[5:]) < 0.1)
        powers.append(ct.lsu(found.observed)[:5].mean())
    assert not is_rare(before, 0.1) and is_rare(after, 0.1) and np.mean(powers) > 0.5


def test_the_advice_follows_the_side_of_the_bias_in_any_order_of_the_rows():
    X, y, time, _ = predicted(np.random.default_rng(0))
    order = np.random.default_rng(0).permutation(len(y))
    assert "alternative='less'" in observe(-X[order], y[order], time[order])[1]
    assert not observe(X, y, time, alternative="less")[1]
    assert "made for predictive regressions" in observe(X * np.resize([1, -1], 300), y, time)[1]


@pytest.mark.parametrize("options", [{"rho": 0.5}, {"correlation": 0}])
def test_it_needs_both_a_memory_and_shared_shocks(options):
    assert not observe(*predicted(np.random.default_rng(0), **options))[1]


def test_trends_and_real_effects_of_an_index_do_not_raise_it():
    rng, months = np.random.default_rng(0), pd.date_range("2000", periods=120, freq="MS")
    assert (
        WORDS
        not in observe(
            red(120, 0.5, rng) + months.days_in_month.to_numpy()[:, None], months, months
        )[1]
    )
    indices = (index(120, 0.95, rng) for _ in range(30))
    assert is_rare(
        [WORDS in observe(red(120, 0.8, rng) + y[:, None], y, months)[1] for y in indices], 0.001
    )
