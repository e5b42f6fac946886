"""A program through all that release 0.6.0 added. Add to it, but never change what it does.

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
from scipy.signal import lfilter
from sklearn.feature_selection import f_classif

import copulatest as ct

rng = np.random.default_rng(0)
N, M, MEMBERS = 60, 72, 5
EFFECTS = np.r_[np.linspace(2, 0.4, 24) * np.repeat([1, -1], 12), np.zeros(M - 24)]
YEARS, LATE = pd.date_range("1960-01-01", periods=N, freq="YS", name="time"), np.arange(N) >= 30
WHITE = rng.normal(size=(MEMBERS, N, M)) + 0.7 * rng.normal(size=(MEMBERS, N, 1))
RUNS = lfilter([1], [1, -0.4], WHITE, axis=1) + 2 * np.outer(np.arange(N) / N, EFFECTS)
ENSEMBLE = xr.DataArray(
    RUNS.reshape(MEMBERS, N, 6, 12),
    {
        "member": range(MEMBERS),
        "time": YEARS,
        "lat": np.linspace(-50, 50, 6),
        "lon": np.arange(0, 360, 30.0),
    },
    attrs={"units": "K"},
)
X = WHITE[0] + np.outer(LATE, EFFECTS)
# So many cells are calibrated on a sample of them.
WIDE = rng.normal(size=(N, 10_100)) + 0.5 * rng.normal(size=(N, 1))
WIDE[:, :M] += 2 * np.outer(LATE, EFFECTS)
NULL = ct.GumbelCopula(1.5).sample(600, 20, random_state=0)
SEEDED = {"n_permutations": 400, "random_state": 0}

# Later releases may correct these numbers of a new fit, by the start of its name. A stored fit
# must keep them.
_FROM_NULL_ROWS = {"level", "qvalues", "found", "bounds"}
MAY_CHANGE = {
    "in time": {"pvalues", "intervals", *_FROM_NULL_ROWS},
    "function": _FROM_NULL_ROWS,
    "auto, by tau": {"eta", *_FROM_NULL_ROWS},
}


def make_objects():
    with warnings.catch_warnings(action="ignore", category=ct.CopulaTestWarning):
        return that_stay() | that_may_change()


def that_stay():
    trend = {"time": "time", "subjects": "member", **SEEDED}
    likeliest = ct.MLCopula("auto")
    return {
        "ensemble": ct.compare(ENSEMBLE, "time", **trend),
        "ensemble, per": ct.compare(ENSEMBLE, "time", per="decade", **trend),
        "ensemble, periods": ct.compare(ENSEMBLE, xr.DataArray(LATE, {"time": YEARS}), **trend),
        "auto, by likelihood": ct.MLCopula("auto").fit(NULL),
        "auto, by likelihood, selector": ct.SelectCopulaFdr(copula=likeliest, **SEEDED).fit(
            X, LATE
        ),
    }


def that_may_change():
    in_time = {
        f"in time: {memory}": ct.compare(
            ENSEMBLE[0], "time", time="time", memory=memory, per="year", **SEEDED
        )
        for memory in ("short", "long", "drift")
    }
    return in_time | {
        "in time: sampled": ct.SelectCopulaFdr(**SEEDED).fit(WIDE, LATE, time=YEARS),
        "function": ct.SelectCopulaFdr(test=f_classif, **SEEDED).fit(X, LATE),
        "function, compare": ct.compare(X, LATE, test=f_classif, **SEEDED),
        "auto, by tau": ct.KendallRealizedCopula("auto").fit(NULL),
        "auto, by tau, selector": ct.SelectCopulaFdr(copula="auto", **SEEDED).fit(X, LATE),
    }


def read(item):
    """Return the numbers that a user can get from an object, by name."""
    if hasattr(item, "eta_"):
        return {"eta": [item.eta_, *item.confidence_interval()], "tau": item.tau_}
    selector = item if isinstance(item, ct.SelectCopulaFdr) else item.selector()
    return {
        "effects": np.nan_to_num(selector.effects_[:M:9]),
        "pvalues": selector.pvalues_[:M:9],
        "intervals": np.nan_to_num(selector.effect_intervals_[:M:18]),
        "level": selector.q_adjusted_,
        "qvalues": selector.qvalues_[:M:9],
        "found": len(item.discoveries()),
        "bounds": item.true_discoveries(np.arange(len(selector.pvalues_)) < 30, alpha=0.1),
    }


def numbers_of(item):
    return {key: np.asarray(value, float).ravel().tolist() for key, value in read(item).items()}


if __name__ == "__main__":
    folder, objects = Path(sys.argv[1]), make_objects()
    stored = {
        "unfitted": ct.SelectCopulaFdr(test=f_classif, copula="auto", memory="short"),
        "unfitted estimator": ct.KendallRealizedCopula("auto"),
        "result": ct.bootstrap_pvalues(X, LATE, time=YEARS, memory="short", n_resamples=200),
        "result, function": ct.permutation_pvalues(X, LATE, test=f_classif, n_permutations=200),
        "warning": ct.CopulaTestWarning("A doubt.", "kind"),
        "reports": {name: x.report() for name, x in objects.items() if hasattr(x, "report")},
        **objects,
    }
    # The bounds of a sampled fit wait until they are asked for, so the numbers come after it.
    (folder / "objects.pickle").write_bytes(pickle.dumps((ct.__file__, stored)))
    numbers = {name: numbers_of(item) for name, item in objects.items()}
    (folder / "numbers.json").write_text(json.dumps(numbers))
