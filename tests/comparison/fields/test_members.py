"""Ensembles whose members are biased, cover different times, or share their variability."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import copulatest as ct
from tests.fitting import is_rare, said

YEARS = np.arange(1960, 2020)


def runs(rng, n_members=8, m=200, time=YEARS):
    coords = {"member": range(n_members), "time": time, "cell": range(m)}
    X = xr.DataArray(rng.normal(size=(n_members, len(time), m)), coords)
    return X.assign_coords(experiment=("member", np.repeat(["a", "b"], n_members // 2)))


def compare(X, y, **options):
    settings = {"time": "time", "subjects": "member", "n_permutations": 200}
    return said(ct.compare, X, y, **settings | options)


LATE = xr.DataArray(YEARS >= 1990, {"time": YEARS})


@pytest.mark.parametrize("y", ["time", LATE])
def test_neither_a_members_bias_nor_standardising_loses_discoveries(y):
    X = runs(np.random.default_rng(0), 4)
    X = X + 0.015 * (X.time - 1990) * (X.cell < 60)
    plain = compare(X, y)[0].table
    biased = compare(X + xr.DataArray([-10, -3, 3, 10], dims="member"), y)[0].table
    assert_allclose(biased.pvalue, plain.pvalue, 1e-6)
    if y is LATE:
        untimed = compare(X + xr.DataArray([-10, -3, 3, 10], dims="member"), y, time=None)[0].table
        assert_allclose(untimed.pvalue, plain.pvalue, 1e-6)
    standardised = compare(X / X.std(["member", "time"]), y)[0].table
    assert standardised.rejected.sum() >= 0.9 * plain.rejected.sum() > 30


def test_groups_compare_experiments_at_the_times_that_both_have():
    X = runs(np.random.default_rng(0))
    X = X + 0.05 * (X.time - 1960) + 0.7 * (X.experiment == "b") * (X.cell < 20)
    short = X.where((X.experiment == "a") | (X.time < 2005))
    assert "cover different times" in compare(short, "experiment")[1]
    expected = compare(X.sel(time=slice(2004)), "experiment")[0].table
    for design in ({"groups": "time"}, {"groups": "time", "covariates": "time"}):
        found, text = compare(short, "experiment", **design)
        assert not text and found.table.rejected[:20].all()
        assert_allclose(found.table[["effect", "pvalue"]], expected[["effect", "pvalue"]], 1e-6)
    assert not compare(short, "experiment", covariates="time")[1]
    apart = X.where((X.experiment == "a") == (X.time < 1990))
    assert not compare(apart, "experiment")[1]


def test_a_month_that_one_experiment_lacks_is_left_out_of_both():
    X = runs(np.random.default_rng(0), time=pd.date_range("2000", periods=60, freq="MS"))
    X, kept = X + 5 * np.cos(X.time.dt.month / 2), X.time.dt.month != 1
    found = compare(X.where(kept | (X.experiment == "a")), "experiment", groups="time.month")[0]
    expected = compare(X.sel(time=kept), "experiment", groups="time.month")[0]
    assert_allclose(found.table.pvalue, expected.table.pvalue, 1e-6)


def test_the_rate_holds_where_each_member_and_cell_ends_at_its_own_time():
    rng = np.random.default_rng(0)
    X = runs(rng, m=2000)
    X = (
        X
        + 0.1 * (X.time - 1960)
        + 0.2 * X.copy(data=rng.normal(size=X.shape)).isel(time=0, drop=True)
    )
    ends = X.isel(time=0, drop=True).copy(data=rng.integers(1985, 2020, (8, 2000)))
    X = X.where(X.time <= ends - 15 * (X.experiment == "b"))
    pvalues = compare(X, "experiment", groups="time", n_permutations=20)[0].table.pvalue
    assert is_rare(pvalues < 0.05, 0.05) and is_rare(pvalues < 0.005, 0.005)
    assert np.mean(pvalues < 0.05) > 0.025


def test_experiments_without_a_shared_time_are_refused():
    X = runs(np.random.default_rng(0), 6, 10)
    X = X.assign_coords(experiment=("member", list("aabbcc")))
    X = X.where(((X.experiment == "a") == (X.time < 1990)) | (X.experiment == "b"))
    with pytest.raises(ValueError, match="No group holds samples of all"):
        compare(X, "experiment", groups="time")
    assert (
        compare(X, "experiment", groups="time", contrast=("c", "b"))[0].table.pvalue.notna().all()
    )


@pytest.mark.parametrize("kind", ["numbers", "events"])
def test_hindcasts_are_advised_to_take_their_mean(kind):
    rng = np.random.default_rng(0)
    index = xr.DataArray(rng.normal(size=60), {"time": YEARS}, name="nino")
    index = index > 0.5 if kind == "events" else index
    independent = runs(rng)
    hindcast = independent + 0.5 * rng.normal(size=(60, 200))
    text = compare(hindcast, index, subjects=None, memory="short")[1]
    assert "X.mean('member')" in text and "subjects=" not in text
    found, text = compare(hindcast, index)
    assert "share their variability" in text and found.table.rejected.sum() > 10
    found, text = compare(hindcast.mean("member"), index, subjects=None, memory="short")
    assert not text and found.table.rejected.sum() <= 1
    assert not compare(independent, index)[1]


def test_a_forced_change_that_is_curved_is_no_shared_variability():
    rng = np.random.default_rng(0)
    X = runs(rng) + 10 * xr.DataArray(np.linspace(0, 1, 60) ** 4, {"time": YEARS})
    assert not compare(X, "time")[1]
    assert "subjects='member'" in compare(X, "time", subjects=None, memory="short")[1]
    assert "share their variability" in compare(X + rng.normal(size=(60, 200)), "time")[1]
