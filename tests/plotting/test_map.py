"""The map of a field."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.transforms import Affine2D

import copulatest as ct
from tests.globe import FIELD, INDEX, VALUES, compare


@pytest.mark.parametrize(
    "X", [FIELD, FIELD[:, ::-1], FIELD.transpose("lon", ...), FIELD.expand_dims(depth=[5])]
)
def test_the_dots_lie_on_the_discoveries_over_a_scale_around_0(X):
    found = compare(X)
    shown = ct.MapDisplay.from_estimator(found)
    places = found.discoveries()[["lon", "lat"]].to_numpy()
    assert set(map(tuple, shown.dots_.get_offsets())) == set(map(tuple, places))
    assert -shown.mesh_.norm.vmin == shown.mesh_.norm.vmax == pytest.approx(2.2, abs=0.3)
    assert shown.colorbar_.ax.get_xlabel() == "Slope (K per hPa)"
    assert not shown.ax_.yaxis_inverted()


def test_a_region_that_was_cut_at_greenwich_is_drawn_in_one_piece():
    shown = ct.MapDisplay.from_estimator(compare(FIELD.assign_coords(lon=np.r_[0:4, 352:360])))
    assert list(shown.x[0]) == list(range(-8, 4))
    assert list(shown.x[1][shown.effects[1] > 1]) == [-2, -1, 0]


def test_the_style_reaches_the_colours_and_the_transform_the_dots_too():
    ax = plt.subplots()[1]
    shifted = Affine2D().translate(1, 0) + ax.transData
    shown = ct.MapDisplay.from_estimator(compare(), ax=ax, transform=shifted, vmax=5)
    assert shown.mesh_.get_transform() == shown.dots_.get_offset_transform() == shifted
    assert shown.mesh_.get_clim() == (-5, 5)


def test_a_fine_grid_has_few_dots_and_a_small_file():
    x, y = np.meshgrid(np.arange(1440) / 4, np.linspace(90, -90, 721))
    effects = np.sin(x / 20) * np.cos(y / 20)
    shown, file = ct.MapDisplay(x, y, effects, effects > 0.3, ("", "", "")).plot(), io.BytesIO()
    shown.figure_.savefig(file, format="pdf")
    assert 500 < shown.stippled.sum() < 1500 and shown.rejected[shown.stippled].all()
    assert file.tell() < 300_000


def test_an_effect_without_a_sign_starts_at_0_and_other_grids_are_refused():
    shown = ct.MapDisplay.from_estimator(compare(VALUES, np.arange(48) % 3, time=None))
    assert shown.mesh_.norm.vmin == 0 and shown.effects.shape == (8, 12)
    with pytest.raises(ValueError, match="use ProfileDisplay"):
        ct.MapDisplay.from_estimator(compare(FIELD[:, 0], INDEX))


def field_on(dims, effects, name=None, **coords):
    """Return the result for a field whose cells differ by these effects between two classes."""
    y = np.arange(30) % 2
    noise = np.random.default_rng(0).normal(size=(30, *effects.shape)) / 20
    X = xr.DataArray(noise + np.multiply.outer(y, effects), coords, ["sample", *dims], name)
    return ct.compare(X, y, q=0.001, n_permutations=200)


def colours_at(shown, x, y, crs=None):
    """Return "red", "blue", "grey" or "white" for the pixels at some places of the data."""
    shown.dots_.set_visible(False)
    shown.figure_.canvas.draw()
    image, places = np.asarray(shown.figure_.canvas.buffer_rgba()).astype(int), np.c_[x, y]
    if crs:
        places = shown.ax_.projection.transform_points(crs, *places.T)[:, :2]
    across, up = shown.ax_.transData.transform(places).astype(int).T
    red, _, blue, _ = image[len(image) - 1 - up, across].T
    kinds = [red > blue + 30, blue > red + 30, red < 225]
    return np.select(kinds, ["red", "blue", "grey"], "white").tolist()


def on_the_globe(found, projection, **options):
    ccrs = pytest.importorskip("cartopy.crs")
    ax = plt.axes(projection=getattr(ccrs, projection)(**options))
    shown = ct.MapDisplay.from_estimator(found, ax=ax, transform=ccrs.PlateCarree())
    return shown, ccrs.PlateCarree()


@pytest.mark.parametrize("first", [0, -180])
@pytest.mark.parametrize("centre", [0, 180])
@pytest.mark.parametrize("projection", ["Robinson", "PlateCarree"])
def test_only_land_is_grey_on_cartopys_axes(projection, centre, first):
    lat, lon = np.linspace(-90, 90, 13), np.arange(first, first + 360, 15.0)
    effects = np.where(lat[:, None] > 0, 1.0, -1) * np.ones(24)
    effects[8:10, lon % 360 == 270] = np.nan
    found = field_on(["lat", "lon"], effects, lat=lat, lon=lon)
    shown, crs = on_the_globe(found, projection, central_longitude=centre)
    x = np.arange(3.0, 360, 12)
    assert colours_at(shown, x, np.full(30, 60), crs) == ["red"] * 30
    assert colours_at(shown, x, np.full(30, -30), crs) == ["blue"] * 30
    assert colours_at(shown, [270, 90], [37, 86], crs) == ["grey", "red"]


def polar(lacks_a_place):
    """Return a grid in metres around the North Pole, which is red on the side of 90° east."""
    x, y = np.meshgrid(*[np.linspace(-3e6, 3e6, 20)] * 2)
    lon, lat = np.degrees(np.arctan2(x, -y)), 90 - np.hypot(x, y) / 111e3
    coords = {"x": x[0], "y": y[:, 0], "lon": (["y", "x"], lon), "lat": (["y", "x"], lat)}
    if lacks_a_place:
        lon[0, 0] = np.nan
    return field_on(["y", "x"], np.sign(x), **coords)


@pytest.mark.parametrize("lacks_a_place", [False, True])
def test_a_grid_around_the_pole_is_drawn_on_its_own_axes_or_on_the_globe(lacks_a_place):
    shown = ct.MapDisplay.from_estimator(found := polar(lacks_a_place))
    assert shown.titles[:2] == ("x", "y") and np.ptp(shown.x) == 6e6
    assert colours_at(shown, [-1e6, 1e6], [2e6, -2e6]) == ["blue", "red"]
    plt.figure()
    shown, crs = on_the_globe(found, "NorthPolarStereo")
    x, y = (found.table[name].to_numpy()[[145, 194, 254, 265]] for name in ("lon", "lat"))
    assert colours_at(shown, x, y, crs) == ["blue", "red", "red", "blue"]


def test_a_gently_curved_grid_is_drawn_at_its_longitudes():
    i, j = np.meshgrid(np.arange(12.0), np.arange(8.0))
    coords = {"lon": (["j", "i"], (350 + 2 * i + j / 2) % 360), "lat": (["j", "i"], 40 + j + i / 9)}
    shown = ct.MapDisplay.from_estimator(field_on(["j", "i"], np.sign(i - 5.5), **coords))
    assert colours_at(shown, [-5, 11], [44, 44]) == ["blue", "red"]


def test_a_rotated_grid_has_its_x_axis_across():
    coords = {"a": ("a", np.arange(9.0), {"axis": "X"}), "b": ("b", np.arange(5.0), {"axis": "Y"})}
    shown = ct.MapDisplay.from_estimator(field_on(["a", "b"], np.ones((9, 5)), **coords))
    assert shown.titles[:2] == ("a", "b") and shown.x.max() == 8


def test_a_section_has_its_stations_across_and_its_depth_down():
    places = {"lon": ("station", np.arange(6.0)), "lat": ("station", np.arange(6.0) + 40)}
    effects = np.tile([1.0, 1, -1, -1], (6, 1))
    found = field_on(["station", "depth"], effects, depth=[5, 100, 200, 350], **places)
    shown = ct.MapDisplay.from_estimator(found)
    assert colours_at(shown, [2, 2], [20, 300]) == ["red", "blue"] and shown.ax_.yaxis_inverted()
    assert list(found.clusters()["size"]) == [12, 12]


def test_stations_are_points_and_have_no_neighbours():
    lon, lat = np.random.default_rng(0).uniform(-80, 80, (2, 30))
    effects = np.r_[np.nan, 1, -1, np.zeros(27)]
    found = field_on(["station"], effects, lon=("station", lon), lat=("station", lat))
    shown = ct.MapDisplay.from_estimator(found)
    assert shown.dots_.get_offsets().tolist() == np.c_[lon, lat][1:3].tolist()
    assert colours_at(shown, lon[:3], lat[:3]) == ["grey", "red", "blue"]
    with pytest.raises(ValueError, match="no neighbours"):
        found.clusters()
    places = {"lon": ("station", lon), "lat": ("station", lat)}
    with pytest.warns(ct.CopulaTestWarning, match="no neighbours"):
        regions = field_on(["level", "station"], np.ones((3, 30)), **places).clusters()
    assert list(regions["size"]) == [3] * 30


def test_every_region_of_a_fine_grid_has_a_dot():
    x, y = np.meshgrid(np.arange(720.0), np.arange(360.0))
    effects = 1.0 * (x < 300)
    effects[101:103, 501:503], effects[200, 300:302] = 2, -1
    dots = ct.MapDisplay(x, y, effects, effects != 0, ("", "", "")).stippled
    assert (
        dots[effects == 2].sum() == dots[effects == -1].sum() == 1 and not dots[effects == 0].any()
    )


def test_the_colour_bar_names_the_variable_or_is_left_out():
    found = compare(FIELD.rename("sst").assign_attrs(long_name="Sea temperature"))
    label = ct.MapDisplay.from_estimator(found).colorbar_.ax.get_xlabel()
    assert label == "Sea temperature (sst)\nSlope (K per hPa)"
    shown = ct.MapDisplay.from_estimator(found, colorbar=False)
    assert shown.colorbar_ is None and len(shown.figure_.axes) == 1


@pytest.mark.parametrize("projection", [None, "Robinson"])
def test_rows_and_columns_that_were_left_out_stay_blank(projection):
    lat, lon = np.r_[-70:-59:5, 60:71:5], np.r_[0:41:10, 100:141:10]
    found = field_on(["lat", "lon"], np.sign(lat)[:, None] * np.ones(10), lat=lat, lon=lon)
    shown, crs = (
        on_the_globe(found, projection)
        if projection
        else (ct.MapDisplay.from_estimator(found), None)
    )
    colours = colours_at(shown, [20, 20, 20, 20, 70, 120], [-62, -50, 50, 62, 62, 62], crs)
    assert colours == ["blue", "white", "white", "red", "white", "red"]


@pytest.mark.parametrize(("units", "factor"), [("m", 1), ("km", 1e-3)])
def test_a_grid_in_the_metres_of_its_projection_is_drawn_in_them(units, factor):
    ccrs = pytest.importorskip("cartopy.crs")
    x, y = np.meshgrid(np.linspace(0, 4e6, 9), np.linspace(3e6, 7e6, 7))
    lon, lat, _ = ccrs.PlateCarree().transform_points(ccrs.Mercator(), x, y).transpose(2, 0, 1)
    own = {
        "x": ("x", factor * x[0], {"units": units}),
        "y": ("y", factor * y[:, 0], {"units": units}),
    }
    found = field_on(
        ["y", "x"], np.sign(x - 2.2e6), lon=(["y", "x"], lon), lat=(["y", "x"], lat), **own
    )
    ax = plt.axes(projection=ccrs.Robinson())
    shown = ct.MapDisplay.from_estimator(found, ax=ax, transform=ccrs.Mercator())
    assert colours_at(shown, [8, 30], [40, 40], ccrs.PlateCarree()) == ["blue", "red"]


def test_dots_are_white_on_dark_cells_and_thinned_on_a_mesh():
    x, y = np.random.default_rng(0).uniform(0, 90, (2, 20_000))
    shown = ct.MapDisplay(x, y, x, (y > 45) & (abs(x - 45) > 25), ("", "", "")).plot()
    places, colours = shown.dots_.get_offsets(), shown.dots_.get_facecolors()
    assert 300 < len(places) < 1000 and shown.rejected[shown.stippled].all()
    assert np.array_equal(colours[:, 0] == 1, places[:, 0] > 45)


def test_a_panel_has_its_level_as_a_title_and_a_blank_unit_is_left_out():
    X = FIELD.assign_attrs(units=" ").assign_coords(lat=("lat", FIELD.lat.values, {"units": " "}))
    found = compare(X, INDEX.assign_attrs(units=" "), by=np.repeat(["early", "late"], 24))
    shown = ct.MapDisplay.from_estimator(found, level="late")
    assert shown.ax_.get_title() == "late" and "( )" not in str(shown.titles)
    assert shown.titles[1:] == ("lat", "Slope for each unit of y")
