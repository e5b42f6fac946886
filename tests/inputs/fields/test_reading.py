"""Arrays of any dimensions, and arguments that are matched with them by label."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import copulatest as ct
from tests.fitting import said
from tests.globe import FIELD, INDEX, MONTHS, VALUES, assert_same, compare

FLAT, Y = VALUES.reshape(48, -1), INDEX.to_numpy()
OTHER = INDEX.copy(data=np.cos(np.arange(48))).rename("other")


def flat(y=Y, **options):
    return said(compare, FLAT, y, **{"time": MONTHS, **options})[0]


def longer(series):
    months = pd.date_range("1985-01-01", "1999-12-01", freq="MS")
    return series.reindex(time=months, fill_value=0)[::-1]


@pytest.mark.parametrize(
    ("X", "y", "time"),
    [
        (VALUES, Y, MONTHS),
        (np.ma.masked_invalid(VALUES), Y, MONTHS),
        (FIELD, INDEX, "time"),
        (FIELD.transpose("lat", "time", "lon"), Y, "time"),
        (FIELD.transpose("lat", "lon", "time"), INDEX, MONTHS.to_numpy()),
        (FIELD.assign_coords(index=INDEX), "index", FIELD.time),
        (FIELD, longer(INDEX), "time"),
        (FIELD, longer(INDEX).to_series(), "time"),
        (FIELD, INDEX.expand_dims(depth=[5]), "time"),
        (FIELD.expand_dims(depth=[5]), pd.Series(Y), "time"),
        (FIELD.stack(cell=["lat", "lon"]).T, INDEX[::-1], "time"),
    ],
)
def test_every_form_gives_the_flat_tables_result_and_land_no_warning(X, y, time):
    found, text = said(compare, X, y, time=time)
    assert_same(found, flat())
    assert not text and found.table.rejected.sum() >= 14


@pytest.mark.parametrize(
    "covariates",
    [
        [longer(OTHER), "time.year"],
        xr.Dataset({"other": OTHER, "year": INDEX.time.dt.year})[["other", "year"]],
        xr.concat([OTHER, INDEX.time.dt.year], pd.Index(["other", "year"], name="column")),
        pd.DataFrame({"other": OTHER, "year": MONTHS.year}, MONTHS)[::-1],
    ],
)
def test_covariates_are_aligned_in_every_form(covariates):
    found = compare(covariates=covariates, groups="time.season")
    seasons = INDEX.time.dt.season.to_numpy()
    assert_same(found, flat(covariates=np.c_[OTHER, MONTHS.year], groups=seasons))
    assert "covariate 'other'" in found.report()


def test_factors_subjects_and_by_are_named():
    sheet = {"a": np.arange(48) % 2, "b": np.arange(48) // 2 % 2, "who": np.arange(48) // 4}
    X = FIELD.assign_coords({name: ("time", each) for name, each in sheet.items()})
    options = {"time": None, "contrast": "interaction"}
    found = compare(X, ["a", "b"], subjects="who", by=X.time.dt.year > 1991, **options)
    y, by = pd.DataFrame(sheet)[["a", "b"]], MONTHS.year > 1991
    assert_same(found, flat(y, subjects=sheet["who"], by=by, **options))


def test_a_constant_cell_is_still_named():
    assert "1 of 96 features cannot" in said(compare, FIELD.where(FIELD[:, 0, 0] != FIELD, 1))[1]


def test_a_fields_dates_lower_the_hurdle_of_the_check_and_name_the_samples():
    found, text = said(compare, FIELD.cumsum("time"), INDEX.cumsum(), time=None)
    assert "time=" in text and found.samples.unit[0].startswith("1990-01-01")


def test_a_table_is_still_matched_by_position_and_says_so():
    table = xr.DataArray(FLAT, {"time": MONTHS}, ["time", "cell"])
    y = INDEX.assign_coords(time=MONTHS[::-1])
    found, text = said(compare, table, y, time=None)
    assert_same(found, flat(time=None))
    assert "y.loc[X['time'].values]" in text
    assert_same(compare(table, y.loc[table["time"].values], time=None), flat(Y[::-1], time=None))


MID_MONTH = INDEX.assign_coords(time=MONTHS + pd.Timedelta(days=14))


@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (FIELD, INDEX[12:], "lacks 12 of the 48.*X has 1990-01-01.*y has 1991-01-01.*X.sel"),
        (FIELD, MID_MONTH, "X has 1990-01-01.*y has 1990-01-15.*resample"),
        (FIELD, MID_MONTH.to_series(), "X has 1990-01-01.*y has 1990-01-15"),
        (FIELD, INDEX.convert_calendar("noleap"), "in the calendar 'noleap'"),
        (FIELD, xr.concat([INDEX, INDEX], "time"), "more than once"),
        (FIELD, FIELD.mean("lon"), "one value for each sample.*'time', 'lat'"),
        (FIELD, "nino", "'nino', which X lacks.*'time', 'lat', 'lon'"),
        (FIELD, "lat.month", "which X lacks"),
        (FIELD.to_dataset(name="sst").assign(nino=INDEX), INDEX, r"'sst', 'nino'.*X\['sst'\]"),
    ],
)
def test_errors_name_the_cause(X, y, message):
    with pytest.raises(ValueError, match=message):
        compare(X, y)


def test_the_advice_on_other_stamps_helps():
    assert_same(compare(FIELD, MID_MONTH.resample(time="MS").mean()), flat())


def test_other_calendars_are_aligned():
    X, y = (each.convert_calendar("noleap") for each in (FIELD, longer(INDEX)))
    assert_same(compare(X, y), flat())


def test_samples_on_another_axis_and_the_selectors_get_advice():
    with pytest.raises(ValueError, match=r"numpy.moveaxis\(X, 2, 0\)"):
        compare(np.moveaxis(VALUES, 0, 2), Y, time=None)
    with pytest.raises(ValueError, match="Or use compare"):
        ct.SelectCopulaFdr().fit(FIELD, Y)


@pytest.mark.slow
def test_arrays_need_no_xarray():
    program = """if True:
        import sys; sys.modules["xarray"] = None
        import numpy as np, pytest, copulatest as ct
        X = np.random.default_rng(0).normal(size=(12, 4, 5))
        found = ct.compare(X, np.arange(12) % 2, n_permutations=200)
        found.clusters(0.5), ct.MapDisplay.from_estimator(found)
        pytest.raises(ImportError, found.to_xarray).match("pip install xarray")
    """
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_table_without_names_still_has_its_samples_first():
    assert_same(compare(xr.DataArray(FLAT.T).T, xr.DataArray(Y), time=None), flat(time=None))


def test_each_month_is_a_series_of_its_own():
    months = pd.date_range("1990", periods=144, freq="MS")
    X = xr.DataArray(VALUES.reshape(144, 4, 8), {"time": months}, ["time", "j", "i"])
    result = compare(X, "time.year", by="time.month", n_permutations=20).to_xarray()
    may = X.sel(time=months.month == 5)
    assert result.effect.dims == ("month", "j", "i")
    assert result.effect.sel(month=5)[0, 0] == pytest.approx(
        np.polyfit(range(12), may[:, 0, 0], 1)[0]
    )
