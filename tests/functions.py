"""Tests and scores as a user writes them, with data that suit them."""

import numpy as np
from scipy import special, stats


def two_proportions(X, y):
    events, y = X == 1, y.astype(bool)
    rate = events.mean(axis=0)
    error = np.sqrt(rate * (1 - rate) * (1 / y.sum() + 1 / (~y).sum()))
    z = (events[y].mean(axis=0) - events[~y].mean(axis=0)) / error
    return z, 2 * special.ndtr(-np.abs(z))


def poisson_rates(X, y):
    """The exact test: given their total, one class's counts are binomial."""
    own, total = X[y == 1].sum(axis=0), X.sum(axis=0)
    low, high = stats.binom.cdf(own, total, y.mean()), stats.binom.sf(own - 1, total, y.mean())
    return own, np.minimum(2 * np.minimum(low, high), 1)


def log_rank(X, y):
    """The score test of Cox's model, for times without ties."""
    order = np.argsort(-np.asarray(y["time"]))
    X, died = X[order], np.asarray(y["event"], bool)[order]
    at_risk = np.arange(1, len(X) + 1)[:, None]
    means, squares = np.cumsum(X, axis=0) / at_risk, np.cumsum(X**2, axis=0) / at_risk
    z = (X - means)[died].sum(axis=0) / np.sqrt((squares - means**2)[died].sum(axis=0))
    return z, 2 * special.ndtr(-np.abs(z))


def correlation_score(X, y):
    X, y = X - X.mean(axis=0), y - y.mean()
    return np.abs(y @ X) / np.linalg.norm(X, axis=0) / np.linalg.norm(y)


def events(rng, real):
    y = np.arange(60) < 8
    return rng.random((60, len(real))) < np.where(np.outer(y, real), 0.75, 0.08), y


def counts(rng, real):
    y = np.arange(30) % 2
    return rng.poisson(3 * (1 + np.outer(y, real))), y


def survival(rng, real):
    """The real features follow a hidden risk, and the others share a factor of their own."""
    risk, factor = rng.normal(size=(2, 80, 1))
    X = rng.normal(size=(80, len(real))) + np.where(real, risk, factor)
    death, leaving = rng.exponential(np.exp(-1.5 * risk[:, 0])), rng.exponential(2, 80)
    return X, np.rec.fromarrays([death < leaving, np.minimum(death, leaving)], names="event,time")


def with_factor(rng, real):
    y = np.arange(30) % 2
    return rng.normal(size=(30, len(real))) + rng.normal(size=(30, 1)) + 3 * np.outer(y, real), y
