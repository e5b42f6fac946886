"""The kinds of data in the validity study. Each draws a data set in which nothing is real."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tests.simulations import datasets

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


def two_classes(small, large, noise, counts=False, **options):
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


def noisier_first(size, correlation):
    """Return normal noise in which the first samples have three times the spread."""

    def noise(n, rng):
        shared, own = rng.normal(size=(n, 1)), rng.normal(size=(n, 300))
        values = correlation**0.5 * shared + (1 - correlation) ** 0.5 * own
        return values * np.where(np.arange(n) < size, 3, 1)[:, None]

    return noise


SKEWED = {
    "Golub's ALL, 3 against 24": two_classes(3, 24, shuffled(datasets.golub, 0)),
    "Golub's ALL, 5 against 22": two_classes(5, 22, shuffled(datasets.golub, 0)),
    "Bladder cancer, 4 against 36": two_classes(4, 36, shuffled(datasets.bladder, 1, 1000)),
    "Digits, 10 against 100": two_classes(10, 100, shuffled(datasets.digits)),
    "Digits, 10 against 100, Welch": two_classes(10, 100, shuffled(datasets.digits), test="welch"),
    "Log-normal, 5 against 50": two_classes(5, 50, log_normal),
    "Log-normal, 5 against 50, one-sided": two_classes(5, 50, log_normal, alternative="greater"),
    "Log-normal, 12 pairs": Scenario(skewed_pairs),
    "Counts, 15 against 285": two_classes(15, 285, sparse_counts, True),
    "Counts, 15 against 285, rank-sum, one-sided": two_classes(
        15, 285, sparse_counts, True, test="wilcoxon", alternative="greater"
    ),
    "Counts, 15 against 285, Welch, bootstrap": two_classes(
        15, 285, sparse_counts, True, test="welch", resampling="bootstrap"
    ),
    "Welch, 5 against 20, unequal": two_classes(5, 20, noisier_first(5, 0), test="welch"),
    "Welch, 10 against 30, unequal": two_classes(10, 30, noisier_first(10, 0), test="welch"),
    "Welch, 10 against 30, unequal, common factor": two_classes(
        10, 30, noisier_first(10, 0.5), test="welch"
    ),
}


def genes(correlation):
    """Return normal noise with a common factor, and with variances that differ as genes' do."""

    def noise(n, rng):
        shared, own = rng.normal(size=(n, 1)), rng.normal(size=(n, 300))
        spread = np.sqrt(4 / rng.chisquare(4, 300))
        means = rng.uniform(5, 25, 300)
        return means + spread * (correlation**0.5 * shared + (1 - correlation) ** 0.5 * own)

    return noise


def designed(design, n):
    def draw(rng):
        y, pattern, nuisance, extra = layout(design, n, rng)
        return genes(0.5)(n, rng) + nuisance[:, None], y, pattern, extra

    return Scenario(draw)


RECOMMENDED = {
    **{
        f"{n} against {n}, {kind}": two_classes(n, n, genes(correlation))
        for kind, correlation in (("independent", 0), ("common factor", 0.5))
        for n in (3, 5, 10, 25)
    },
    "Three classes of 4": designed("f", 12),
    "6 against 6 with a covariate": designed("covariates", 12),
    "6 pairs": designed("paired", 12),
    "Golub's ALL, 4 against 4": two_classes(4, 4, shuffled(datasets.golub, 0, 500)),
    "Log-normal, 5 against 50": SKEWED["Log-normal, 5 against 50"],
}


EXCEEDANCE = {
    "10 against 10, independent": two_classes(10, 10, genes(0)),
    "10 against 10, common factor": two_classes(10, 10, genes(0.5)),
    "3 against 3, moderated": two_classes(3, 3, genes(0.5), margins="auto"),
    "Welch, 10 against 10, unequal": two_classes(10, 10, noisier_first(10, 0), test="welch"),
    "Welch, 10 against 30, unequal": SKEWED["Welch, 10 against 30, unequal"],
    "Welch, 10 against 30, unequal, common factor": SKEWED[
        "Welch, 10 against 30, unequal, common factor"
    ],
    "Log-normal, 5 against 50": SKEWED["Log-normal, 5 against 50"],
    "Log-normal, 5 against 50, permutation margins": two_classes(5, 50, log_normal, margins="auto"),
}
