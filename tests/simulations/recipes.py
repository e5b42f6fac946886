"""How often the manual's recipes report something in noise: python -m tests.simulations.recipes"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import copulatest as ct
from tests.laws import standard_error
from tests.simulations.series_designs import red, shocks, skewed, walks, with_gaps

RUNS, M, TIME = 1000, 100, np.arange(60)


def spearman(rng):
    X, y = np.exp(2 * shocks(30, rng)), np.exp(2 * rng.normal(size=30))
    return stats.rankdata(X, axis=0) / 30, stats.rankdata(y), None


def spearman_of_rare_counts(rng):
    X, y = rng.poisson(0.2 * np.exp(shocks(30, rng))), rng.poisson(1, 30)
    return stats.rankdata(X, axis=0) / 30, stats.rankdata(y), None


def normal_scores(rng):
    X, y, _ = spearman(rng)
    return stats.norm.ppf(X * 30 / 31), stats.norm.ppf(y / 31), None


def ranks_of_walks(rng):
    return stats.rankdata(walks(60, rng), axis=0), TIME, TIME


def normal_scores_of_walks(rng):
    return stats.norm.ppf(ranks_of_walks(rng)[0] / 61), TIME, TIME


def spread(rng):
    """The periods differ in their mean, and the noise is skewed in half of the features."""
    late = TIME >= 30
    X = np.where(np.arange(300) % 2, red(60, 0.5, rng), skewed(60, 0.5, rng)) + late[:, None]
    medians = np.where(late[:, None], np.median(X[late], 0), np.median(X[~late], 0))
    return np.abs(X - medians), late, TIME


def stations(rng):
    long = pd.DataFrame(with_gaps("spans", rng)[0]).melt(ignore_index=False).dropna().reset_index()
    wide = long.pivot(index="index", columns="variable", values="value")
    return wide.to_numpy(), wide.index.to_numpy(), wide.index.to_numpy()


def reports_something(recipe, seed):
    warnings.simplefilter("ignore")
    X, y, time = recipe(np.random.default_rng(seed))
    return ct.compare(X[:, :M], y, time=time, n_permutations=300).table.rejected.any()


if __name__ == "__main__":
    in_time = normal_scores_of_walks, ranks_of_walks, spread, stations
    for recipe in (spearman, spearman_of_rare_counts, normal_scores, *in_time):
        found = Parallel(-1)(delayed(reports_something)(recipe, seed) for seed in range(RUNS))
        print(f"{recipe.__name__} {np.mean(found):.3f} ± {standard_error(found):.3f}", flush=True)
