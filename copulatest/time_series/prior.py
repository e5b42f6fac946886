"""Which kinds of memory occur among the features, learned from their stand-ins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from copulatest._validation import Array
from copulatest.time_series.kinds import Kinds, fit_kinds

_ROUNDS = 200
_FEW = 6  # features, which count as much as the start: so few must not rule out a kind
# A factor counts as common if it holds this share of the variance, and so many times what the
# largest would hold by chance.
_COMMON, _BEYOND_CHANCE = 0.15, 1.5
_EVEN_OVERLAP = 0.04  # at which the own parts count as much as the whole features
_CONTRADICTED = 5  # a log likelihood ratio that factors with the own parts' memory seldom reach
# Kinds that give the effect so many times the variance of its stand-ins may hide in this share of
# the features.
_HIDDEN, _HIDDEN_SHARE = 8, 0.03


class Prior(NamedTuple):
    """Each kind's share of the features. The `wary` shares allow for a few with hidden memory."""

    usual: Array
    wary: Array


def learn_prior(kinds: Kinds, directions: Array, groups: Sequence[tuple[Array, Array]]) -> Prior:
    """Learn from the stand-ins and variances of each group of features that have the same gaps.

    Features that move together all repeat the luck of their common factors: a random walk that
    happens to run straight looks like a trend in every one. What each has of its own is fresh
    evidence, so those parts count more, the more the features overlap.
    """
    variances, likelihoods = kinds.variances(directions), _likelihoods(kinds, groups)
    typical = np.exp(np.log(variances[:, 1:]).mean(axis=1))
    unseen, shares = variances[:, 0] / typical, _shares(likelihoods, kinds.weights)
    parts, overlap = _own_parts(groups, kinds.covariance(directions[:, 1:], shares / typical))
    if overlap:
        own = _shares(_likelihoods(kinds, parts), kinds.weights)
        # The features are worth 1 / overlap independent ones.
        against = np.log((likelihoods @ shares) / (likelihoods @ own)).mean() / overlap
        if against < _CONTRADICTED or own @ np.log(unseen) > shares @ np.log(unseen):
            shares = (overlap * own + _EVEN_OVERLAP * shares) / (overlap + _EVEN_OVERLAP)
    hidden = kinds.weights * (unseen > _HIDDEN)
    return Prior(shares, shares + _HIDDEN_SHARE * hidden / (hidden.sum() or 1))


def _likelihoods(kinds: Kinds, groups: Sequence[tuple[Array, Array]]) -> Array:
    none = np.empty((0, len(kinds.weights)))
    return softmax(np.vstack([none, *(fit_kinds(*group)[0] for group in groups)]), axis=1)


def _shares(likelihoods: Array, start: Array) -> Array:
    """Run the EM algorithm. A single feature leaves the start as it is, or it would count twice."""
    shares, others = start, len(likelihoods) - 1
    kept = 1 / (1 + (others / _FEW) ** 2)
    for _ in range(_ROUNDS if others > 0 else 0):
        found = shares * (1 / (likelihoods @ shares) @ likelihoods) / len(likelihoods)
        shares = (1 - kept) * found + kept * start
    return shares


def _own_parts(
    groups: Sequence[tuple[Array, Array]], covariance: Array
) -> tuple[list[tuple[Array, Array]], float]:
    """Return the groups without their common factors, and the sum of those factors' squared shares.

    The stand-ins are first made white, or the slowest of them would pass for a factor.
    """
    sizes, size = [len(z) for z, _ in groups], len(covariance)
    if sum(sizes) < 2:
        return [], 0.0
    spreads, axes = np.linalg.eigh(covariance)
    spreads = np.sqrt(np.maximum(spreads, 1e-12 * spreads.max()))
    white = np.vstack([np.pad(z, ((0, 0), (0, size - z.shape[1]))) for z, _ in groups])
    white = white @ axes / spreads
    white /= np.linalg.norm(white, axis=1, keepdims=True)
    held, factors = np.linalg.eigh(white.T @ white / len(white))
    by_chance = (size**-0.5 + len(white) ** -0.5) ** 2  # the edge of Marchenko and Pastur's law
    common = held > max(_COMMON, _BEYOND_CHANCE * by_chance)
    own = (white - white @ factors[:, common] @ factors[:, common].T) * spreads @ axes.T
    parts = zip(np.split(own, np.cumsum(sizes)[:-1]), groups, strict=True)
    return [(part[:, : z.shape[1]], each) for part, (z, each) in parts], np.sum(held[common] ** 2)
