"""Attributes that a file gave a field, and that may have outlasted some arithmetic."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import copulatest as ct
from tests.fitting import said

pytest.importorskip("netCDF4")
SHAPE, Y = (60, 10, 20), np.arange(60) % 2


def field(values, **attrs):
    return xr.DataArray(values, dims=["day", "row", "column"], name="values", attrs=attrs)


def draw(law, *parameters):
    return getattr(np.random.default_rng(0), law)(*parameters, SHAPE)


@pytest.fixture
def saved(tmp_path):
    def load(X, **options):
        X.to_netcdf(tmp_path / "field.nc")
        return xr.load_dataarray(tmp_path / "field.nc", **options)

    return load


def check(X, real, warning=""):
    """See that the means that are tested are those of the `real` values."""
    found, text = said(ct.compare, X, None, n_permutations=10)
    assert_allclose(found.table.effect, np.nanmean(real, axis=0).ravel(), 1e-5, 1e-4)
    assert warning in text if warning else "arithmetic" not in text
    return found


@pytest.mark.parametrize("attrs", [{"valid_range": [0, 8]}, {"missing_value": -1}])
@pytest.mark.parametrize("operation", [np.subtract, lambda a, b: (a - b).astype("f4")])
def test_a_difference_of_whole_numbers_keeps_its_negative_values(attrs, operation, saved):
    values = draw("integers", 0, 9)
    X = field(operation(values, values[::-1]), **attrs)
    n = np.sum(X.values < 0 if "valid_range" in attrs else X.values == -1)
    check(X, X.values, f"{n:,} values")
    check(X.drop_attrs(deep=False), X.values)
    if "valid_range" in attrs:
        check(saved(X), X.values, "were kept")


@pytest.mark.parametrize("digits", [0, 1, 9])
def test_anomalies_keep_their_few_lowest_values_but_not_a_flag(digits):
    values = draw("normal", 0, 1.4).round(digits)
    assert 0 < np.mean(values < -3) < 0.02
    check(field(values, valid_range=[-3, 45]), values, "outside the range were kept")
    flagged = draw("uniform", 0, 1) < 0.01
    X = field(np.where(flagged, -999, values), valid_range=[-3.0, 45.0])
    check(X, np.where(flagged, np.nan, values), f"{flagged.sum()} values that repeat like flags")


@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("step", [lambda X: X, lambda X: X.where(X > -1), lambda X: X.chunk(day=9)])
def test_dry_days_are_valid_however_they_are_rounded(precision, step, saved):
    rain = np.maximum(draw("normal", 0, 5), 0).round(2)
    packing = {"scale_factor": precision(0.01), "add_offset": precision(327.65)}
    X = field(np.rint(100 * rain - 32765).astype("i2"), valid_min=0.0, **packing)
    check(step(saved(X)), rain)
    check(saved(X, mask_and_scale=False), rain)


def flagged_ice(low, high, flag, offset=0.0):
    stored = draw("integers", low, high + 1).astype("i2")
    stored[:30, :2] = flag
    attrs = {"valid_range": np.array([low, high], "i2"), "scale_factor": 0.004}
    real = np.where(stored == flag, np.nan, 0.004 * stored + offset)
    return field(stored, add_offset=offset, **attrs), real


@pytest.mark.parametrize(
    "ice", [(0, 250, 251), (0, 250, 254), (100, 140, 251, 1), (0, 99, -999, 273)]
)
def test_flags_stay_masked_after_where_or_astype(ice, saved):
    X, real = flagged_ice(*ice)
    assert "left out 1,200 values" in check(X := saved(X), real).report().methods
    for changed in (X.where(X.row >= 0), X.astype("f4")):
        check(changed, real, "1,200 values that repeat like flags were masked")


def test_a_field_is_unpacked_only_while_it_holds_whole_numbers(saved):
    X, real = flagged_ice(0, 250, -999, 5)
    X = saved(X.assign_attrs(_FillValue=np.int16(-999)), mask_and_scale=False)
    check(X, real)
    check(X.where(X.row >= 0), real, "12,000 values were unpacked")
    check((X * 0.004 + 5).assign_attrs(X.attrs), real, "were not unpacked")


@pytest.mark.parametrize("attrs", [{}, {"scale_factor": 0.5}])
@pytest.mark.parametrize("unpack", [True, False])
def test_unsigned_bytes_are_unsigned_with_their_marks_and_range(attrs, unpack, saved):
    values = draw("integers", 100, 160)
    values[0], values[1, :5] = 255, 252
    marks = {"_FillValue": np.int8(-1), "valid_range": np.array([0, -6], "i1")}
    X = field(values.astype("i1"), _Unsigned="true", **marks, **attrs)
    real = np.where(values > 250, np.nan, values) * attrs.get("scale_factor", 1)
    check(X, real)
    check(saved(X, mask_and_scale=unpack), real)


@pytest.mark.parametrize("flag", [101, -1, 999])
def test_a_flag_at_random_places_is_masked(flag):
    values = draw("integers", 0, 101)
    values[np.random.default_rng(1).random(SHAPE) < 0.01] = flag
    check(field(values, valid_range=[0, 100]), np.where(values == flag, np.nan, values))


def test_a_file_has_its_range_applied_to_values_that_come_once(saved):
    values = draw("normal", 10, 1)
    values[0, 0], values[1, 0] = np.arange(20) + 500, 10
    real = np.where(values > 20, np.nan, values)
    check(saved(field(values, valid_max=20.0)), real)
    check(
        saved(field(values, valid_max=13.0)), np.where(values > 13, np.nan, values), "were masked"
    )
