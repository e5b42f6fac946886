"""Trends as people report them: in decades, with the sizes of records and the areas of regions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import copulatest as ct
from copulatest.inputs.sphere import cell_areas
from tests.fitting import said
from tests.globe import FIELD, compare

YEARS = np.arange(1961, 2001)
VALUES = np.random.default_rng(0).normal(size=(40, 12)) + 0.1 * (YEARS[:, None] - 1980)
A_YEAR = np.polyfit(YEARS, VALUES, 1)[0]
GLOBE = 4 * np.pi * 6371**2


def dated(calendar):
    time = xr.date_range("1961", periods=40, freq="YS", calendar=calendar)
    return xr.DataArray(VALUES, {"time": time}, ["time", "station"], attrs={"units": "K"})


@pytest.mark.parametrize("y", ["time", "time.year"])
@pytest.mark.parametrize(
    ("calendar", "days"), [("standard", 365.25), ("noleap", 365), ("360_day", 360)]
)
def test_a_year_has_the_length_of_its_calendar(calendar, days, y):
    for per, years in {"day": 1 / days, "decade": 10, "century": 100}.items():
        found = compare(dated(calendar), y, per=per, n_permutations=20)
        assert_allclose(found.table.effect, years * A_YEAR, 1e-4)
        assert found.to_xarray().effect.units == f"K per {per}"


@pytest.mark.parametrize(
    "y", [YEARS, pd.period_range("1961", periods=480, freq="M")[::12], YEARS.astype(str)]
)
@pytest.mark.parametrize("with_time", [False, True])
def test_intervals_and_the_least_effect_are_in_that_unit(y, with_time):
    y = np.char.add(y, "-01-01") if y.dtype.kind == "U" else y
    options = {"time": YEARS if with_time else None, "memory": "short" if with_time else None}
    decades = compare(VALUES, y, per="decade", min_effect=0.5, **options).table
    years = compare(VALUES, YEARS, test="slope", min_effect=0.05, **options).table
    assert_allclose(decades[["effect", "ci_low"]], 10 * years[["effect", "ci_low"]], 1e-3)
    assert_allclose(decades.pvalue, years.pvalue, 0.02)
    assert decades.rejected.sum() > 6


@pytest.mark.parametrize("options", [{"counts": True}, {"test": "counts-trend"}])
def test_counts_follow_the_unit(options):
    X = np.random.default_rng(0).poisson(50, (40, 30))
    year, decade = (compare(X, YEARS, time=None, per=x, **options) for x in ("year", "decade"))
    assert_allclose(decade.table.effect, 10 * year.table.effect)


def test_members_and_pictures_follow_the_unit():
    X = xr.concat([dated("360_day") + i * np.cos(VALUES) / 1e6 for i in range(4)], "member")
    found = said(compare, X, "time", per="decade", subjects="member")[0]
    assert_allclose(found.table.effect, 10 * A_YEAR, 1e-4)
    line = ct.FeatureDisplay.from_estimator(found, X, [0]).ax_.lines[-1].get_ydata()
    assert line[-1] - line[0] == pytest.approx(39 * A_YEAR[0], 1e-4)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ("time", {"per": "month"}, "per must be"),
        ("time.month", {}, "needs a y of dates or years"),
        (VALUES[:, 0], {}, "needs a y of dates or years"),
        (None, {}, "there is no y"),
        ("time", {"test": "correlation"}, "needs a slope"),
        ("time.year", {"contrast": (1961, 1962)}, "cannot take a contrast"),
    ],
)
def test_per_is_refused_where_there_is_no_trend(y, options, message):
    with pytest.raises(ValueError, match=message):
        compare(dated("standard"), y, **{"per": "decade"} | options)


def test_n_counts_the_values_where_features_have_gaps():
    X = dated("standard").copy()
    assert "n" not in compare().table  # land is no gap
    X[:15, 0], X[:, 1] = np.nan, np.nan
    found = compare(X, "time", by=YEARS % 2, memory="long")
    assert found.table.columns[-1] == "n"
    assert found.to_xarray().n[:, :3].values.tolist() == [[13, 0, 20], [12, 0, 20]]
    assert "n" not in compare(X, YEARS > 1985, memory="long").table


def test_each_season_warns_of_the_cycle_within_it_and_the_advice_helps():
    months = pd.date_range("1961", periods=480, freq="MS")
    cycle = 10 * np.cos(2 * np.pi * months.month.to_numpy() / 12) + np.arange(480) / 400
    noise = np.random.default_rng(0).normal(size=(480, 20)) / 2
    X = xr.DataArray(cycle[:, None] + noise, {"time": months}, ["time", "station"])
    found, text = said(compare, X, "time", by="time.season", memory="short")
    assert (
        all(f"{name}, trend" in text for name in ("DJF", "MAM", "JJA", "SON")) and "cycle" in text
    )
    found, text = said(compare, X, "time", by="time.season", memory="short", groups="time.month")
    assert found.table.rejected.all() and not text


def test_areas_add_up_to_the_globe_and_shrink_towards_the_poles():
    lon, lat = np.meshgrid(np.arange(0, 360, 2.0), np.linspace(90, -90, 91))
    areas = cell_areas(lon, lat)
    assert areas.sum() == pytest.approx(GLOBE)
    assert areas[15, 0] / areas[45, 0] == pytest.approx(0.5)
    assert_allclose(cell_areas(lon.T, lat.T).T, areas)
    assert_allclose(cell_areas(lon + lat, lat)[1:-1, 1:-1], areas[1:-1, 1:-1], 0.005)  # sheared
    rows = np.r_[5:20, 60:80]
    assert_allclose(cell_areas(lon[rows], lat[rows]), areas[rows])


def test_a_regions_area_is_the_ground_under_it():
    regions = compare().clusters(1e-4)
    assert regions.columns[-1] == "area"
    across_the_seam = regions[regions.sign > 0].area.item()
    assert across_the_seam == pytest.approx(GLOBE / 4 * (np.sin(np.pi / 3) - np.sin(np.pi / 9)) / 2)
    stacked = xr.concat([FIELD, FIELD + 1], "level").transpose("time", ...)
    assert_allclose(sorted(compare(stacked).clusters(1e-4).area), sorted(regions.area))
    assert "area" not in compare(FIELD.drop_vars("lat")).clusters()
