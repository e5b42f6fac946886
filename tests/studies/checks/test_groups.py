import numpy as np
import pytest

from tests.fitting import doubts, fit, is_rare
from tests.simulations.designs import trials, walks
from tests.simulations.scenarios import genes, log_normal


def as_groups(X, y, _, design, **options):
    return doubts(X, y, groups=design["subjects"], **options)


def with_gaps(n, rng):
    return np.where(rng.random((n, 300)) < 0.2, np.nan, rng.normal(size=(n, 300)))


@pytest.mark.parametrize("noise", [genes(0), genes(0.5)])
def test_repeated_measures_as_groups_are_named(noise):
    rng = np.random.default_rng(0)
    assert "respond differently" in as_groups(*trials(rng, noise=noise))
    assert "more alike than others" in (text := as_groups(*walks(rng, noise)))
    assert "subjects= instead, with a contrast" in text
    for options in ({"test": "correlation"}, {"contrast": (5, 0)}):
        assert "subjects= instead." in as_groups(*walks(rng, noise), **options)


def test_the_advice_helps():
    rng, found = np.random.default_rng(0), []
    for _ in range(12):
        X, y, _, design = trials(rng, noise=genes(0))
        both = ({"groups": design["subjects"]}, design)
        found.append(
            [fit(X, y, each, margins="parametric")[0].get_support().any() for each in both]
        )
    assert np.transpose(found)[0].all() and is_rare(np.transpose(found)[1], 0.05)
    shifted = X + 6 * np.outer(y, np.arange(300) < 30)
    assert fit(shifted, y, design, margins="parametric")[0].get_support()[:30].mean() > 0.8


@pytest.mark.parametrize("noise", [genes(0), genes(0.7), log_normal, with_gaps])
@pytest.mark.parametrize(
    ("n_groups", "n_classes", "replicates"),
    [
        (2, 2, 3),
        pytest.param(10, 2, 5, marks=pytest.mark.slow),
        pytest.param(8, 4, 1, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_false_alarms_on_batches_are_rare(noise, n_groups, n_classes, replicates):
    rng, n, alarms = np.random.default_rng(0), n_groups * n_classes * replicates, []
    y, groups = np.arange(n) % n_classes, np.arange(n) * n_groups // n
    for run in range(60):
        X = (
            noise(n, rng)
            + rng.normal(size=(n_groups, 300))[groups]
            + np.outer(y, rng.normal(size=300))
        )
        covariates = rng.normal(size=n) if run % 2 else None
        alarms.append("subjects=" in doubts(X, y, groups=groups, covariates=covariates))
    assert is_rare(alarms, 0.02)


def test_a_nested_design_with_one_mislabelled_sample_is_named():
    X, groups = np.random.default_rng(0).normal(size=(48, 50)), np.arange(48) // 4
    y = groups % 2
    with pytest.raises(ValueError, match="subjects="):
        doubts(X, y, groups=groups)
    y[0] = 1
    assert "Only 1 of the 12 groups hold more than one class" in doubts(X, y, groups=groups)
