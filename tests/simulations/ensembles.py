"""Members of an ensemble as subjects: what four real runs find, and the rate without effects.

Needs xarray and COPULATEST_DATA. Run: python -m tests.simulations.ensembles [KIND]
"""

import sys
import warnings

import numpy as np
import xarray as xr
from joblib import Parallel, delayed
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import copulatest as ct
from tests.simulations import datasets

STUDIES, YEARS = 200, np.arange(1941, 2001)
KINDS = "red", "faint walks", "own slopes", "one walk for each member", "one member ends early"


def discoveries(X, y="time", **options):
    warnings.simplefilter("ignore")
    return ct.compare(X, y, time="time", **options).table.rejected.to_numpy()


def real_runs():
    values = datasets.climate()["temperature"][:, :, ::2, ::2] / 100
    runs = xr.DataArray(values, {"time": np.arange(1890, 2000)}, ["member", "time", "y", "x"])
    for years in (30, 60, 110):
        X = runs[:, -years:]
        found = {f"{k} members": discoveries(X[:k], subjects="member").sum() for k in (4, 3, 2)}
        found |= {f"the mean of {k}": discoveries(X[:k].mean("member")).sum() for k in (3, 2)}
        print(f"{years} years, of 512 cells:", {name: int(n) for name, n in found.items()})


def smooth(rng, *shape):
    """Return maps of 16 by 32 cells, with the variance 1, in which neighbours move together."""
    maps = gaussian_filter(rng.normal(size=(*shape, 16, 32)), 2, mode="wrap", axes=(-2, -1))
    return maps / maps.std()


def noise(kind, rng, members):
    X = lfilter([1], [1, -0.4], smooth(rng, members, len(YEARS)), axis=1)
    if kind == "faint walks":
        X += 0.2 * smooth(rng, members, len(YEARS)).cumsum(axis=1)
    elif kind == "own slopes":
        X += 0.03 * smooth(rng, members, 1) * (YEARS - 1970)[:, None, None]
    elif kind == "one walk for each member":
        X += 0.2 * rng.normal(size=(members, len(YEARS), 1, 1)).cumsum(axis=1)
    elif kind == "one member ends early":
        X[0, 35:] = np.nan
    return xr.DataArray(X, {"time": YEARS}, ["member", "time", "y", "x"])


def false_shares(kind, members, seed):
    """Return the share of false discoveries without effects and with some, and the power."""
    X, real = noise(kind, np.random.default_rng(seed), members), np.arange(512) < 64
    warming = X + 0.08 * (YEARS - 1970)[:, None, None] * real.reshape(16, 32)
    null, found = (discoveries(x, subjects="member", n_permutations=500) for x in (X, warming))
    return null.any(), found[~real].sum() / max(found.sum(), 1), found[real].mean()


if __name__ == "__main__":
    real_runs()
    print("Kind, members: the rate without effects, the FDR with effects, the power")
    for kind in sys.argv[1:] or KINDS:
        for members in (2, 3, 4, 6, 20):
            jobs = (delayed(false_shares)(kind, members, seed) for seed in range(STUDIES))
            print(kind, members, np.mean(Parallel(-1)(jobs), axis=0).round(3), flush=True)
