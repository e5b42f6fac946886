"""What is learned of the memory: each safeguard on the noise that needs it."""

from dataclasses import replace

import numpy as np
import pytest

import copulatest as ct
from copulatest.studies.margins import serial, serial_noise
from copulatest.studies.time_series import assumptions, families, prior
from tests.fitting import fit, is_rare
from tests.laws import standard_error
from tests.simulations.series_designs import (
    SERIES,
    autoregressive,
    index,
    red,
    shocks,
    trend,
    walks,
    with_gaps,
)
from tests.studies.time_series.test_method import observe


def null_pvalues(draw, runs):
    rng = np.random.default_rng(0)
    return np.array([observe(*draw(rng)[:3]).observed for _ in range(runs)])


def no_family(*names):
    """Return what to patch, so that no assumption allows these families."""

    def without(assumption):
        groups = assumption.weights.items()
        kept = {tuple(x for x in group if x.__name__ not in names): w for group, w in groups}
        return replace(assumption, weights=kept)

    changed = {name: without(each) for name, each in assumptions.ASSUMPTIONS.items()}
    return serial_noise, "ASSUMPTIONS", changed


@pytest.mark.parametrize(
    ("name", "module", "constant", "without"),
    [
        ("Random walks, a trend over 100", families, "_WALK", 0.1),
        ("Random walks that share 90 %, a trend over 100", prior, "_COMMON", np.inf),
        (
            "Random walks under white noise, a trend over 100",
            *no_family("strong_walks_under_white"),
        ),
        ("The mean of long memory", *no_family("long_memory")),
        ("A cycle of about 4 steps in X and y, 60 steps", *no_family("in_step_with_y")),
        ("A fast common factor over slow noise", prior, "_expected", lambda x, _: x.sum(1)),
        ("One random walk that all share", prior, "_expected", lambda x, _: x.sum(1)),
        ("A slow common factor", prior, "_CONTRADICTED", (1e9, 2e9)),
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
    monkeypatch.setattr(serial_noise, "n_effective_with_gaps", lambda *_: np.inf)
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


def test_a_fast_factor_does_not_make_the_features_count_as_few(monkeypatch):
    def power():
        rng, found = np.random.default_rng(0), []
        for _ in range(8):
            X, y, time, _ = SERIES["A fast common factor over slow noise"](rng)
            X[:, :100] += 0.06 * np.outer(y, np.resize([1, -1], 100))
            found.append(ct.lsu(observe(X, y, time).observed)[:100].mean())
        return np.mean(found)

    gated = power()
    monkeypatch.setattr(prior, "_NOT_FASTER", (-1e9, 1 - 1e9))
    assert gated > 0.5 and gated > power() + 0.15


@pytest.mark.parametrize(("switch", "n_parts"), [("_NEAR_COMMON", 1), ("_CONTRADICTED", 2)])
def test_pvalues_do_not_jump_where_a_growing_factor_trips_a_switch(switch, n_parts, monkeypatch):
    rng, time, priors = np.random.default_rng(0), np.arange(60), []
    X, factor = shocks(60, rng, 0)[:, :100] + 0.04 * time[:, None], index(60, 0.8, rng)[:, None]
    monkeypatch.setattr(
        serial_noise, "Prior", lambda *x: priors.append(prior.Prior(*x)) or priors[-1]
    )

    def jump():
        sizes, pvalues = [0, 2], [None, None]
        for _ in range(14):
            priors.clear()
            p = observe(X + np.mean(sizes) * factor, time, time, memory="drift").observed
            side = int(len(priors[0]._floors) >= n_parts)
            sizes[side], pvalues[side] = np.mean(sizes), p
        return np.abs(np.log(pvalues[0] / pvalues[1])).max()

    assert jump() < 0.02
    middle = np.mean(getattr(prior, switch))
    monkeypatch.setattr(prior, switch, (middle, middle + 1e-9))
    assert jump() > 0.1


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
    selector = fit(X, time, {"time": time}, n_permutations=500, memory="drift")[0]
    assert selector.true_discoveries(~real, alpha=0.1) == 0
    assert selector.true_discoveries(real, alpha=0.1) > 50
    monkeypatch.setattr(serial.SerialMargins, "bound_factor", 1)
    assert selector.true_discoveries(~real, alpha=0.1) > 0
