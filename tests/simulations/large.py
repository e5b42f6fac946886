"""Large fields, whose null rows are made for a sample of the cells.

Needs COPULATEST_DATA. Run: python -m tests.simulations.large [KIND]
"""

import sys
import warnings
from itertools import combinations
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from scipy.ndimage import gaussian_filter

import copulatest as ct
from copulatest.studies.resampling import rotations
from tests.laws import standard_error
from tests.simulations import datasets
from tests.simulations.series_designs import index

STUDIES, SEEDS, STEPS = 100, 3, np.arange(60)
WIDTHS = {
    "smooth": 10,
    "rough": 1,
    "a common factor": 3,
    "real": None,
}  # of the smoothing, in cells


def noise(kind, rng, side):
    """The real field is the six differences between four climate runs, 12,288 cells in all."""
    if kind == "real":
        runs = datasets.climate()["temperature"][:, rng.integers(51) + STEPS] / 100
        X = np.hstack([a - b for a, b in combinations(runs, 2)])
    else:
        X = gaussian_filter(rng.normal(size=(60, side, side)), WIDTHS[kind], axes=(1, 2))
    if kind == "a common factor":
        X += 1.5 * X.std() * rng.normal(size=(60, 1, 1))
    return X.reshape(60, -1) / X.std(axis=0).ravel()


def planted(kind, seed, side, share):
    """Let a stretch of the cells follow an invented index, by four standard errors."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    X, y = noise(kind, rng, side), index(60, 0.5, rng)
    real = np.roll(np.arange(m := X.shape[1]) < share * m, rng.integers(m))
    return X + np.outer(4 * y / np.linalg.norm(y - y.mean()), real), y, real


def with_and_without(kind, seed):
    X, y, real = planted(kind, seed, 200, 0.2)
    rows = []
    for most in (rotations._MOST_WITHOUT_SAMPLE, np.inf):
        with patch.object(rotations, "_MOST_WITHOUT_SAMPLE", most):
            found = ct.compare(X, y, time=STEPS, random_state=seed)
        level = found.selector().q_adjusted_
        rows.append([found.table.rejected.sum(), level, found.true_discoveries(real)])
    return np.divide(*rows)


def errors(kind, seed):
    X, y, real = planted(kind, seed, 110, 0.1)
    found = ct.compare(X, y, time=STEPS, n_permutations=1000)
    table, bound = found.table, found.true_discoveries(~real, alpha=0.1)
    lists = table.rejected, table.qvalue <= 0.01, table.qvalue <= 0.2
    row = [each[~real].sum() / max(each.sum(), 1) for each in lists]
    X, y, _ = planted(kind, seed, 110, 0)
    null = ct.compare(X, y, time=STEPS, n_permutations=1000).table.rejected.any()
    return null, *row, bound > 0, table.rejected[real].mean()


if __name__ == "__main__":
    kinds = sys.argv[1:] or WIDTHS
    print("With the sample over without: the discoveries, the level, and the bound of the effects")
    for kind in kinds:
        ratios = Parallel(-1)(delayed(with_and_without)(kind, seed) for seed in range(SEEDS))
        print(kind, np.round(ratios, 3).tolist(), flush=True)
    print("The rate without effects, the FDR at 0.05, 0.01 and 0.2, wrong bounds at 0.1, the power")
    for kind in kinds:
        rows = np.array(Parallel(-1)(delayed(errors)(kind, seed) for seed in range(STUDIES)))
        print(kind, *(f"{x.mean():.3f} ± {standard_error(x):.3f}" for x in rows.T), flush=True)
