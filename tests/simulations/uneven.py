"""Studies whose noise is unequal or skewed. Effects are planted in their true standard errors."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

M = 300


@dataclass(frozen=True)
class Uneven:
    """`draw(rng)` gives X, y, the design, an effect's pattern, and its true standard error."""

    draw: Callable
    options: dict = field(default_factory=dict)

    def data(self, share, size, rng):
        X, y, design, pattern, error = self.draw(rng)
        real = rng.permutation(M) < share * M
        shifts = np.outer(pattern, size * error * real * rng.choice([-1, 1], M))
        X = rng.poisson(X * np.exp(shifts)) if "counts" in self.options else X + shifts
        return X, y, design, real


def spread_out(y, scales, rng, pattern=None, others=(), covariate=False, shared=0.0):
    pattern, design = 1.0 * (y if pattern is None else pattern), {}
    if covariate:
        design["covariates"] = rng.permutation(len(y)) / len(y)
    model = np.column_stack([pattern, np.ones(len(y)), *others, *design.values()])
    noise = np.sqrt(1 - shared) * rng.normal(size=(len(y), M))
    noise += np.sqrt(shared) * rng.normal(size=(len(y), 1))
    error = np.linalg.norm(np.linalg.pinv(model)[0] * scales)
    return noise * scales[:, None], y, design, pattern, error


def doses(rng, shared=0.0):
    dose = np.repeat([0, 0.1, 1, 10], 8)
    return spread_out(dose, np.where(dose == 10, 2, 1), rng, shared=shared)


def small_noisy_class(rng, shared=0.0):
    y = 1 * (np.arange(44) >= 35)
    return spread_out(y, 1 + y, rng, covariate=True, shared=shared)


def quality_controls(rng):
    y = np.repeat([0, 1, 2], [15, 15, 12])
    return spread_out(y, np.where(y == 2, 0.2, 1), rng, y == 1, [y == 2], covariate=True)


def growing_noise(rng):
    y = rng.exponential(size=60)
    return spread_out(y, 0.5 + y / 2, rng)


def noisy_counts(rng):
    y = 1 * (np.arange(38) >= 30)
    scales, means = np.where(y, 0.5, 0.2)[:, None], 300 * np.where(y, 0.3, 1)[:, None]
    rates = means * rng.gamma(scales**-2, scales**2, (38, M))
    return rates, y, {}, y, np.sqrt(0.26 / 8 + 0.043 / 30)


def exponential(rng, n=60, signs=1):
    return (rng.exponential(size=(n, M)) - 1) * signs, None, {}, np.ones(n), n**-0.5


def crashes(rng):
    X = rng.normal(0.5, 0.5, (60, M)) - 10 * (rng.random((60, M)) < 0.05)
    return X, None, {}, np.ones(60), np.sqrt(5 / 60)


def alphas(rng):
    X, _, _, ones, error = exponential(rng)
    market = rng.normal(0.3, 1, 60)
    return X + np.outer(market, rng.normal(1, 0.3, M)), None, {"covariates": market}, ones, error


def uneven_sides(noise, n_subjects, many, few):
    def draw(rng):
        cells = np.repeat(np.arange(2 * n_subjects), [many, few] * n_subjects)
        X = noise(rng, (len(cells), M))
        error = X.std(axis=0) * np.sqrt((1 / many + 1 / few) / n_subjects)
        return X, cells % 2, {"subjects": cells // 2}, cells % 2, error

    return draw


def log_normalised(rng, shape):
    return np.log1p(5 * rng.poisson(rng.lognormal(-1.5, 0.8, shape[1]), shape))


UNEVEN = {
    "Four doses, the highest twice as noisy": Uneven(doses),
    "35 against 9 noisier, with a covariate": Uneven(small_noisy_class),
    "Cases, controls and quiet pools": Uneven(quality_controls, {"contrast": (1, 0)}),
    "A skewed y, with noise that grows along it": Uneven(growing_noise),
    "Counts, 30 against 8 that vary more": Uneven(noisy_counts, {"counts": True}),
    "Four doses, common factor": Uneven(lambda rng: doses(rng, 0.5)),
    "35 against 9 noisier, common factor": Uneven(lambda rng: small_noisy_class(rng, 0.5)),
    "The mean of 60 exponential values": Uneven(exponential),
    "The same, skewed in both directions": Uneven(
        lambda rng: exponential(rng, signs=(-1) ** np.arange(M))
    ),
    "The mean of returns with rare crashes": Uneven(crashes),
    "An intercept with exponential noise": Uneven(alphas),
    "20 subjects with 40 and 4 log-normal trials": Uneven(
        uneven_sides(lambda rng, shape: rng.lognormal(size=shape), 20, 40, 4)
    ),
    "12 donors with 60 and 3 log-normalised cells": Uneven(uneven_sides(log_normalised, 12, 60, 3)),
}
