"""What learned weights add to the FDR, where the truth is known.

Each data set is decided with and without the weights, on the same null rows.
Needs R with the data that datasets.py names, and COPULATEST_DATA.
Run: python -m tests.simulations.weights [name ...]
"""

import warnings
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

import copulatest as ct
from tests.benchmarks.timing import run_jobs
from tests.laws import standard_error
from tests.simulations import counts, datasets
from tests.simulations.methods import METHODS
from tests.simulations.scenarios import genes, shuffled

N_RUNS, M = 100, 2000


def planted(noise, size, side=None):
    """Give a tenth of the features, more often noisy ones, an effect of about four errors."""

    def draw(rng):
        X, y = noise(2 * size, rng), np.arange(2 * size) % 2
        spread = X.std(axis=0)
        real = rng.random(len(spread)) < 0.2 * np.argsort(np.argsort(spread)) / len(spread)
        error = (spread + np.median(spread)) / 2 * np.sqrt(2 / size)
        X = X + np.outer(y - 0.5, real * rng.choice([-4, 4], len(real)) * error)
        return X, y, real, side and side(X, rng)

    return draw


def factor_in_the_noisy(n, rng):
    spread = np.exp(0.5 * rng.normal(size=M))
    share = 0.9 * np.argsort(np.argsort(spread)) / M
    return spread * (
        1 + np.sqrt(share) * rng.normal(size=(n, 1)) + np.sqrt(1 - share) * rng.normal(size=(n, M))
    )


def independent(n, rng):
    return np.hstack([genes(0)(n, rng) for _ in range(6)])


def yeast(size):
    def draw(rng):
        X, y, real = counts.split(size, 0.1, rng)
        scaler = ct.LogCPM()
        return scaler.fit_transform(X[:, ::3], y), y, real[::3][scaler.support_], None

    return draw


def variance(X, rng):
    return X.var(axis=0)


ROWS = {
    "Golub's ALL, 13 against 13": planted(shuffled(datasets.golub, 0, M), 13),
    "B-cell leukaemia, 20 against 20": planted(shuffled(datasets.leukaemia, 0, M), 20),
    "Bladder cancer, 6 against 6": planted(shuffled(datasets.bladder, 1, M), 6),
    "A factor in the noisy features, 15 against 15": planted(factor_in_the_noisy, 15),
    "A factor in the noisy features, 5 against 5": planted(factor_in_the_noisy, 5),
    "Yeast, 3 against 3": yeast(3),
    "Yeast, 6 against 6": yeast(6),
    "Useless side information": planted(independent, 5, lambda X, rng: rng.random((X.shape[1], 3))),
    "Not valid: the variance, under moderated margins": planted(independent, 3, variance),
}


def _one_row(name):
    warnings.simplefilter("ignore", ct.CopulaTestWarning)
    rng, rates, powers = np.random.default_rng(0), [], []
    for run in range(N_RUNS):
        X, y, real, side = ROWS[name](rng)
        selector = ct.SelectCopulaFdr(
            n_permutations=500, random_state=run, **METHODS["recommended"]
        )
        fit = selector.fit(X, y, side_information=side).procedure_.calibration_
        both = np.array(
            [each.reject(selector.pvalues_) for each in (replace(fit, weights=None), fit)]
        )
        rates.append(both[:, ~real].sum(axis=1) / np.maximum(both.sum(axis=1), 1))
        powers.append(both[:, real].mean(axis=1))
    (without, with_them), gaps = np.mean(rates, axis=0), np.diff(rates)[:, 0]
    return (
        f"{name}: FDR {without:.3f} and {with_them:.3f}, change {gaps.mean():+.4f} +- "
        f"{standard_error(gaps):.4f}; power {np.mean(powers, axis=0).round(2)}"
    )


def real_data():
    warnings.simplefilter("ignore", ct.CopulaTestWarning)
    for load in (datasets.leukaemia, datasets.golub, datasets.coffee, datasets.bladder):
        selector = ct.compare(*load()).selector()
        fit = replace(selector.procedure_.calibration_, weights=None)
        found = fit.reject(selector.pvalues_).sum(), selector.get_support().sum()
        print(f"{load.__name__}: {found[0]:,} without, {found[1]:,} with weights", flush=True)


def error_rates():
    for line in Parallel(-1, return_as="generator")(map(delayed(_one_row), ROWS)):
        print(line, flush=True)


if __name__ == "__main__":
    run_jobs(real_data, error_rates)
