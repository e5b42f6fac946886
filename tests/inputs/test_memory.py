"""Ordinary designs whose memory once grew with the square of their size."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from tests.fitting import doubts


def peak(*data, **design):
    """Return the warnings, and the most megabytes that were in use."""
    doubts(np.eye(8), np.arange(8) % 2)
    tracemalloc.start()
    try:
        return doubts(*data, **design), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("n", [500, pytest.param(5000, marks=pytest.mark.slow)])
def test_nested_groups_with_unequal_spread(n):
    groups = np.arange(n) // 4
    y = groups % 4 == 0
    X = np.random.default_rng(0).normal(size=(n, 100)) * (1 + y[:, None])
    y[4] = True
    text, megabytes = peak(X, y, groups=groups)
    assert "groups hold more than one class" in text and megabytes < 20 * X.nbytes / 1e6


@pytest.mark.slow
def test_many_categories_with_gaps():
    rng, batch = np.random.default_rng(0), pd.Series(np.arange(1000) // 10, dtype="category")
    X = np.where(rng.random((1000, 60)) < 0.05, np.nan, rng.normal(size=(1000, 60)))
    assert peak(X, np.arange(1000) % 2, covariates=batch)[1] < 80


def test_many_categories_of_many_cells():
    rng, donor = np.random.default_rng(0), np.arange(200_000) % 200
    lane = pd.Series(rng.integers(100, size=len(donor)), dtype="category")
    assert (
        peak(rng.normal(size=(len(donor), 4)), donor % 2, subjects=donor, covariates=lane)[1] < 80
    )
