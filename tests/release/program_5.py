"""A program through all that release 0.5.0 added. Add to it, but never change what it does.

Run as a script, it stores its objects and their numbers in the folder that it is given.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.signal import lfilter

import copulatest as ct

rng = np.random.default_rng(0)
N, M = 96, 72
EFFECTS = np.r_[np.linspace(2, 0.4, 24) * np.repeat([1, -1], 12), np.zeros(M - 24)]
MONTHS = pd.date_range("1990-01-01", periods=N, freq="MS", name="time")
INDEX, LATE, DOSE = rng.normal(size=N), np.arange(N) >= 60, np.arange(N) / N
WHITE = rng.normal(size=(N, M)) + 0.5 * rng.normal(size=(N, 1))
RED = lfilter([1], [1, -0.4], WHITE, axis=0)
GAPS = np.where(rng.random((N, M)) < 0.1 * (np.arange(M) % 6 == 0), np.nan, 0)
SKEWED = rng.lognormal(size=(N, M)) - np.exp(0.5) + EFFECTS
FANNED = WHITE * (0.2 + 4 * DOSE[:, None] ** 3) + 3 * np.outer(DOSE, EFFECTS)
SUMS = rng.poisson(rng.gamma(8, 8 * np.exp(0.6 * np.outer(np.arange(14) % 2, EFFECTS))))


def field(values):
    """Return a globe of 6 by 12 cells, of which two are land."""
    coords = {"time": MONTHS, "lat": np.linspace(-50, 50, 6), "lon": np.arange(0, 360, 30.0)}
    values = np.where(np.isin(np.arange(M), [30, 31]), np.nan, values)
    return xr.DataArray(values.reshape(N, 6, 12), coords, attrs={"units": "K"})


FIELD, WARMING = field(WHITE + np.outer(INDEX, EFFECTS)), field(RED + 3 * np.outer(DOSE, EFFECTS))
# Later releases may correct these numbers of a new fit with time. A stored fit must keep them.
MAY_CHANGE = {"pvalues", "intervals", "qvalues", "found", "bounds", "clusters", "dots"}


def make_objects():
    return of_independent_rows() | in_time()


def of_independent_rows():
    seeded = {"n_permutations": 400, "random_state": 0}
    with warnings.catch_warnings(action="ignore", category=ct.CopulaTestWarning):
        return {
            "field": ct.compare(FIELD, INDEX, test="slope", **seeded),
            "field, by": ct.compare(FIELD, INDEX > 0, by=np.r_[[0] * 95, 1], **seeded),
            "sandwich": ct.compare(FANNED, DOSE, **seeded),
            "skewed mean": ct.compare(SKEWED, None, **seeded),
            "intercept": ct.compare(WHITE + EFFECTS, None, covariates=INDEX, **seeded),
            "sums": ct.compare(
                SUMS, np.arange(14) % 2, counts=True, n_cells=range(8, 22), **seeded
            ),
            "selector, sandwich": ct.SelectCopulaFdr(test="sandwich", **seeded).fit(FANNED, DOSE),
        }


def in_time(**options):
    seeded = {"n_permutations": 400, "random_state": 0, **options}
    with warnings.catch_warnings(action="ignore", category=ct.CopulaTestWarning):
        return {
            "in time: field": ct.compare(WARMING, "time.year", time="time", **seeded),
            "in time: gaps": ct.compare(
                RED + GAPS + np.outer(LATE, EFFECTS), LATE, covariates=INDEX, time=MONTHS, **seeded
            ),
            "in time: skewed mean": ct.compare(SKEWED, None, time=MONTHS, min_effect=0.2, **seeded),
            "in time: selector": ct.SelectCopulaFdr(test="correlation", **seeded).fit(
                RED + np.outer(INDEX, EFFECTS) / 2, INDEX, time=MONTHS
            ),
        }


def read(item):
    """Return the numbers that a user can get from an object, by name."""
    selector = item if isinstance(item, ct.SelectCopulaFdr) else item.selector()
    numbers = {
        "effects": selector.effects_[::9],
        "pvalues": selector.pvalues_[::9],
        "intervals": selector.effect_intervals_[::18],
        "qvalues": selector.qvalues_[::9],
        "found": len(item.discoveries()),
        "bounds": item.true_discoveries(np.arange(M) < 30, alpha=0.1),
    }
    if item is not selector and len(item.grid().dims) == 2:
        drawn = ct.MapDisplay.from_estimator(item, ax=Figure().gca())
        X = WARMING if selector.margins_ == "serial" else FIELD
        numbers |= {
            "clusters": item.clusters()[["size", "sign", "true_discoveries", "lon_from"]][:3],
            "grid": item.to_xarray().effect.sel(lon=60).fillna(0),
            "map": np.c_[drawn.x[0], drawn.effects[0]][::4],
            "dots": drawn.rejected.sum(),
            "drawn": ct.FeatureDisplay.from_estimator(item, X, [3], ax=Figure().gca()).values[::24],
        }
    return numbers


def numbers_of(item):
    return {key: np.asarray(value, float).ravel().tolist() for key, value in read(item).items()}


if __name__ == "__main__":
    folder, objects = Path(sys.argv[1]), make_objects()
    numbers = {name: numbers_of(item) for name, item in objects.items()}
    stored = {
        "unfitted": ct.SelectCopulaFdr(test="slope", margins="bootstrap"),
        "unfitted, exceedance": ct.SelectCopulaFdx(test="sandwich"),
        "result": ct.bootstrap_pvalues(RED + EFFECTS, None, time=MONTHS, n_resamples=200),
        "map": ct.MapDisplay.from_estimator(objects["field"], ax=Figure().gca()),
        "reports": {name: item.report() for name, item in objects.items()},
        **objects,
    }
    (folder / "objects.pickle").write_bytes(pickle.dumps((ct.__file__, stored)))
    (folder / "numbers.json").write_text(json.dumps(numbers))
