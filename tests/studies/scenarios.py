"""The kinds of data in the validity study. Each draws a data set in which nothing is real."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tests.studies import datasets

M = 60
DESIGNS = [
    "t", "welch", "wilcoxon", "f", "correlation", "one-sample", "covariates", "paired", "bootstrap",
]  # fmt: skip


def noise_matrix(n, noise, tails, rng):
    index = np.arange(M)
    correlation = {
        "independent": np.zeros((M, M)),
        "block": 0.8 * (index[:, None] // 15 == index // 15),
        "autoregressive": 0.9 ** np.abs(index[:, None] - index),
        "one-factor": np.full((M, M), 0.7),
    }[noise]
    np.fill_diagonal(correlation, 1)
    draws = rng.standard_t(3, (n, M)) / 3**0.5 if tails == "heavy" else rng.normal(size=(n, M))
    if tails == "unequal":
        draws[1::2] *= 2
    return draws @ np.linalg.cholesky(correlation).T


def layout(design, n, rng):
    """Return y, the pattern of an effect, a nuisance signal, and the design's arguments."""
    y, nuisance, extra = np.arange(n) % 2, np.zeros(n), {}
    if design == "one-sample":
        return None, np.ones(n), nuisance, extra
    if design == "f":
        y = np.arange(n) % 3
    elif design == "correlation":
        y = rng.normal(size=n)
    elif design == "covariates":
        nuisance = rng.normal(size=n) + 0.5 * y
        extra = {"covariates": nuisance}
    elif design == "paired":
        extra = {"groups": np.arange(n) // 2}
        nuisance = rng.normal(size=n)[extra["groups"]]
    return y, y / y.std(), nuisance, extra


@dataclass(frozen=True)
class Scenario:
    """`draw(rng)` gives X, y, the pattern of an effect over the samples, and the design."""

    draw: Callable
    options: dict = field(default_factory=dict)
    counts: bool = False

    def data(self, share, size, rng):
        """Plant effects of about `size` standard errors in a share of the features."""
        X, y, pattern, design = self.draw(rng)
        real = rng.permutation(X.shape[1]) < share * X.shape[1]
        error = X.std(axis=0) / np.linalg.norm(pattern - (y is not None) * pattern.mean())
        shift = np.outer(pattern, size * error * real)
        return X + (rng.poisson(shift) if self.counts else shift), y, design, real


def unbalanced(small, large, noise, counts=False, **options):
    def draw(rng):
        y = (np.arange(small + large) < small).astype(int)
        return noise(small + large, rng), y, y, {}

    return Scenario(draw, options, counts)


def shuffled(load, label=None, most_features=None):
    """Return noise that is real samples of one class, drawn without replacement."""

    def noise(n, rng):
        X, y = load()
        X = X if label is None else X[y == label]
        rows, columns = rng.permutation(len(X))[:n], rng.permutation(X.shape[1])[:most_features]
        return X[np.ix_(rows, columns)]

    return noise


def log_normal(n, rng):
    return np.exp(0.8 * rng.normal(size=(n, 300)) + 0.6 * rng.normal(size=(n, 1)))


def sparse_counts(n, rng):
    return rng.poisson(0.05, (n, 300))


def skewed_pairs(rng):
    y = np.arange(24) % 2
    return log_normal(24, rng), y, y, {"groups": np.arange(24) // 2}


SKEWED = {
    "Golub's ALL, 3 against 24": unbalanced(3, 24, shuffled(datasets.golub, 0)),
    "Golub's ALL, 5 against 22": unbalanced(5, 22, shuffled(datasets.golub, 0)),
    "Bladder cancer, 4 against 36": unbalanced(4, 36, shuffled(datasets.bladder, 1, 1000)),
    "Digits, 10 against 100": unbalanced(10, 100, shuffled(datasets.digits)),
    "The same, Welch": unbalanced(10, 100, shuffled(datasets.digits), test="welch"),
    "Log-normal, 5 against 50": unbalanced(5, 50, log_normal),
    "The same, one-sided": unbalanced(5, 50, log_normal, alternative="greater"),
    "Log-normal, 12 pairs": Scenario(skewed_pairs),
    "Counts, 15 against 285": unbalanced(15, 285, sparse_counts, True),
    "The same, rank-sum, one-sided": unbalanced(
        15, 285, sparse_counts, True, test="wilcoxon", alternative="greater"
    ),
    "The same, Welch, bootstrap": unbalanced(
        15, 285, sparse_counts, True, test="welch", resampling="bootstrap"
    ),
}
