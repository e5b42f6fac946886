"""Laws of null p-values, and a step-up test that shares no code with the package."""

import numpy as np
from scipy.special import ndtr, ndtri

from copulatest import ClaytonCopula, FrankCopula, GumbelCopula


def factor_model(loadings, n, rng):
    noise = rng.normal(size=(n, len(loadings)))
    return np.sqrt(loadings) * rng.normal(size=(n, 1)) + np.sqrt(1 - loadings) * noise


def two_sided(z):
    return 2 * ndtr(-np.abs(z))


LAWS = {
    "independent": lambda n, m, rng: rng.random((n, m)),
    "two-sided": lambda n, m, rng: two_sided(factor_model(np.full(m, 0.5), n, rng)),
    "one-sided": lambda n, m, rng: ndtr(factor_model(np.full(m, 0.5), n, rng)),
    "half": lambda n, m, rng: two_sided(factor_model(0.99 * (np.arange(m) < m / 2), n, rng)),
    "gumbel": GumbelCopula(1.5).sample,
    "frank": FrankCopula(4).sample,
    "clayton": ClaytonCopula(1.7).sample,
}


def with_effects(P, columns, shift=None):
    P = P.copy()
    P[:, columns] = 0 if shift is None else ndtr(ndtri(P[:, columns]) - shift)
    return P


def plain_step_up(P, level):
    m, ordered = P.shape[1], np.sort(P, axis=1)
    below = ordered <= level * np.arange(1, m + 1) / m
    return np.where(below, ordered, -1).max(axis=1, keepdims=True) >= P


def fdp(rejected, false_nulls):
    total = rejected.sum(axis=1)
    return (total - rejected[:, false_nulls].sum(axis=1)) / np.maximum(total, 1)


def assert_finds_as_many(rejected, P, false_nulls, level=0.05):
    """The floor for power: at least 0.8 of the real effects that the plain test finds."""
    assert rejected[:, false_nulls].sum() >= 0.8 * plain_step_up(P, level)[:, false_nulls].sum()


def standard_error(values):
    return np.std(values, ddof=1) / np.sqrt(len(values))
