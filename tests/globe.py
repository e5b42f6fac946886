"""A small simulated globe with land, of which two regions follow an index."""

import numpy as np
import pandas as pd
import xarray as xr

import copulatest as ct

rng = np.random.default_rng(0)
MONTHS = pd.date_range("1990-01-01", periods=48, freq="MS")
LAT, LON = np.linspace(-70, 70, 8), np.arange(0, 360, 30.0)
INDEX = xr.DataArray(rng.normal(size=48), {"time": MONTHS}, name="index", attrs={"units": "hPa"})
SLOPES = np.zeros((8, 12))
SLOPES[1:3, [10, 11, 0]], SLOPES[5:7, 3:8] = 2, -2  # across the seam, and on both sides of land
VALUES = rng.normal(size=(48, 8, 12)) + INDEX.to_numpy()[:, None, None] * SLOPES
VALUES[:, 4:, 5] = np.nan
FIELD = xr.DataArray(VALUES, {"time": MONTHS, "lat": LAT, "lon": LON}, attrs={"units": "K"})


def compare(X=FIELD, y=INDEX, **options):
    return ct.compare(X, y, **{"time": "time", "n_permutations": 500, **options})


def assert_same(first, second):
    columns = ["effect", "ci_low", "pvalue", "qvalue", "rejected"]
    pd.testing.assert_frame_equal(first.table[columns], second.table[columns], check_exact=True)
