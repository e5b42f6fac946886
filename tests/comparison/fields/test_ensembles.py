"""Several series of one field, whose members are the subjects."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import copulatest as ct
from tests.fitting import said

MONTHS = pd.date_range("1990", periods=60, freq="MS")
DAYS = (MONTHS - MONTHS[0]).days.to_numpy()
SLOPES = np.r_[np.full(10, 0.004), np.zeros(20)].reshape(5, 6)
COORDS = {"member": list("abcdef"), "time": MONTHS, "lat": np.arange(5.0), "lon": np.arange(6.0)}
NOISE = xr.DataArray(np.random.default_rng(0).normal(size=(6, 60, 5, 6)), COORDS)
RUNS = NOISE + DAYS[:, None, None] * SLOPES
CYCLE = 20 * np.sin(2 * np.pi * (RUNS.time.dt.month - 0.5) / 12)


def compare(X=RUNS, y="time", **options):
    usual = {"time": "time", "subjects": "member", "n_permutations": 200}
    return said(ct.compare, X, y, **usual | options)


def assert_same(first, second):
    columns = ["effect", "ci_low", "pvalue", "qvalue", "rejected"]
    pd.testing.assert_frame_equal(first.table[columns], second.table[columns], rtol=1e-7)


def own_slopes(X, *others):
    """Fit each member and cell on its own, on the values that it has."""
    regressors = np.column_stack([DAYS, np.ones(60), *others])
    series = X.to_numpy().transpose(0, 2, 3, 1).reshape(-1, 60)
    fits = [np.linalg.lstsq(regressors[x == x], x[x == x])[0][0] for x in series]
    return np.reshape(fits, (len(X), -1))


def test_the_members_slopes_are_tested():
    (found, text), slopes = compare(), own_slopes(RUNS)
    assert_allclose(found.table.effect, slopes.mean(axis=0))
    assert list(found.table.rejected) == list(SLOPES.ravel() > 0) and "member" not in text
    assert found.to_xarray().effect.dims == ("lat", "lon")
    assert "differences between the subjects" in found.report().methods
    rows = {"subjects": np.repeat(range(6), 60), "time": np.tile(MONTHS, 6)}
    selector = ct.SelectCopulaFdr(n_permutations=50)
    said(selector.fit, RUNS.to_numpy().reshape(360, -1), rows["time"], **rows)
    assert_allclose(selector.pvalues_, stats.ttest_1samp(slopes, 0).pvalue)


@pytest.mark.parametrize(
    ("X", "options"),
    [
        (RUNS.transpose("lat", "time", "lon", "member"), {}),
        (RUNS.stack(sample=["member", "time"]), {}),
        (RUNS.chunk(member=2, time=7), {}),
        (RUNS.drop_vars("member"), {}),
        (RUNS, {"y": MONTHS, "time": MONTHS}),
        (RUNS, {"subjects": np.arange(6)}),
        (RUNS, {"y": RUNS.time.broadcast_like(RUNS.member)[::-1, ::-1]}),
        (RUNS, {"y": RUNS.time.broadcast_like(RUNS.member).to_series().rename("date")}),
        (RUNS.reindex(member=list("abcxdefy")), {}),
    ],
)
def test_every_form_gives_the_same(X, options):
    found = compare(X, **options)[0]
    assert_same(found, compare()[0])
    assert "the 6 subjects" in found.report().methods


def test_a_long_table_gives_the_same():
    table = RUNS.stack(cell=["lat", "lon"]).stack(row=["member", "time"]).T.to_pandas()
    table = table.set_axis(range(30), axis=1).reset_index().sample(frac=1, random_state=0)
    assert_same(compare(table)[0], compare()[0])


def test_a_shorter_member_is_used_as_far_as_it_goes_and_can_be_drawn():
    X = RUNS.where((RUNS.member != "b") | (RUNS.time < MONTHS[40]))
    own_days = xr.DataArray(DAYS, {"time": MONTHS}).where(X[:, :, 0, 0].notnull())
    for y in ("time", own_days.drop_vars(["lat", "lon"])):
        found = compare(X, y)[0]
        assert_allclose(found.table.effect, own_slopes(X).mean(axis=0))
    shown = ct.FeatureDisplay.from_estimator(found, X, [3])
    assert_allclose(shown.values.to_numpy().ravel(), X[:, :, 0, 3].to_series().dropna())
    with pytest.raises(ValueError, match="y is missing"):
        compare(RUNS, y)


def test_a_short_member_does_not_pass_for_skewness_and_a_very_short_one_is_named():
    X = xr.DataArray(
        np.random.default_rng(0).normal(size=(4, 60, 500)), dims=["member", "time", "x"]
    )
    X = X.assign_coords(time=np.arange(60)) + np.outer(range(60), np.arange(500) < 100) / 10
    X[0, 32:] = np.nan
    found, text = compare(X)
    assert found.table.rejected[:100].mean() > 0.9 and "shorter series than the others: 0." in text
    assert "shorter" not in compare(X[:, :32])[1]


def test_an_experiment_may_be_a_dimension_or_a_coordinate():
    names = pd.Index(["control", "warm"], name="experiment")
    both = xr.concat([NOISE[:3], RUNS[3:].assign_coords(member=list("abc"))], names)
    apart = xr.concat([NOISE[:3], RUNS[3:]], "member")
    apart["experiment"] = "member", names.repeat(3)
    for X in (both, apart):
        table = compare(X, "experiment")[0].table
        difference = RUNS[3:].to_numpy() - NOISE[:3].to_numpy()
        assert_allclose(table.effect, difference.mean(axis=(0, 1)).ravel())
        assert table.rejected[:10].all() and table.rejected[10:].sum() <= 2


def test_a_yearly_cycle_tilts_all_members_alike_so_it_is_named_and_the_advice_helps():
    found, text = compare(NOISE + CYCLE)
    assert found.table.rejected.all() and "groups='time.month'" in text
    X = (RUNS + CYCLE).where(NOISE.roll(time=1) < 1.5)
    found, text = compare(X, groups="time.month")
    months = np.eye(12)[MONTHS.month - 1]
    assert_allclose(found.table.effect, own_slopes(X, months).mean(axis=0), atol=1e-12)
    rejected, real = found.table.rejected, SLOPES.ravel() > 0
    assert rejected[real].all() and rejected[~real].sum() <= 1 and "cycle" not in text


def test_a_covariate_that_all_share_is_fitted_in_each_series():
    market = xr.DataArray(np.cos(np.arange(60.0)) + DAYS / 1000, {"time": MONTHS}, name="market")
    X = RUNS + market * xr.DataArray(np.arange(6), {"member": RUNS.member})
    found = compare(X, covariates=market)[0]
    assert_allclose(found.table.effect, own_slopes(X, market).mean(axis=0))
    assert "covariate 'market'" in found.report().methods
    intercepts = [np.polyfit(market, each.reshape(60, -1), 1)[1] for each in X.to_numpy()]
    assert_allclose(
        compare(X, None, covariates=market)[0].table.effect, np.mean(intercepts, axis=0)
    )
    with pytest.raises(ValueError, match="confounded"):
        compare(covariates=RUNS.time.copy(data=2 * DAYS).rename("days"))


def test_an_effect_that_a_cells_gaps_leave_open_is_not_estimated():
    X = RUNS.copy()
    X[:, 12:, 0, 0] = np.nan  # one year has each month once
    assert np.isnan(compare(X, groups="time.month")[0].table.effect[0])


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("realization", {}),
        ("number", {}),
        ("member_id", {}),
        ("e", {"standard_name": "realization"}),
        ("e", {"axis": "E"}),
    ],
)
def test_members_among_the_features_are_named(name, attrs):
    X = RUNS.rename(member=name)
    X[name].attrs.update(attrs)
    assert f"subjects={name!r}" in compare(X, subjects=None)[1]
    assert "subjects=" not in compare(RUNS.rename(member="level"), subjects=None)[1]


def test_few_members_and_a_memory_get_a_warning():
    assert "only 3 subjects" in compare(RUNS[:3])[1] and "only 4" not in compare(RUNS[:4])[1]
    assert "fewer than 5" in compare(RUNS[:4], list("aabb"))[1]
    found, text = compare(memory="drift")
    assert "changes nothing" in text
    assert_same(found, compare()[0])


def test_an_argument_that_fits_no_dimension_of_the_samples_is_refused():
    with pytest.raises(ValueError, match="6 along 'member' and 60 along 'time'.*DataArray"):
        compare(y=np.arange(5))
    with pytest.raises(ValueError, match="cell by cell"):
        compare(y=NOISE)


@pytest.mark.parametrize("n_members", [4, 6])
def test_members_that_drift_and_differ_hold_the_rate(n_members):
    rng, year, trials = np.random.default_rng(1), np.tile(np.arange(40), n_members), 60
    members, shares, power = np.repeat(range(n_members), 40), [], []
    for _ in range(trials):
        walks = rng.normal(size=(n_members, 40, 50)).cumsum(axis=1).reshape(-1, 50) / 5
        X = walks + rng.normal(size=walks.shape) + year[:, None] * (np.arange(50) < 5) / 5
        X += year[:, None] * rng.normal(size=(n_members, 50))[members] / 30
        found = compare(X, year, time=year, subjects=members, n_permutations=100)[0].table.rejected
        shares.append(found[5:].sum() / max(found.sum(), 1))
        power.append(found[:5].mean())
    assert np.mean(shares) < 0.05 + 3 * np.std(shares) / trials**0.5 and np.mean(power) > 0.8
