"""One field against another: python -m tests.simulations.featurewise [words in the names to run]

Needs linearmodels and COPULATEST_DATA; see datasets.py. The two fields are drawn independently, and
real effects add a multiple of y to X, of four true standard errors.
"""

import sys
import warnings
import zlib

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from scipy.signal import lfilter

import copulatest as ct
from tests.laws import standard_error
from tests.simulations import datasets
from tests.simulations.series_designs import cycle, long_memory, red, shocks, walks

M, RULES, RUNS, ALPHA = 100, ("linear", "two-stage", "storey"), {0: 100, 0.1: 20, 0.5: 20}, 0.1


def twice(draw):
    return lambda rng: (draw(rng)[:, :M], draw(rng)[:, :M])


def seasonal_spread(rng):
    return shocks(120, rng) * np.exp(np.cos(2 * np.pi * np.arange(120) / 12))[:, None]


def rain(rng):
    """Five years of monthly anomalies, against five other years of the same cells."""
    years = datasets.rain()["rain"].reshape(29, 12, -1)[..., rng.permutation(240)[:M]]
    start = rng.integers(29)
    years = np.roll(years - years.mean(axis=0), start, axis=0)
    return years[:5].reshape(60, M), years[10:15].reshape(60, M)


def climate_runs(rng):
    """The differences of two runs, against those of the other two."""
    runs = datasets.climate()["temperature"].reshape(4, 110, -1)[rng.permutation(4)] / 100
    runs = runs[:, (start := rng.integers(51)) : start + 60][..., rng.permutation(2048)[:M]]
    return runs[0] - runs[1], runs[2] - runs[3]


def returns(rng):
    values = datasets.portfolios()[0][-240:]
    return values * rng.choice([-1, 1], (240, 1)), values


def with_gaps(rng):
    return np.where(rng.random((60, 300)) < 0.1, np.nan, red(60, 0.5, rng))


IN_TIME = {
    "White noise, 30 steps": twice(lambda rng: shocks(30, rng)),
    "ρ = 0.9": twice(lambda rng: red(100, 0.9, rng)),
    "Random walks": twice(lambda rng: walks(100, rng)),
    "Long memory": twice(lambda rng: long_memory(100, 0.4, rng)),
    "Walks under white noise": twice(lambda rng: 0.3 * walks(100, rng) + shocks(100, rng)),
    "A spread that follows the seasons": twice(seasonal_spread),
    "Running means of 5": twice(lambda rng: lfilter(np.ones(5), 1, shocks(65, rng), axis=0)[5:]),
    "Both skewed, 40 steps": twice(lambda rng: np.exp(shocks(40, rng))),
    "A cycle of about 5 steps": twice(lambda rng: cycle(60, 5, rng)),
    "A tenth missing": twice(with_gaps),
    "Rain against other years": rain,
    "Returns with random signs": returns,
    "Climate runs": climate_runs,
}
WITHOUT_TIME = {
    "Without time: normal": IN_TIME["White noise, 30 steps"],
    "Without time: both skewed": IN_TIME["Both skewed, 40 steps"],
    "Without time: 90 % shared": twice(lambda rng: shocks(40, rng, 0.9)),
}


def slopes(X, y):
    y = np.where(np.isnan(X), np.nan, y)
    y = y - np.nanmean(y, axis=0)
    return np.nansum(X * y, axis=0) / np.nansum(y**2, axis=0)


def study(name, share, seed):
    """Return what is real, each rule's decisions and Pearson's, the coverage, and a wrong bound."""
    warnings.simplefilter("ignore")
    draw, rng = (
        (IN_TIME | WITHOUT_TIME)[name],
        np.random.default_rng([zlib.crc32(name.encode()), seed]),
    )
    X, y = draw(rng)
    real = rng.permutation(X.shape[1]) < share * X.shape[1]
    scales = np.nanstd(X, axis=0) / np.nanstd(y, axis=0)
    error = np.sqrt(
        np.mean(
            [
                (slopes(a, b) * np.nanstd(b, axis=0) / np.nanstd(a, axis=0)) ** 2
                for a, b in (draw(rng) for _ in range(3))
            ]
        )
    )
    truth = 4 * error * scales * real * rng.choice([-1, 1], len(real))
    X, time = X + truth * np.nan_to_num(y), np.arange(len(X)) if name in IN_TIME else None
    found = ct.bootstrap_pvalues(
        X, y, test="slope", time=time, featurewise=True, n_resamples=500, random_state=rng
    )
    decisions, wrong = [np.zeros_like(real)] * len(RULES), False
    if ct.lsu(found.observed, 0.2).any():  # or no rule can find anything
        fits = [ct.AdaptiveLSU(rule=rule).fit(found) for rule in RULES]
        decisions = [fit.predict(found) for fit in fits]
        wrong = fits[0].true_discoveries(found, ~real, alpha=ALPHA) > 0
    filled = (np.where(np.isnan(each), np.nanmean(each, axis=0), each) for each in (X, y))
    pearson = ct.lsu(stats.pearsonr(*filled, axis=0).pvalue)
    return (
        real,
        [*decisions, pearson],
        np.mean((found.ci_low <= truth) & (truth <= found.ci_high)),
        wrong,
    )


if __name__ == "__main__":
    print("FDR ± its error (power) of", *RULES, "and Pearson's test | coverage | wrong bounds")
    for name in (x for x in IN_TIME | WITHOUT_TIME if all(word in x for word in sys.argv[1:])):
        for share, runs in RUNS.items():
            studies = Parallel(-1)(delayed(study)(name, share, seed) for seed in range(runs))
            real, decisions, covered, wrong = map(np.array, zip(*studies, strict=True))
            cells = []
            for found in decisions.swapaxes(0, 1):
                false = np.sum(found & ~real, axis=1) / np.maximum(found.sum(axis=1), 1)
                power = np.sum(found & real) / max(real.sum(), 1)
                cells.append(f"{false.mean():.3f} ± {standard_error(false):.3f} ({power:.2f})")
            print(
                name,
                share,
                *cells,
                f"{covered.mean():.3f}",
                f"{wrong.mean():.2f}",
                sep=" | ",
                flush=True,
            )
