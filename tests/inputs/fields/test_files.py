"""Fields as files hold them: their dimensions, their flags and their coordinates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import copulatest as ct
from tests.fitting import said
from tests.globe import FIELD, INDEX, MONTHS, assert_same, compare

pytestmark = pytest.mark.filterwarnings("error::copulatest.CopulaTestWarning")
QUICK, rng = {"n_permutations": 50, "memory": "long"}, np.random.default_rng(0)
PACKED = FIELD.copy(data=rng.integers(100, 141, FIELD.shape, dtype="i2")).rename("ice")
FLAGGED = PACKED.where((FIELD.time.dt.year < 1993) | (FIELD.lat < 40), 251)
MASKED = FLAGGED.where(FLAGGED < 251)


def test_the_dates_are_the_samples_where_the_first_dimension_is_a_place():
    turned, options = FIELD.transpose("lat", "lon", ...), {"time": None, "n_permutations": 50}
    assert_same(*(said(compare, X, None, **options)[0] for X in (FIELD, turned)))


@pytest.mark.parametrize("time", [MONTHS, MONTHS.to_numpy(), np.arange(48)])
@pytest.mark.parametrize("labels", [MONTHS, None])
def test_a_square_field_is_tested_along_its_times(time, labels):
    values = rng.normal(size=(48, 48))
    X = xr.DataArray(values, {"time": time if labels is None else labels}, ["channel", "time"])
    assert_same(*(compare(each, None, time=time, **QUICK) for each in (X, values.T)))


def test_dates_among_the_features_are_named():
    X = FIELD.isel(lat=0).rename(lon="station").T
    assert "pass time='time'" in said(compare, X, None, time=None, n_permutations=50)[1]


@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": np.array([0, 250], "i2")},
        {"valid_max": 250},
        {"_FillValue": np.int16(251)},
        {"missing_value": [251, 255]},
    ],
)
@pytest.mark.parametrize("lazy", [False, True])
def test_declared_missing_values_are_missing(attrs, lazy):
    X = FLAGGED.assign_attrs(attrs)
    found = compare(X.chunk(time=20) if lazy else X, "time.year", **QUICK)
    assert_allclose(found.table.pvalue, compare(MASKED, "time.year", **QUICK).table.pvalue, 1e-6)
    assert X.max() == 251
    assert (
        ct.FeatureDisplay.from_estimator(found, X, [95], ax=Figure().gca()).values.count().item()
        == 36
    )
    cells = X.stack(cell=["lat", "lon"])
    assert_allclose(
        ct.bootstrap_pvalues(
            cells, MONTHS.year, time=MONTHS, memory="long", n_resamples=1
        ).observed,
        found.table.pvalue,
    )


@pytest.mark.parametrize("limits", [np.array([100, 140], "i2"), np.array([2.0, 2.4], "f4")])
@pytest.mark.parametrize("unpack", [True, False])
def test_packed_values_have_their_range_in_either_unit(limits, unpack, tmp_path):
    netCDF4 = pytest.importorskip("netCDF4")
    packing = {"scale_factor": np.float32(0.01), "add_offset": np.float32(1)}
    FLAGGED.assign_attrs(valid_range=limits, **packing).to_netcdf(tmp_path / "ice.nc")
    expected = compare(0.01 * MASKED + 1, "time.year", **QUICK).table
    found = compare(
        xr.load_dataarray(tmp_path / "ice.nc", mask_and_scale=unpack), "time.year", **QUICK
    )
    assert_allclose(found.table.effect, expected.effect, atol=1e-6)

    if limits.dtype.kind == "i" and unpack:
        flat = xr.DataArray(
            FLAGGED.values.reshape(48, -1), name="ice", attrs={"valid_range": limits, **packing}
        )
        flat.to_netcdf(tmp_path / "flat.nc")
        with netCDF4.Dataset(tmp_path / "flat.nc") as file:
            found = compare(file["ice"], MONTHS.year, time=MONTHS, **QUICK)
            selector = ct.SelectCopulaFdr(**QUICK).fit(file["ice"], MONTHS.year, time=MONTHS)
        assert_allclose([found.table.effect, selector.effects_], [expected.effect] * 2, atol=1e-6)


def test_a_range_from_before_the_anomalies_were_taken_is_named_and_ignored():
    found, warning = said(compare, FIELD.assign_attrs(valid_min=0.0), **QUICK)
    assert "before some arithmetic" in warning
    assert_same(found, compare(**QUICK))


def bands(lat, lon, cells, **attrs):
    """Return a comparison in which these cells differ."""
    values, y = np.random.default_rng(0).normal(size=(30, len(lat), len(lon))), np.arange(30) % 2
    values[(y == 1, *cells)] += 5
    X = xr.DataArray(values, {"lat": lat, "x": ("x", lon, attrs)}, ["sample", "lat", "x"])
    return ct.compare(X, y, n_permutations=500)


ROUND, LATS = np.arange(0, 360, 30.0), np.arange(-60, 61, 10.0)


@pytest.mark.parametrize("dropped", [[6], [4, 5, 6, 7, 8]])
def test_rows_that_are_left_out_part_the_regions(dropped):
    lat = np.delete(LATS, dropped)
    found = bands(lat, ROUND, (slice(dropped[0] - 2, dropped[0] + 2), slice(2, 5)))
    assert list(found.clusters(1e-6)["size"]) == [6, 6]


def test_a_stretched_axis_has_no_holes():
    levels = np.array([1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100])
    assert list(bands(LATS, levels, (slice(2, 4), slice(None))).clusters(1e-6)["size"]) == [24]


@pytest.mark.parametrize("units", ["degrees_E", "degree_E", "degreesE", "degreeE", "degree_east"])
@pytest.mark.parametrize("lon", [ROUND, np.r_[ROUND, 360], ROUND[::-1], np.r_[360, ROUND[::-1]]])
def test_a_region_across_the_seam_counts_each_cell_once_and_runs_eastwards(units, lon):
    values, y = np.random.default_rng(0).normal(size=(30, 13, 12)), np.arange(30) % 2
    values[np.ix_(y == 1, [2, 3, 4], [11, 0, 1])] += 5
    X = xr.DataArray(
        values[..., (lon // 30 % 12).astype(int)],
        {"x": ("x", lon, {"units": units})},
        ["sample", "row", "x"],
    )
    found = ct.compare(X, y, n_permutations=300)
    region = found.clusters(1e-6).iloc[0]
    assert (region["size"], region.x_from, region.x_to) == (9, 330, 30)
    assert 5 < region.true_discoveries == found.true_discoveries(found.table.pvalue < 1e-6) <= 9


def test_a_field_is_not_taken_for_sequencing_data():
    y = np.arange(48) % 2
    warmer = rng.normal(size=(48, 12, 12)) + 3 * y[:, None, None]
    assert compare(warmer, y, time=None).table.rejected.all()
    compare(
        rng.poisson(rng.uniform(5, 50, (48, 1, 1)), (48, 12, 12)), y, time=None, n_permutations=50
    )


def test_a_regression_on_an_index_is_not_called_a_trend():
    found = compare(**QUICK)
    assert repr(found).startswith("regression on index: ") and "trend" in found.selectors
    assert repr(compare(y="time.year", **QUICK)).startswith("trend: ")


def test_one_series_and_dates_with_a_zone_work():
    cell = FIELD[:, 1, 0]
    found = compare(cell, **QUICK)
    assert_same(found, compare(cell.values[:, None], INDEX.values, time=MONTHS, **QUICK))
    assert ct.FeatureDisplay.from_estimator(found, cell, [0], ax=Figure().gca()).values.size == 48
    zoned = FIELD.assign_coords(time=MONTHS.tz_localize("Europe/Berlin"))
    assert_same(*(compare(X, INDEX.values, groups="time.month", **QUICK) for X in (zoned, FIELD)))


def test_errors_name_the_cause_and_a_remedy():
    for X in (FIELD, FIELD.values):
        with pytest.raises(ValueError, match="pass featurewise=True"):
            compare(X, X, time=MONTHS)
    spans = PACKED.copy(data=PACKED.values.astype("m8[D]").astype("m8[s]"))
    with pytest.raises(ValueError, match=r"numpy.timedelta64\(1, 'D'\)"):
        compare(spans)
    assert_same(compare(spans / np.timedelta64(1, "D"), **QUICK), compare(PACKED, **QUICK))
    with pytest.raises(ValueError, match=r"X.isel\(time=slice\(2, 48\)\)"):
        compare(y=INDEX.shift(time=2))
    assert compare(FIELD.isel(time=slice(2, 48)), INDEX.shift(time=2), **QUICK).table.pvalue.any()


def test_a_lazy_field_is_not_computed_for_a_design_that_is_refused():
    def never(block):
        raise AssertionError

    lazy = FIELD.chunk(time=9)
    X = lazy.copy(data=lazy.data.map_blocks(never, meta=np.empty((0, 0, 0))))
    with pytest.raises(ValueError, match="a series has one row for each time"):
        compare(X, time=np.arange(48) // 2)
    with pytest.raises(ValueError, match="covariates has 47"):
        compare(X, covariates=np.arange(47.0))
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        compare(lazy.data[lazy.data[:, 0, 0] > -9], INDEX.values, time=pd.Series(MONTHS))
