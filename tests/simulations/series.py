"""`compare(time=...)` under each assumption about memory, beside the usual remedies.

Needs xskillscore, and COPULATEST_DATA; see datasets.py.
Run: python -m tests.simulations.series FOLDER [words in the names of the studies to run]
Finished studies are kept in the folder, so that a run can be resumed. It takes an hour of CPU.
"""

import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import xskillscore
from joblib import Parallel, delayed
from scipy import fft, ndimage, stats

import copulatest as ct
from tests.laws import standard_error
from tests.simulations.methods import METHODS
from tests.simulations.series_designs import ONE_SIDED, SERIES

Q, ALPHA, N_ROWS, SIZE = 0.05, 0.1, 1000, 4
RUNS = {0: 200, 0.1: 40, 0.5: 40}  # by the share of real effects
PEER_RUNS, BOUND_RUNS, SURROGATES = 30, 60, 200
MEMORIES = {"short": "short", "long": None, "drift": "drift"}  # with the argument for each


def regressors(y, design, n):
    """Return the model, with the tested regressor first."""
    return np.column_stack([*([] if y is None else [y]), np.ones(n), *design.values()])


def slopes(X, model):
    """Return each column's tested coefficient, on the rows that it has."""
    present = ~np.isnan(X)
    grams = np.einsum("nc,nk,nl->ckl", present, model, model, optimize=True)
    return np.linalg.solve(grams, (np.nan_to_num(X).T @ model)[..., None])[:, 0, 0]


def true_errors(draw, y, design, rng):
    """Return the spread of the estimates for this very y, over fresh noise."""
    others = [draw(rng) for _ in range(5)]
    model = regressors(y, design, len(others[0][0]))
    # Fresh noise may hold covariates of its own, which are no noise.
    noises = [X - sum(each[:, None] for each in own.values()) for X, _, _, own in others]
    return np.sqrt(np.mean([slopes(each, model) ** 2 for each in noises]))


def planted(draw, share, rng, signs=(-1, 1)):
    """Plant effects of four true standard errors. Those of climate follow each cell's spread."""
    X, y, time, design = draw(rng)
    truth = np.zeros(m := X.shape[1])
    if share:
        spreads = np.nanstd(np.diff(X, axis=0), axis=0)
        relative = spreads / np.sqrt(np.mean(spreads**2))
        real = (rng.permutation(m) < share * m) * rng.choice(signs, m)
        truth = SIZE * true_errors(draw, y, design, rng) * relative * real
    return X + np.outer(np.ones(len(X)) if y is None else y, truth), y, time, design, truth


def ours(X, y, time, design, truth, side, in_full):
    """Decide as `compare` does. Without a discovery at 4 q, none is possible at all."""
    row, options = {}, METHODS["recommended"] | {"n_permutations": N_ROWS, "random_state": 0}
    if not in_full:
        found = ct.bootstrap_pvalues(X, y, time=time, alternative=side, n_resamples=1, **design)
    for name, memory in MEMORIES.items():
        rejected, caught = np.zeros(len(truth), bool), []
        if in_full or ct.lsu(found.description.by_memory[name], 4 * Q).any():
            selector = ct.SelectCopulaFdr(Q, memory=memory, alternative=side, **options)
            with warnings.catch_warnings(record=True, action="always") as caught:
                rejected = selector.fit(X, y, time=time, **design).get_support()
        row |= scores(name, rejected, truth)
        if in_full:  # some set's bound is wrong exactly if that of the true nulls is
            low, high = selector.effect_intervals_.T
            row[f"{name} covered"] = np.mean((low <= truth) & (truth <= high))
            row[f"{name} bound wrong"] = selector.true_discoveries(truth == 0, alpha=ALPHA) > 0
        if memory is None:
            kinds = {getattr(each.message, "kind", "") for each in caught}
            warned = bool(kinds & {"memory", "persistent predictor"})
            row |= {"warned": warned, "unwarned FDR": row[f"{name} FDR"] * (not warned)}
    return row


def usual_pvalues(X, model):
    """Return those of the t-test, and of Newey and West's with their rule for the lags."""
    (n, k), inverse = model.shape, np.linalg.pinv(model)
    residuals, lags = X - model @ (inverse @ X), int(4 * (n / 100) ** (2 / 9))
    parts, bartlett = inverse[0, :, None] * residuals, np.bartlett(2 * lags + 3)[1:-1]
    variances = {
        "t-test": np.sum(inverse[0] ** 2) * np.sum(residuals**2, axis=0) / (n - k),
        "Newey-West": np.sum(parts * ndimage.convolve1d(parts, bartlett, 0, mode="constant"), 0),
    }
    effects = np.abs(inverse[0] @ X)
    return {name: 2 * stats.t.sf(effects / np.sqrt(x), n - k) for name, x in variances.items()}


def peers(X, y, design, truth, side, rng):
    """Each remedy gets Benjamini-Hochberg. They take no gaps, so those get the feature's mean."""
    X = np.where(np.isnan(X), np.nanmean(X, axis=0), X)
    model = regressors(y, design, len(X))
    pvalues = usual_pvalues(X, model)
    if y is not None:  # these two are for correlations
        series = xr.DataArray(X, dims=["time", "feature"]), xr.DataArray(1.0 * y, dims="time")
        pvalues["effective n"] = xskillscore.pearson_r_eff_p_value(*series, dim="time").values
        pvalues["phases"] = phase_randomisation(X, y, rng)
    found = {}
    for name, p in pvalues.items():
        p = np.where(slopes(X, model) > 0, p / 2, 1 - p / 2) if side == "greater" else p
        found |= scores(name, ct.lsu(p, Q), truth)
    return found


def phase_randomisation(X, y, rng):
    """Set each correlation among those with surrogates of y, read as normal (Ebisuzaki 1997)."""
    waves = fft.rfft(y - y.mean())
    turned = waves * np.exp(2j * np.pi * rng.random((SURROGATES, len(waves))))
    series = stats.zscore(np.vstack([y, fft.irfft(turned, len(y))]), axis=1)
    products = series @ (X - X.mean(axis=0))
    return 2 * stats.norm.sf(np.abs(products[0]) / np.sqrt(np.mean(products[1:] ** 2, axis=0)))


def scores(name, rejected, truth):
    real = truth != 0
    return {
        f"{name} FDR": np.sum(rejected & ~real) / max(rejected.sum(), 1),
        f"{name} power": rejected[real].mean() if real.any() else np.nan,
    }


def run(folder, name, share):
    warnings.simplefilter("ignore")
    seed = zlib.crc32(f"{name} {share}".encode())
    if not (file := folder / f"{seed}.json").exists():
        rng, rows = np.random.default_rng(seed), []
        side, signs = ("greater", [1]) if name in ONE_SIDED else ("two-sided", [-1, 1])
        for i in range(RUNS[share]):
            X, y, time, design, truth = planted(SERIES[name], share, rng, signs)
            rows.append(ours(X, y, time, design, truth, side, i < BOUND_RUNS))
            if i < PEER_RUNS and share < 0.5:
                rows[-1] |= peers(X, y, design, truth, side, np.random.default_rng(i))
        rows = pd.DataFrame(rows).astype(float)
        found = {"study": name, "share": share, "runs": len(rows), **rows.mean()}
        pd.Series(found | {"error": standard_error(rows["long FDR"])}).to_json(file)
    return pd.read_json(file, typ="series")


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    names = [name for name in SERIES if all(word in name for word in sys.argv[2:])]
    cells = (delayed(run)(folder, name, share) for name in names for share in RUNS)
    results = pd.DataFrame(Parallel(-1)(cells)).round(3)
    results.to_csv(folder / "series.csv", index=False)
    print(results.to_string(index=False))
