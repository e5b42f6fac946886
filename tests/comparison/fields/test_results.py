"""Results on the grid: the Dataset, masks and clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from tests.globe import FIELD, INDEX, LAT, LON, MONTHS, SLOPES, VALUES, compare

CURVED = FIELD.rename(lat="j", lon="i").assign_coords(
    lat=(("j", "i"), LAT[:, None] + 3 * np.sin(LON)),
    nav_lon=(("i", "j"), (LON[:, None] + LAT / 9 + 180) % 360 - 180),
)
CURVED = CURVED.drop_vars(["i", "j"])


@pytest.fixture(scope="module")
def found():
    return pickle.loads(pickle.dumps(compare()))


def test_the_dataset_has_least_squares_slopes_at_their_coordinates(found):
    result = found.to_xarray()
    slopes = xr.cov(FIELD, INDEX, "time") / INDEX.var(ddof=1)
    xr.testing.assert_allclose(result.effect.drop_vars("contrast"), slopes)
    assert result.effect.units == result.ci_low.units == "K per hPa"
    assert result.methods == found.report().methods and result.rejected.dtype == bool
    row = found.discoveries().iloc[0]
    assert result.pvalue.sel(lat=row.lat, lon=row.lon) == row.pvalue


@pytest.mark.parametrize(
    ("y", "options", "units"),
    [
        ("time", {}, "K per day"),
        ("time.year", {}, "K per year"),
        (INDEX.to_numpy(), {}, "K per unit of y"),
        (INDEX > 0, {}, "K"),
        (None, {}, "K"),
        (INDEX, {"time": None}, None),  # a correlation
    ],
)
def test_the_units_are_those_of_the_effect(y, options, units):
    assert compare(y=y, **options).to_xarray().effect.attrs.get("units") == units


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("X", [FIELD, CURVED, FIELD.stack(cell=["lat", "lon"]), VALUES[:, 0]])
@pytest.mark.parametrize("engine", ["netCDF4", "zarr"])
def test_several_lists_are_dimensions_and_files_hold_them(X, engine, tmp_path):
    pytest.importorskip(engine)
    y, by = np.array(list("abc") * 16), pd.Series(MONTHS.year > 1991, name="late")
    y[y.size // 2 :][y[y.size // 2 :] == "c"] = "a"  # so that one list is skipped
    found = compare(X, y, time=None, reference="a", by=by)
    result = found.to_xarray()
    assert result.effect.dims[:2] == ("late", "contrast")
    assert result.effect.sel(late=True, contrast="c vs a").isnull().all()
    own = found.selector("b vs a", level=True).pvalues_
    assert_array_equal(result.pvalue.sel(late=True, contrast="b vs a").to_numpy().ravel(), own)
    assert set(getattr(X, "coords", [])) - {"time", "cell"} <= set(result.coords)
    result = result.reset_index("cell") if "cell" in result.indexes else result
    (result.to_zarr if engine == "zarr" else result.to_netcdf)(tmp_path / "result")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "result", engine=engine.lower()), result)


def test_a_sorted_table_folds_and_a_cut_one_is_refused():
    found = compare()
    before = found.to_xarray()
    found.table = found.table.sort_values("pvalue")
    xr.testing.assert_identical(found.to_xarray(), before)
    found.table = found.table.dropna()
    with pytest.raises(ValueError, match="whole table"):
        found.to_xarray()


def test_a_mask_is_an_array_of_the_grid_or_is_matched_by_label(found):
    north = np.broadcast_to(LAT[:, None] > 0, SLOPES.shape)
    whole = xr.DataArray(north, {"lat": LAT, "lon": LON})
    rounded = whole.assign_coords(lat=LAT + 1e-6)[::-1]
    masks = [north, north.astype(int), FIELD.lat > 0, whole.T, rounded, north.ravel()]
    table = found.true_discoveries(dict(enumerate(masks)))
    assert set(table.true_discoveries) in ({7}, {8}) and set(table["size"]) == {48}
    assert found.true_discoveries(found.to_xarray().effect > 1) in (5, 6)
    for mask, message in [
        (north.T, r"shape \(8, 12\)"),
        (whole[:4], "lacks 4 of the grid's values of 'lat'"),
        (FIELD > 0, "the dimension 'time'"),
        (FIELD.lat.where(FIELD.lat > 0), "True and False"),
    ]:
        with pytest.raises(ValueError, match=message):
            found.true_discoveries(mask)


@pytest.mark.parametrize(
    ("X", "sizes"),
    [
        (FIELD, [6, 4, 4]),
        (FIELD[:, ::-1, ::-1].transpose("lon", ...), [6, 4, 4]),
        (FIELD.roll(lon=1, roll_coords=True), [6, 4, 4]),
        (CURVED, [6, 4, 4]),
        (FIELD.rename(lon="x").assign_coords(x=("x", LON, {"units": "degrees_east"})), [6, 4, 4]),
        (FIELD.rename(lon="frequency"), [4, 4, 4, 2]),
        (FIELD.assign_coords(lon=LON / 2), [4, 4, 4, 2]),
        (FIELD.assign_coords(lon=np.r_[0:4, 352:360]), [6, 4, 2, 2]),  # cut from 0 to 360
    ],
)
def test_regions_join_across_the_seam_and_never_across_land(X, sizes):
    clusters = compare(X).clusters(1e-4)
    assert list(clusters["size"]) == sizes
    assert set(clusters["size"] - clusters.true_discoveries) <= {0, 1}


@pytest.mark.parametrize("X", [FIELD, FIELD[:, ::-1]])
def test_a_region_has_its_peak_and_its_extent(X):
    found = compare(X)
    first = found.clusters(1e-4).iloc[0]
    assert list(first[["sign", "lat_from", "lat_to", "lon_from", "lon_to"]]) == [
        1,
        -50,
        -30,
        300,
        0,
    ]
    peak = found.table.loc[found.table.query("effect > 0").pvalue.idxmin()]
    assert_allclose(
        list(first[["peak", "peak_effect", "peak_lat", "peak_lon"]]),
        list(peak[["feature", "effect", "lat", "lon"]]),
    )
    assert list(found.clusters(1e-200)) == list(first.index) and found.clusters(1e-200).empty


@pytest.mark.parametrize("shape", [(120,), (10, 12), (4, 5, 6)])
@pytest.mark.parametrize(("test", "no_effect"), [("t", 0), ("wilcoxon", 0.5)])
def test_regions_are_scipys_and_their_bounds_those_of_sets(shape, test, no_effect):
    X, y = np.random.default_rng(0).normal(size=(30, *shape)), np.arange(30) % 2
    X[y == 1, :2] += 2
    found = compare(X, y, time=None, test=test)
    p, effect = (found.table[name].to_numpy().reshape(shape) for name in ("pvalue", "effect"))
    expected = []
    for sign in (1, -1):
        labels, n = ndimage.label((p < 0.4) & (sign * (effect - no_effect) > 0))
        masks = [labels == i + 1 for i in range(n)]
        expected += [(x.sum(), sign, found.true_discoveries(x, alpha=0.2)) for x in masks]
    clusters = found.clusters(0.4, alpha=0.2)[["size", "sign", "true_discoveries"]]
    assert sorted(clusters.itertuples(index=False, name=None)) == sorted(expected)
    assert clusters.true_discoveries[0] >= 2


def test_a_spectrum_in_a_frame_keeps_its_labels_and_a_stack_is_refused():
    found = compare(pd.DataFrame(VALUES[:, 6], MONTHS).add_prefix("band "), time=MONTHS)
    assert sorted(found.clusters(1e-4).feature_from) == ["band 3", "band 6"]
    assert found.to_xarray().rejected.sel(feature="band 3")
    with pytest.raises(ValueError, match="unstack"):
        compare(FIELD.stack(cell=["lat", "lon"])).clusters()
