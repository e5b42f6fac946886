"""What is learned of the memory: each safeguard on the noise that needs it."""

import numpy as np
import pytest

import copulatest as ct
from copulatest.margins import serial
from copulatest.time_series import families, kinds, prior
from tests.checks.fitting import fit, is_rare
from tests.laws import standard_error
from tests.studies.series_designs import (
    SERIES,
    autoregressive,
    red,
    shocks,
    trend,
    walks,
    with_gaps,
)
from tests.time_series.test_method import observe


def null_pvalues(draw, runs):
    rng = np.random.default_rng(0)
    return np.array([observe(*draw(rng)[:3]).observed for _ in range(runs)])


def no_family(name):
    rows = [[each for each in row if each.__name__ != name] for row in families.FAMILIES]
    return kinds, "FAMILIES", rows


@pytest.mark.parametrize(
    ("name", "module", "constant", "without"),
    [
        ("Random walks, a trend over 100", families, "_WALK", 0.1),
        ("Random walks that share 90 %, a trend over 100", prior, "_COMMON", np.inf),
        ("Random walks under white noise, a trend over 100", *no_family("walks_under_white")),
        ("The mean of long memory", *no_family("long_memory")),
        ("A cycle of about 4 steps in X and y, 60 steps", *no_family("in_step_with_y")),
        ("A fast common factor over slow noise", prior, "typical_error", lambda x, _: x.sum(1)),
        ("One random walk that all share", prior, "typical_error", lambda x, _: x.sum(1)),
        ("A slow common factor", prior, "_CONTRADICTED", np.inf),
    ],
)
def test_null_pvalues_are_too_small_without(name, module, constant, without, monkeypatch):
    shares = np.mean(null_pvalues(SERIES[name], 30) < 0.05, axis=1)
    assert shares.mean() < 0.05 + 3 * standard_error(shares)
    monkeypatch.setattr(module, constant, without)
    excess = np.mean(null_pvalues(SERIES[name], 30) < 0.05, axis=1) - shares
    assert excess.mean() > 2 * standard_error(excess)


def test_near_copies_of_one_random_walk_count_as_few_features(monkeypatch):
    def copies(rng):
        return trend(walks(100, rng, 1) + 0.3 * shocks(100, rng, 0))

    # All features err at once and seldom, so the share of small p-values would need many studies.
    guarded = np.median(null_pvalues(copies, 30), axis=1)
    monkeypatch.setattr(prior, "_FEATURES_IN_FACTOR", np.inf)
    plain = np.median(null_pvalues(copies, 30), axis=1)
    assert is_rare(guarded < 0.05, 0.05) and np.max(guarded / plain) > 2


@pytest.mark.parametrize("gaps", ["random", "spans"])
def test_walks_that_move_together_count_as_few_if_each_has_its_own_gaps(gaps, monkeypatch):
    def draw(rng):
        return with_gaps(gaps, rng, walks(120, rng, 0.9)[:, :30])

    guarded = np.median(null_pvalues(draw, 20), axis=1)
    monkeypatch.setattr(serial, "n_effective_with_gaps", lambda *_: np.inf)
    plain = np.median(null_pvalues(draw, 20), axis=1)
    assert is_rare(guarded < 0.05, 0.05) and np.max(guarded / plain) > 2


def test_only_many_gaps_and_a_strong_overlap_lower_the_worth_of_features():
    rng, steps = np.random.default_rng(0), np.arange(120)
    weak, strong = (with_gaps("random", rng, walks(120, rng, x))[0] for x in (0.1, 0.9))
    worth = prior.n_effective_with_gaps(strong, steps)
    assert (
        worth == pytest.approx(3 / 0.9**4, rel=0.25)
        and prior.n_effective_with_gaps(weak, steps) > 300
    )
    order = rng.permutation(120)
    assert prior.n_effective_with_gaps(1e200 * strong[order], order) == pytest.approx(worth)
    ice_first = np.c_[strong, walks(120, rng, 0.9), walks(120, rng, 0.9)]
    assert prior.n_effective_with_gaps(ice_first, steps) == np.inf


def test_a_gap_may_leave_more_stand_ins_than_the_whole_record_has():
    rng, time = np.random.default_rng(0), np.arange(100)
    X = red(100, 0.3, rng)[:, :30] + 2 * (np.arange(30) < 10)
    X[40:45, ::2] = np.nan
    wave = np.cos(np.pi * 4 * (time + 0.5) / 100)  # which is one of the whole record's stand-ins
    assert ct.lsu(observe(X, None, time, covariates=wave).observed)[:10].all()


def test_a_few_independent_features_have_no_common_factor(monkeypatch):
    def overlaps():
        tables = np.random.default_rng(0).normal(size=(50, 10, 20))
        return np.array([prior._common_factors([each], np.eye(20))[1] for each in tables])

    assert is_rare(overlaps() > 0, 0.01)
    monkeypatch.setattr(prior, "_BEYOND_CHANCE", 0)
    assert np.mean(overlaps() > 0) > 0.9


def test_exact_copies_get_the_pvalue_of_one_feature():
    X, y, time, _ = trend(walks(100, np.random.default_rng(0))[:, :1])
    one, copies = (observe(each, y, time).observed for each in (X, X * np.arange(1, 51)))
    assert np.allclose(copies, one, rtol=1e-3)


def test_a_few_features_cannot_rule_out_a_random_walk(monkeypatch):
    def five_walks(rng):
        return trend(walks(100, rng, 0.6)[:, :5])

    assert is_rare((null_pvalues(five_walks, 150) < 0.01).any(axis=1), 0.05)
    monkeypatch.setattr(prior, "_FEW", 1e-3)
    assert not is_rare((null_pvalues(five_walks, 150) < 0.01).any(axis=1), 0.05)


def test_hidden_memory_raises_only_the_smallest_pvalues(monkeypatch):
    rng, time = np.random.default_rng(0), np.arange(30)
    X = rng.normal(size=(30, 2000))
    X[:, :20] = rng.normal(size=(30, 20)).cumsum(axis=0)
    X[:, 20:120] += 0.1 * time[:, None]
    wary = observe(X, time, time).observed
    monkeypatch.setattr(prior, "_HIDDEN", np.inf)
    plain = observe(X, time, time).observed
    assert np.all(wary >= plain) and wary.min() > 2 * plain.min()
    assert np.array_equal(wary[plain > 0.002], plain[plain > 0.002])


def test_real_trends_are_not_taken_for_very_slow_noise():
    rng, time = np.random.default_rng(0), np.arange(40)
    X = red(40, 0.3, rng) + 3 * (time[:, None] / 40) ** 2  # warming that speeds up
    assert ct.lsu(observe(X, time, time).observed).mean() > 0.5


def test_a_trend_is_found_beside_a_fast_cycle():
    rng, powers = np.random.default_rng(0), []
    for _ in range(5):
        X, y, time, _ = SERIES["A cycle of about 5 steps, a trend over 80"](rng)
        error = np.sqrt(np.mean(np.polyfit(y, X, 1)[0] ** 2))
        X[:, :60] += 5 * error * np.outer(y, np.resize([1, -1], 60))
        powers.append(ct.lsu(observe(X, y, time).observed)[:60].mean())
    assert np.mean(powers) > 0.7


def test_bounds_for_large_sets_allow_for_an_error_in_the_memory(monkeypatch):
    rng, time = np.random.default_rng(0), np.arange(120)
    slow = autoregressive(rng.normal(size=(420, 2000)), 0.98)
    X, real = 0.4 * slow + rng.normal(size=slow.shape), np.arange(2000) < 100
    X[:, real] += 0.05 * time[:, None]
    selector = fit(X, time, {"time": time}, n_permutations=500)[0]
    assert selector.true_discoveries(~real, alpha=0.1) == 0
    assert selector.true_discoveries(real, alpha=0.1) > 50
    monkeypatch.setattr(serial.SerialMargins, "bound_factor", 1)
    assert selector.true_discoveries(~real, alpha=0.1) > 0
