"""The assumption about memory: what each finds, and what the user is told."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from eofs.examples import example_data_path
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import copulatest as ct
from copulatest.studies.time_series import assumptions, bends, families
from tests.fitting import fit, is_rare, said
from tests.simulations.series_designs import SERIES, red, trend, walks
from tests.studies.time_series.test_method import observe

MEMORIES, T = ("short", "long", "drift"), np.arange(80)
NOISE = red(80, 0.3, np.random.default_rng(0))[:, :100]
LATE_RISE = np.maximum(T - 48, 0)[:, None] / 32  # level at first, as the warming was after 1940
WARMING = NOISE + 4 * LATE_RISE


def compare(X=WARMING, y=T, **options):
    return said(ct.compare, X, y, **{"time": T, "n_permutations": 300} | options)


def share_found(X, y=T, time=T, **options):
    return ct.lsu(observe(X, y, time, **options).observed).mean()


@pytest.fixture(scope="module")
def default():
    return compare()


def test_the_default_finds_a_curved_change_and_says_that_drift_would_not(default):
    found, warning = default
    assert found.table.rejected.sum() == 100
    assert "100 discoveries, but about 0 if the noise may" in warning and "Giving memory" in warning
    chosen, warning = compare(memory="long")
    assert not warning and chosen.table.equals(found.table)
    drift, warning = compare(memory="drift")
    assert not warning and not drift.table.rejected.any()
    assert_allclose(drift.table.effect, found.table.effect)
    assert "(memory='drift')" in drift.report().methods and drift.selector().memory == "drift"


def test_the_report_counts_under_each_assumption_and_states_its_own(default):
    report = pickle.loads(pickle.dumps(default[0])).report()
    counts = "about 100 with memory='short', 100 with memory='long' (used here) and about 0 with"
    assert (
        counts in report and "no faint drift under faster noise (memory='long')" in report.methods
    )
    twice = {"time": np.r_[T, T], "by": np.repeat(["warm", "calm"], 80)}
    levels, warning = compare(np.r_[WARMING, NOISE], np.r_[T, T], **twice)
    assert (
        f"For warm: By what is assumed of the noise, the discoveries number {counts}"
        in levels.report()
    )
    assert warning.endswith("This concerns 'warm, trend'.")


def test_the_papers_steps_and_both_selectors_take_it(default):
    pvalues, warning = said(ct.bootstrap_pvalues, WARMING, T, time=T, n_resamples=300)
    test = ct.AdaptiveLSU().fit(pvalues)
    assert "Giving memory" in warning and "0 with memory='drift'" in test.report(pvalues)
    assert "with memory=" not in test.report(pvalues.observed / 2)
    assert_array_equal(pvalues.observed, default[0].table.pvalue)
    for kind in (ct.SelectCopulaFdr, ct.SelectCopulaFdx):
        selector = kind(n_permutations=300, random_state=0)
        assert "Giving memory" in said(selector.fit, WARMING, T, time=T)[1]
        drift, warning = said(clone(selector).set_params(memory="drift").fit, WARMING, T, time=T)
        assert not warning and not drift.get_support().any() and selector.get_support().any()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"alternative": "greater"},
        {"min_effect": 0.01},
        {"test": "correlation"},
        {"groups": T % 4},
    ],
)
def test_the_counts_come_from_the_pvalues_that_each_assumption_gives(options):
    X = np.where(np.outer(T < 9, np.arange(100) < 3), np.nan, WARMING)
    X[:, 5] = 1
    by_memory = observe(X, T, T, **options).description.by_memory
    for memory in MEMORIES:
        assert_array_equal(by_memory[memory], observe(X, T, T, memory=memory, **options).observed)


@pytest.mark.parametrize("memory", MEMORIES)
def test_intervals_agree_with_the_pvalues(memory):
    found = observe(NOISE + LATE_RISE * np.linspace(0, 12, 100), T, T, memory=memory)
    clear = np.abs(found.observed - 0.05) > 1e-3
    assert_array_equal((found.ci_low * found.ci_high > 0)[clear], (found.observed < 0.05)[clear])


def test_counts_with_a_least_effect_get_their_numbers_too():
    counts = np.random.default_rng(0).poisson(200 * np.exp(0.1 * WARMING * (np.arange(100) < 30)))
    assert "(used here)" in compare(counts, counts=True, min_effect=0.001)[0].report()


def test_a_straight_trend_in_ordinary_noise_gets_no_warning():
    found, warning = compare(NOISE + 0.03 * np.outer(T, np.arange(100) < 30))
    assert not warning and found.table.rejected[:30].mean() > 0.8 and "short" not in repr(found)


def test_a_faint_drift_is_reported_only_with_a_warning():
    rng, alarms = np.random.default_rng(0), []
    for _ in range(10):
        X = 0.15 * walks(80, rng) + rng.normal(size=(80, 300))
        pvalues, warning = said(ct.bootstrap_pvalues, X, T, time=T, n_resamples=1)
        alarms.append([ct.lsu(pvalues.observed).any(), bool(warning)])
    reported, warned = np.transpose(alarms)
    assert reported.mean() > 0.5 and is_rare(reported & ~warned, 0.05)


def test_a_larger_change_is_found_no_less(monkeypatch):
    def shares():
        return [share_found(NOISE + size * LATE_RISE) for size in (3, 6, 12, 25)]

    assert min(shares()) > 0.95
    monkeypatch.setattr(bends, "_BEND", 0)
    assert min(shares()) < 0.05


def test_bends_leave_eight_degrees_of_freedom_and_all_to_a_feature_without_an_effect():
    stand_ins = np.random.default_rng(0).normal(size=(3, 12))
    weights = bends.weights_beside_bends(np.array([0, 1, 1e6]), stand_ins)
    assert_allclose(weights.sum(axis=1)[[0, 2]], [12, 8])
    assert np.all(np.diff(weights[1]) >= 0) and weights.min() >= 0


def test_the_default_finds_what_drift_finds_in_noise_that_only_drift_describes():
    X, y, time, _ = SERIES["Shifts between regimes"](np.random.default_rng(0))
    X[:, :60] += 0.035 * np.outer(y, np.resize([1, -1], 60))
    by_memory = observe(X, y, time).description.by_memory
    assert np.all(by_memory["long"] <= 1.01 * by_memory["drift"])
    assert ct.lsu(by_memory["long"])[:60].mean() > 0.5


def test_a_single_walk_needs_the_walks_higher_weight(monkeypatch):
    def false_trends():
        tables = walks(100, np.random.default_rng(0), 0).T[:150, :, None]
        return np.sum([observe(*trend(each)[:3]).observed < 0.05 for each in tables])

    weighted, long = false_trends(), assumptions.ASSUMPTIONS["long"]
    equal = replace(long, weights={**long.weights, (families.random_walk,): 1})
    monkeypatch.setitem(assumptions.ASSUMPTIONS, "long", equal)
    assert weighted < false_trends()


def test_short_finds_one_mean_of_five_and_holds_its_rate():
    rng, time = np.random.default_rng(0), np.arange(120)
    tables = rng.normal(size=(60, 120, 5)) + 5 / np.sqrt(120) * (np.arange(5) == 0)
    found = [observe(X, None, time).description.by_memory for X in tables]
    short, long = (np.array([ct.lsu(each[x]) for each in found]) for x in ("short", "long"))
    assert short[:, 0].mean() > 0.85 > long[:, 0].mean()
    assert is_rare(short[:, 1:].sum(axis=1) / np.maximum(short.sum(axis=1), 1), 0.05)

    missed = tables[np.argmax(short[:, 0] & ~long[:, 0])]
    told, chosen = (compare(missed, None, time=time, memory=x)[0] for x in (None, "short"))
    assert "memory='short' would find about 1" in repr(told) and "would find" in told._repr_html_()
    assert chosen.table.rejected[0] and "would find" not in repr(chosen)


def test_the_pacific_has_warmed_and_el_nino_winters_are_warm():
    xr = pytest.importorskip("xarray")
    sst = xr.load_dataset(example_data_path("sst_ndjfm_anom.nc"), decode_times=False).sst
    years = np.arange(50)
    nino = sst.sel(latitude=slice(-5, 5), longitude=slice(190, 240)).values.mean(axis=(1, 2))
    X = sst.stack(cell=sst.dims[1:]).dropna("cell").values
    assert min(share_found(X[i:], years[i:], years[i:]) for i in range(4)) > 0.1
    warm = np.argsort(-nino)[:17]
    assert share_found(X[warm], None, years[warm]) > 0.3


@pytest.mark.parametrize("call", [ct.compare, ct.bootstrap_pvalues, fit])
def test_it_needs_time_and_one_of_its_names(call):
    with pytest.raises(ValueError, match="memory='long'.*time="):
        call(NOISE, T, memory="long")
    for wrong in ("Long", "", 3, ["long"]):
        with pytest.raises(ValueError, match="one of 'short', 'long', 'drift'"):
            call(NOISE, T, memory=wrong)


def test_the_report_explains_discoveries_whose_interval_covers_zero():
    slopes = np.repeat([0.06, 0.006], [70, 30])
    X = np.random.default_rng(0).normal(size=(80, 100)) + np.outer(T, slopes)
    found = compare(X, memory="long")[0]
    weak = found.discoveries().query("ci_low < 0")
    assert (
        len(weak) > 1
        and f"{len(weak)} of the discoveries have a p-value above 0.05" in found.report()
    )
    assert "since so many features have an effect" in found.report()
    assert "p-value above" not in compare(NOISE + T[:, None], memory="long")[0].report()
