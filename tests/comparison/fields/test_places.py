"""Coordinates as models and projections write them, in areas and in the results' dataset."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import copulatest as ct

LAT, LON, Y = np.arange(-75, 76, 30.0), np.arange(0, 360, 30.0), np.arange(20) % 2
GLOBE, RADIANS = 4 * np.pi * 6371**2, {"units": "radian"}


def field(effects=1):
    noise = np.random.default_rng(0).normal(size=(20, 6, 12)) / 50
    X = noise + Y[:, None, None] * effects
    return xr.DataArray(X, {"lat": LAT, "lon": LON}, ["sample", "lat", "lon"])


def compare(X):
    return ct.compare(X, Y, n_permutations=50)


def regions(X):
    return compare(X).clusters(1e-4).sort_values("size")[["size", "area"]].to_numpy()


def test_radians_and_any_order_give_the_same_regions():
    X = field(np.outer([1, 1, 0, 0, 0, 1], np.isin(LON, [330, 0, 30])))
    expected = regions(X)
    assert_allclose(expected[0], [3, GLOBE / 8 * (1 - np.sin(np.pi / 3))])
    in_radians = {x: (x, np.radians(X[x].values), RADIANS) for x in ("lat", "lon")}
    assert_allclose(regions(X.assign_coords(in_radians)), expected)
    assert_allclose(regions(X.isel(lat=[3, 0, 5, 1, 4, 2])), expected)
    assert_allclose(regions(X.isel(lon=np.random.default_rng(0).permutation(12))), expected)
    assert_allclose(regions(X.roll(lon=5, roll_coords=True)[..., ::-1]), expected)
    shown = ct.MapDisplay.from_estimator(
        compare(X.assign_coords(in_radians)[:, [3, 0, 5, 1, 4, 2]])
    )
    assert_allclose(shown.y[:, 0], LAT)
    assert shown.titles[1] == "lat (degrees)" and shown.effects[[0, 1, 5], 0].min() > 0.9


@pytest.mark.parametrize(
    ("name", "value", "attrs", "total"),
    [
        ("areacello", 5e12, {"units": "m2"}, 72 * 5e6),
        ("TAREA", 5e16, {"units": "centimeter^2"}, 72 * 5e6),
        ("dxdy", 2.0, {"units": "km^2", "standard_name": "cell_area"}, 144),
        ("area", 1.0, {}, GLOBE),  # mere weights
    ],
)
def test_cell_areas_that_come_with_the_field_are_used(name, value, attrs, total):
    X = field().assign_coords({name: (["lon", "lat"], np.full((12, 6), value), attrs)})
    assert_allclose(regions(X), [[72, total]])


def test_a_projected_grid_has_the_areas_that_its_measures_name():
    X = field().rename(lat="y", lon="x").assign_attrs(cell_measures="area: own")
    X = X.assign_coords(own=(["y", "x"], np.full((6, 12), 1e6), {"units": "m**2"}))
    assert_allclose(regions(X), [[72, 72]])


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_the_dataset_keeps_the_projection(decode_coords, tmp_path):
    pytest.importorskip("netCDF4")
    crs = (), 0, {"grid_mapping_name": "latitude_longitude"}
    field().assign_coords(crs=crs).assign_attrs(grid_mapping="crs").to_netcdf(tmp_path / "in.nc")
    X = xr.load_dataarray(tmp_path / "in.nc", decode_coords=decode_coords)
    compare(X).to_xarray().to_netcdf(tmp_path / "out.nc")
    written = xr.load_dataset(tmp_path / "out.nc")
    assert written.qvalue.grid_mapping == "crs" and written.crs.attrs == crs[2]


def test_a_stacked_dataset_unstacks():
    found = compare(field().stack(cell=["lat", "lon"])).to_xarray().unstack()
    xr.testing.assert_equal(found.effect, compare(field()).to_xarray().effect)


def test_other_kinds_of_index_are_read_as_plain_coordinates():
    lon, lat = np.meshgrid(LON, LAT)
    X = field().rename(lat="j", lon="i").drop_vars(["j", "i"])
    X = X.assign_coords(lon=(["j", "i"], lon), lat=(["j", "i"], lat))
    indexed = X.set_xindex(["lon", "lat"], xr.indexes.NDPointIndex)
    found = compare(indexed)
    xr.testing.assert_identical(found.to_xarray(), compare(X).to_xarray())
    assert found.true_discoveries(indexed.lat > 0) == compare(X).true_discoveries(X.lat > 0) > 0
    ct.FeatureDisplay.from_estimator(found, indexed, [0])
