"""Designs with repeated measures and contrasts. Each draws a data set in which nothing is real."""

import numpy as np
import pandas as pd

from tests.simulations import datasets
from tests.simulations.scenarios import Scenario, genes

FACTOR = genes(0.5)


def deviations(noise, n, rng):
    """Return independent rows of mean 0. Centring them would tie the rows together."""
    rows = noise(2 * n, rng)
    return (rows[:n] - rows[n:]) / np.sqrt(2)


def trials(rng, counts=10, response=0.5, noise=FACTOR, n_subjects=10):
    """Return subjects in two conditions, to which each responds in its own way."""
    cells = np.repeat(np.arange(2 * n_subjects), counts)
    X = deviations(noise, len(cells) + 3 * n_subjects, rng)
    own, responses, X = np.split(X, [n_subjects, 3 * n_subjects])
    return (
        X + own[cells // 2] + response * responses[cells],
        cells % 2,
        cells % 2,
        {"subjects": cells // 2},
    )


def unequal_trials(rng):
    return trials(rng, rng.integers(1, 8, 20) * np.tile([1, 5], 10))


def unequal_arms(rng):
    subjects = np.repeat(np.arange(20), np.r_[rng.integers(2, 6, 10), rng.integers(10, 40, 10)])
    X = FACTOR(len(subjects) + 20, rng)
    X = X[20:] + 0.5 * X[:20][subjects]
    return X, subjects < 10, 1 * (subjects < 10), {"subjects": subjects}


def walks(rng, noise=FACTOR, n_subjects=15):
    """Return subjects at six visits, each a random walk."""
    steps = deviations(noise, 6 * n_subjects, rng).reshape(n_subjects, 6, -1)
    X = np.cumsum(steps, axis=1).reshape(6 * n_subjects, -1)
    visit = np.arange(len(X)) % 6
    return X, visit, visit, {"subjects": np.arange(len(X)) // 6}


def swapped_eeg(rng):
    """Return the EEG, with the labels of visibility swapped in a random half of the subjects."""
    table = datasets.eeg()
    subjects = pd.factorize(table.subject)[0]
    y = 1 * ((table.visibility == "16ms").to_numpy() ^ (rng.random(15) < 0.5)[subjects])
    return table.iloc[:, 4:].to_numpy(), y, y, {"subjects": subjects}


def few_trials_in_the_small_arm(rng):
    subjects = np.repeat(np.arange(24), np.r_[np.full(8, 2), np.full(16, 20)])
    X = deviations(FACTOR, len(subjects) + 24, rng)
    return X[24:] + 0.3 * X[:24][subjects], subjects < 8, 1 * (subjects < 8), {"subjects": subjects}


def main_effects(rng):
    a, b = np.arange(20) % 2, np.arange(20) // 10
    X = FACTOR(20, rng) + 10 * (
        np.outer(a, rng.normal(size=300)) + np.outer(b, rng.normal(size=300))
    )
    return X, np.c_[a, b], a * b, {}


def noisy_third(size):
    def draw(rng):
        y, X = np.arange(3 * size) % 3, deviations(FACTOR, 3 * size, rng)
        return X * np.where(y == 2, 3, 1)[:, None], y, 1 * (y == 1), {}

    return draw


def laboratories(declared):
    """Two laboratories, which differ in many genes, split each class 9 to 3 and 3 to 9."""

    def draw(rng):
        y, laboratory = np.arange(24) // 12, np.repeat([0, 1, 0, 1], [9, 3, 3, 9])
        X = genes(0)(24, rng) + np.outer(
            laboratory, rng.normal(0, 2, 300) * (rng.random(300) < 0.3)
        )
        return X, y, y, {"groups": laboratory} if declared else {}

    return draw


DESIGNED = {
    "EEG, labels swapped within subjects": Scenario(swapped_eeg),
    "10 subjects that respond differently": Scenario(trials),
    "Unequal numbers of trials in the conditions": Scenario(unequal_trials),
    "Unequal numbers of trials in the arms": Scenario(unequal_arms),
    "Few trials in the smaller arm": Scenario(few_trials_in_the_small_arm),
    "Random walks, slope": Scenario(walks, {"test": "correlation"}),
    "Random walks, last visit against first": Scenario(walks, {"contrast": (5, 0)}),
    "Interaction with large main effects": Scenario(main_effects, {"contrast": "interaction"}),
    "Two laboratories, hidden": Scenario(laboratories(False)),
    "Two laboratories, as groups": Scenario(laboratories(True)),
    "Pair beside a noisy class, 5 each": Scenario(noisy_third(5), {"contrast": (1, 0)}),
    "Pair beside a noisy class, 15 each": Scenario(noisy_third(15), {"contrast": (1, 0)}),
}
