"""`compare(time=...)` beside the usual remedies for noise with a memory.

Needs xskillscore, and COPULATEST_DATA; see datasets.py.
Run: python -m tests.studies.series FOLDER [words in the names of the studies to run]
Finished studies are kept in the folder, so that a run can be resumed. It takes an hour of CPU.
"""

import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import xarray as xr
import xskillscore
from joblib import Parallel, delayed
from scipy import fft, stats

import copulatest as ct
from tests.laws import standard_error
from tests.studies.methods import METHODS
from tests.studies.series_designs import SERIES, M

Q, ALPHA, N_ROWS, SIZE = 0.05, 0.1, 1000, 4
RUNS = {0: 200, 0.1: 40, 0.5: 40}  # by the share of real effects
PEER_RUNS, BOUND_RUNS, SURROGATES = 30, 100, 200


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


def planted(draw, share, rng):
    """Plant effects of four true standard errors. Those of climate follow each cell's spread."""
    X, y, time, design = draw(rng)
    truth = np.zeros(M)
    if share:
        spreads = np.nanstd(np.diff(X, axis=0), axis=0)
        relative = spreads / np.sqrt(np.mean(spreads**2))
        real = (rng.permutation(M) < share * M) * rng.choice([-1, 1], M)
        truth = SIZE * true_errors(draw, y, design, rng) * relative * real
    return X + np.outer(np.ones(len(X)) if y is None else y, truth), y, time, design, truth


def ours(X, y, time, design, truth, with_bound):
    """Decide as `compare` does. Without a discovery at 4 q, none is possible at all."""
    found = ct.bootstrap_pvalues(X, y, time=time, n_resamples=1, **design)
    row = {"covered": np.mean((found.ci_low <= truth) & (truth <= found.ci_high))}
    rejected = plain = ct.lsu(found.observed, Q)
    if with_bound or ct.lsu(found.observed, 4 * Q).any():
        options = METHODS["recommended"] | {"n_permutations": N_ROWS, "random_state": 0}
        selector = ct.SelectCopulaFdr(Q, **options).fit(X, y, time=time, **design)
        rejected = selector.get_support()
        if with_bound:  # some set's bound is wrong exactly if that of the true nulls is
            row["bound wrong"] = selector.true_discoveries(truth == 0, alpha=ALPHA) > 0
    return row | scores("ours", rejected, truth) | scores("ours with BH", plain, truth)


def peers(X, y, design, truth, rng):
    """Each remedy gets Benjamini-Hochberg. They take no gaps, so those get the feature's mean."""
    X, n = np.where(np.isnan(X), np.nanmean(X, axis=0), X), len(X)
    model = regressors(y, design, n)
    lags = {"maxlags": int(4 * (n / 100) ** (2 / 9))}
    fits = [sm.OLS(x, model).fit() for x in X.T]
    pvalues = {
        "t-test": [each.pvalues[0] for each in fits],
        "Newey-West": [each.get_robustcov_results("HAC", **lags).pvalues[0] for each in fits],
    }
    if y is not None:  # these two are for correlations
        series = xr.DataArray(X, dims=["time", "feature"]), xr.DataArray(1.0 * y, dims="time")
        pvalues["effective n"] = xskillscore.pearson_r_eff_p_value(*series, dim="time").values
        pvalues["phases"] = phase_randomisation(X, y, rng)
    found = {}
    for name, p in pvalues.items():
        found |= scores(name, ct.lsu(np.asarray(p), Q), truth)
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
        for i in range(RUNS[share]):
            X, y, time, design, truth = planted(SERIES[name], share, rng)
            rows.append(ours(X, y, time, design, truth, i < BOUND_RUNS))
            if i < PEER_RUNS and share < 0.5:
                rows[-1] |= peers(X, y, design, truth, np.random.default_rng(i))
        rows = pd.DataFrame(rows).astype(float)
        found = {"study": name, "share": share, "runs": len(rows), **rows.mean()}
        pd.Series(found | {"error": standard_error(rows["ours FDR"])}).to_json(file)
    return pd.read_json(file, typ="series")


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    names = [name for name in SERIES if all(word in name for word in sys.argv[2:])]
    cells = (delayed(run)(folder, name, share) for name in names for share in RUNS)
    results = pd.DataFrame(Parallel(-1)(cells)).round(3)
    results.to_csv(folder / "series.csv", index=False)
    print(results.to_string(index=False))
