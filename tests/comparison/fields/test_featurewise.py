"""One field against another, cell by cell."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import copulatest as ct
from tests.fitting import is_rare, said
from tests.globe import FIELD, MONTHS, assert_same
from tests.simulations.series_designs import autoregressive, campaigns, red, shocks

pytestmark = pytest.mark.filterwarnings("error::copulatest.CopulaTestWarning")
rng = np.random.default_rng(0)
SKILL = xr.DataArray(np.arange(12) < 4, {"lon": FIELD.lon})
OBSERVED = FIELD.copy(data=rng.normal(size=FIELD.shape)).rename("observed").assign_attrs(units="mm")
FORECAST = (2 * SKILL * OBSERVED + rng.normal(size=FIELD.shape[::-1]).transpose(0, 2, 1)).transpose(
    *FIELD.dims
)
FORECAST = FORECAST.where(FIELD.notnull() & (rng.random(FIELD.shape) > 0.03)).assign_attrs(
    units="K"
)
OBSERVED = OBSERVED.where((OBSERVED.time.dt.month > 1) | (OBSERVED.lat < 40))
TIMES = pytest.mark.parametrize("time", [None, "time"])


def compare(X=FORECAST, y=OBSERVED, **options):
    return ct.compare(X, y, **{"featurewise": True, "n_permutations": 300} | options)


def observe(X, y, time=True, **options):
    settings = {"time": np.arange(len(X)) if time else None, "n_resamples": 1, "random_state": 0}
    return said(ct.bootstrap_pvalues, X, y, featurewise=True, **settings | options)


@TIMES
def test_the_correlations_are_those_of_xarray_and_every_result_follows(time):
    found = compare(time=time)
    result = found.to_xarray()
    assert_allclose(result.effect, xr.corr(FORECAST, OBSERVED, "time"))
    assert result.rejected.sum() - 2 <= (result.rejected & SKILL).sum() == 32
    assert (result.n == (FORECAST + OBSERVED).count("time")).all()
    assert found.clusters(1e-4).true_discoveries[0] == found.true_discoveries(SKILL) > 28
    assert "its own y" in found.report().methods and set(found.selectors) == {
        "correlation with observed"
    }
    assert ct.MapDisplay.from_estimator(found).titles[2].endswith("Correlation")
    shown = ct.FeatureDisplay.from_estimator(pickle.loads(pickle.dumps(found)), FORECAST, [84])
    x, y = shown.ax_.lines[0].get_data()
    assert_allclose([x, y], [OBSERVED.where(FORECAST.notnull())[:, 7, 0], FORECAST[:, 7, 0]])
    assert shown.ax_.get_xlabel() == "observed (mm)"


@TIMES
def test_slopes_with_covariates_and_groups_are_those_of_statsmodels(time):
    wind = np.cos(np.arange(48.0))
    found = compare(time=time, test="slope", covariates=wind, groups="time.quarter")
    assert found.to_xarray().effect.units == "K per mm"
    for cell in (0, 6, 85):
        x, y = (each.values.reshape(48, -1)[:, cell] for each in (FORECAST, OBSERVED))
        fit = sm.OLS(x, np.c_[y, wind, np.eye(4)[MONTHS.quarter - 1]], missing="drop").fit()
        row = found.table.iloc[cell]
        assert row.effect == pytest.approx(fit.params[0])
        if time is None:
            assert_allclose([row.pvalue, row.ci_low], [fit.pvalues[0], fit.conf_int()[0, 0]])


@TIMES
def test_sides_least_effects_and_levels(time):
    assert not compare(time=time, alternative="less").table.rejected.any()
    beyond = [compare(time=time, min_effect=size).table.rejected.sum() for size in (1, 2.5)]
    assert beyond == [32, 0]
    early = MONTHS.year < 1992
    by = compare(time=time, by=early).table.query("by").reset_index()
    assert_allclose(by.pvalue, compare(FORECAST[early], OBSERVED, time=time).table.pvalue)


@TIMES
def test_fields_are_matched_by_their_labels_and_may_be_lazy(time):
    expected = compare(time=time)
    earlier = OBSERVED[:5].assign_coords(time=MONTHS[:5] - pd.DateOffset(years=1))
    y = xr.concat([earlier, OBSERVED], "time")[:, ::-1].transpose("lon", "time", "lat")
    y = y.assign_coords(lat=y.lat.astype("f4") + 1e-5)
    for pair in (
        (FORECAST, y),
        (FORECAST.chunk(time=20), y),
        (FORECAST.chunk(lat=3), y.chunk(lon=5)),
    ):
        assert_same(found := compare(*pair, time=time), expected)
    ct.FeatureDisplay.from_estimator(found, pair[0], [3, 1])
    assert_same(compare(FORECAST.values, OBSERVED.values, time=time and MONTHS), expected)
    assert_same(compare(FORECAST, OBSERVED.values, time=time), expected)
    one = compare(FORECAST[:, 0, 0], OBSERVED[:, 0, 0], time=time, memory=time and "short")
    assert one.table.effect[0] == pytest.approx(expected.table.effect[0])


def test_frames_are_matched_by_columns_and_rows_and_a_procedure_takes_the_result():
    X, y = (
        pd.DataFrame(each.values[:, :3].reshape(48, -1), MONTHS).add_prefix("gene ")
        for each in (FORECAST, OBSERVED)
    )
    expected, shuffled = compare(X, y), y.iloc[::-1, ::-1].assign(note="text")
    assert_same(compare(X, shuffled), expected)
    dated = (each.rename_axis("date").reset_index() for each in (X, shuffled))
    assert_same(compare(*dated, time="date"), compare(X, y, time=MONTHS))
    found = ct.permutation_pvalues(
        X, shuffled, featurewise=True, n_permutations=300, random_state=0
    )
    assert_allclose(found.observed, expected.table.pvalue)
    assert ct.AdaptiveLSU().fit_predict(found)[:4].all()
    with pytest.raises(ValueError, match="missing from the columns of y: 'gene 0'"):
        compare(X, y.iloc[:, 1:])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": OBSERVED[:, 1:]}, "interp_like"),
        ({"y": OBSERVED.assign_coords(lon=OBSERVED.lon + 1)}, "interp_like"),
        ({"y": OBSERVED.expand_dims(member=3)}, "Average over any members"),
        ({"y": OBSERVED[5:]}, "y lacks 5 of the 48 labels"),
        ({"y": OBSERVED.values[:, 0, 0]}, "leave featurewise out"),
        ({"y": OBSERVED.fillna(np.inf)}, "y holds infinity"),
        ({"y": None}, "needs a y of the shape of X"),
        ({"featurewise": False}, "pass featurewise=True"),
        ({"X": np.eye(9), "y": np.eye(9), "featurewise": False}, "pass featurewise=True"),
        ({"counts": True}, "cannot take counts"),
        ({"contrast": (1, 2)}, "compares no classes"),
        ({"per": "year"}, "unit of a trend"),
        ({"test": "t"}, "a correlation or a slope"),
        ({"test": "correlation", "min_effect": 1}, "Use test='slope'"),
        ({"subjects": np.arange(48) // 12}, "Average the members"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        compare(**options)


@TIMES
@pytest.mark.parametrize(
    ("shared", "named", "remedy"),
    [
        (np.linspace(0, 8, 48), "share a trend", {"covariates": "time"}),
        (
            3 * np.cos(np.pi * MONTHS.month.values / 6),
            "share a yearly cycle",
            {"groups": "time.month"},
        ),
    ],
)
def test_a_shared_trend_or_cycle_is_named_and_the_remedy_works(time, shared, named, remedy):
    X, y = (each + shared[:, None, None] for each in (FORECAST, OBSERVED))
    assert named in said(compare, X, y, time=time)[1]
    found = compare(X, y, time=time, **remedy).to_xarray().rejected
    assert found.sum() - 2 <= (found & SKILL).sum() > 28


@pytest.mark.parametrize("lost", [0, 0.1])
def test_a_persistent_y_that_follows_its_features_noise_is_named(lost):
    rng, named = np.random.default_rng(0), "as a dividend yield's does"
    news, other = rng.normal(size=(2, 600, 20))
    yields = autoregressive(news, 0.995)[-201:-1] * 1e-12
    yields[rng.random(yields.shape) < lost] = np.nan
    returns = 0.3 * other[-200:] - news[-200:]
    warning = observe(returns, yields, alternative="greater")[1]
    assert named in warning
    assert "covariates" not in warning  # which cannot differ between the features
    assert named not in observe(returns, yields, alternative="less")[1]
    assert named not in observe(returns[:, ::-1], yields)[1]


def test_a_few_campaigns_are_named_and_their_means_hold_the_rate():
    rng, real = np.random.default_rng(0), np.arange(300) < 30
    (X, _, time, _), (y, *_) = (campaigns(4, 25, rng, white=0.5) for _ in range(2))
    options = {"time": time, "n_resamples": 1, "featurewise": True}
    assert "only 4 campaigns" in said(ct.bootstrap_pvalues, X[:, :10], y[:, :10], **options)[1]
    assert not said(ct.bootstrap_pvalues, X[:, :10], rng.normal(size=(100, 10)), **options)[1]
    false, power = [], []
    for _ in range(20):
        X, y = (campaigns(4, 25, rng, white=0.5)[0].reshape(4, 25, -1).mean(1) for _ in range(2))
        found = ct.lsu(observe(X + 30 * real * y, y, time=False)[0].observed)
        false.append(found[~real].sum() / max(found.sum(), 1))
        power.append(found[real].mean())
    assert is_rare(false, 0.05)
    assert np.mean(power) > 0.5


def test_a_fill_value_in_y_is_named():
    assert "isclose(y, -999)" in said(compare, y=OBSERVED.fillna(-999))[1]


def test_memory_and_noisy_rows_are_named_without_time_and_time_allows_for_them():
    rng = np.random.default_rng(0)
    noisy = np.exp(rng.normal(0, 0.6, (80, 1)))
    pairs = {
        "Neighbouring rows": [red(80, 0.8, rng) for _ in "xy"],
        "same rows are noisy": [noisy * shocks(80, rng, 0) for _ in "xy"],
    }
    for named, pair in pairs.items():
        found, text = observe(*pair, time=False)
        assert named in text and ct.lsu(found.observed).sum() > 5
        assert ct.lsu(observe(*pair, memory="short")[0].observed).sum() <= 1


@pytest.mark.parametrize("time", [False, True])
def test_it_has_the_power_of_pearsons_test_and_its_intervals_cover(time):
    y, noise = np.random.default_rng(0).normal(size=(2, 40, 1000))
    slopes = 0.6 * (np.arange(1000) < 300)
    found = observe(X := slopes * y + noise, y, time)[0]
    assert ct.lsu(found.observed).sum() > 0.9 * ct.lsu(stats.pearsonr(X, y).pvalue).sum()
    true = slopes / np.hypot(slopes, 1)
    assert is_rare((true < found.ci_low) | (found.ci_high < true), 0.05)
    assert is_rare(found.observed[300:] < 0.05, 0.05)


@pytest.mark.parametrize(
    "shape",
    [
        lambda noise: noise.cumsum(axis=0),
        lambda noise: noise * np.exp(np.cos(np.pi * np.arange(48) / 6))[:, None],
        np.exp,
    ],
    ids=["walks", "seasonal spread", "skewed"],
)
def test_the_tail_holds_where_that_of_pearsons_test_fails(shape):
    X, y = map(shape, np.random.default_rng(0).normal(size=(2, 48, 4000)))
    assert is_rare(observe(X, y)[0].observed < 0.002, 0.002)
    assert not is_rare(stats.pearsonr(X, y).pvalue < 0.002, 0.002)


@pytest.mark.parametrize("lost", [0, 0.3])
def test_null_rows_are_uniform_and_the_guard_corrects_skewed_pairs(lost):
    rng, groups = np.random.default_rng(0), np.arange(40) % 2
    X, y = rng.normal(size=(2, 40, 200))
    X[rng.random(X.shape) < lost] = np.nan
    null = observe(X, y, False, n_resamples=500, groups=groups, covariates=np.cos(range(40)))[
        0
    ].null
    assert_allclose([np.mean(null < 0.05), np.mean(null < 0.5)], [0.05, 0.5], 0.1)
    skewed = observe(np.exp(2 * X), np.exp(2 * y), False, n_resamples=500)[0]
    assert said(ct.AdaptiveLSU().fit, skewed)[0].margins_corrected_
