"""Which kinds of memory occur among the features, learned from their stand-ins."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import softmax

from copulatest._validation import Array
from copulatest.time_series.kinds import Kinds, fit_kinds
from copulatest.time_series.stand_ins import FEWEST_STAND_INS, patterns

Group: TypeAlias = tuple[Array, Array]  # some features' stand-ins, and the kinds' variances there

_ROUNDS = 300
_FEW = 6  # features, which count as much as the start: so few must not rule out a kind
# A factor counts as common if it holds this share of the variance, and so many times what the
# largest would hold by chance.
_COMMON, _BEYOND_CHANCE = 0.15, 1.5
_EVEN_OVERLAP = 0.04  # at which the own parts count as much as the whole features
_CONTRADICTED = 5  # a log likelihood ratio that factors with the own parts' memory seldom reach
_WORTH_OF_FACTOR = 3  # in features, if it holds all the variance
_COMPARED = 200  # features, which are enough for their mean overlap
# Kinds that give the effect so many times the variance of its stand-ins may hide in this share of
# the features.
_HIDDEN, _HIDDEN_SHARE = 8, 0.03


class Prior:
    """Each kind's `shares` among the features. The `wary` ones allow for a few with hidden memory.

    They are learned from the stand-ins and variances of `groups` of features with the same gaps.
    Features that move together all repeat the luck of their common factors: a random walk that
    happens to run straight looks like a trend in every one. What each has of its own is fresh
    evidence, so those parts count more, the more the features overlap. All the features
    together are `worth` at most so many independent ones. `directions` and `variances` are those
    of the whole record.
    """

    def __init__(
        self,
        kinds: Kinds,
        directions: Array,
        variances: Array,
        groups: Sequence[Group],
        worth: float,
    ) -> None:
        likelihoods = _likelihoods(kinds, groups)
        levels = np.exp(np.log(variances[:, 1:]).mean(axis=1))
        unseen, shares = variances[:, 0] / levels, _shares(likelihoods, kinds.weights, worth)
        covariance = kinds.covariance(directions[:, 1:], shares / levels)
        to_own, overlap = _common_factors([z for z, _ in groups], covariance)
        self._parts: list[tuple[Array, Array]] = []  # the matrix that gives each, and its shares
        if to_own is None:
            shares = _shares(likelihoods, kinds.weights, min(worth, 1 / overlap))
        elif overlap:
            parts = [(_part(z, to_own), each) for z, each in groups]
            own = _shares(_likelihoods(kinds, parts), kinds.weights, worth)
            self._parts.append((to_own, own))
            against = np.log((likelihoods @ shares) / (likelihoods @ own)).mean()
            if against / overlap < _CONTRADICTED:  # the features are worth 1 / overlap free ones
                shares = (overlap * own + _EVEN_OVERLAP * shares) / (overlap + _EVEN_OVERLAP)
            elif (shares - own) @ np.log(unseen) > 0:
                # The factors are slower than the rest, and only their one record says how slow.
                worth = min(worth, _WORTH_OF_FACTOR / overlap)
                shares = _shares(likelihoods, kinds.weights, worth)
                self._parts.append((np.eye(len(to_own)) - to_own, kinds.weights))
        hidden = unseen > _HIDDEN
        self.shares, self.wary = shares, shares + _HIDDEN_SHARE * hidden / max(hidden.sum(), 1)

    def posterior(self, stand_ins: Array, variances: Array) -> tuple[Array, Array]:
        """Return each kind's chance for each feature, and the effect's standard error under it.

        Fast noise in one part of a feature can hide slow noise in the other. So the errors are at
        least as large as either part alone would make them.
        """
        chances, errors = _posterior(self.shares, stand_ins, variances)
        for matrix, shares in self._parts:
            least = typical_error(*_posterior(shares, _part(stand_ins, matrix), variances))
            errors *= np.maximum(least / typical_error(chances, errors), 1)[:, None]
        return chances, errors


def worth_with_gaps(panel: Array, steps: Array) -> float:
    """Return how many independent features these are worth, if most have gaps of their own.

    Their stand-ins then differ, so the common factors cannot be taken out. Only a strong overlap
    does harm, which is why it enters squared.
    """
    panel = panel[:, ~np.isnan(panel).all(axis=0)]
    if 2 * max((len(x) for _, x in patterns(~np.isnan(panel))), default=0) >= panel.shape[1]:
        return np.inf
    some = panel[np.argsort(steps), :: max(panel.shape[1] // _COMPARED, 1)][:, :_COMPARED]
    changes = np.diff(some, axis=0)
    present, changes = 1.0 * ~np.isnan(changes), np.nan_to_num(changes)
    changes /= np.maximum(np.abs(changes).max(axis=0), 1e-300)
    squares, pairs = (changes**2).T @ present, np.triu(present.T @ present > FEWEST_STAND_INS, 1)
    pairs &= squares * squares.T > 0
    correlations = (changes.T @ changes)[pairs] / np.sqrt(squares * squares.T)[pairs]
    return _WORTH_OF_FACTOR / np.mean(correlations**2) ** 2 if correlations.any() else np.inf


def typical_error(chances: Array, errors: Array) -> Array:
    """Return each feature's geometric mean of the kinds' standard errors."""
    return np.exp(np.sum(chances * np.log(errors), axis=1))


def _part(stand_ins: Array, matrix: Array) -> Array:
    size = stand_ins.shape[1]  # which gaps may have lowered
    return stand_ins @ matrix[:size, :size]


def _posterior(shares: Array, stand_ins: Array, variances: Array) -> tuple[Array, Array]:
    log_likelihoods, errors = fit_kinds(stand_ins, variances)
    return softmax(log_likelihoods + np.log(shares), axis=1), errors


def _likelihoods(kinds: Kinds, groups: Sequence[Group]) -> Array:
    none = np.empty((0, len(kinds.weights)))
    return softmax(np.vstack([none, *(fit_kinds(*group)[0] for group in groups)]), axis=1)


def _shares(likelihoods: Array, start: Array, worth: float) -> Array:
    """Run the EM algorithm on features that are `worth` at most so many independent ones.

    A single feature leaves the start as it is, or it would count twice.
    """
    shares, others = start, min(len(likelihoods), worth) - 1
    kept = 1 / (1 + (others / _FEW) ** 2)
    for _ in range(_ROUNDS if others > 0 else 0):
        found = shares * (1 / (likelihoods @ shares) @ likelihoods) / len(likelihoods)
        shares = (1 - kept) * found + kept * start
    return shares


def _common_factors(stand_ins: Sequence[Array], covariance: Array) -> tuple[Array | None, float]:
    """Return the matrix that takes the factors out, and the sum of their squared shares.

    There is no matrix if the factors are all there is, as in a field made of a few patterns.
    The stand-ins are first made white, or the slowest of them would pass for a factor.
    """
    m, size = sum(map(len, stand_ins)), len(covariance)
    if m < 2:
        return np.eye(size), 0.0
    spreads, axes = np.linalg.eigh(covariance)
    spreads = np.sqrt(np.maximum(spreads, 1e-12 * spreads.max()))
    white = np.vstack([z @ axes[: z.shape[1]] for z in stand_ins]) / spreads
    white /= np.linalg.norm(white, axis=1, keepdims=True)
    held, factors = np.linalg.eigh(white.T @ white / m)
    by_chance = (size**-0.5 + m**-0.5) ** 2  # the edge of Marchenko and Pastur's law
    common = held > max(_COMMON, _BEYOND_CHANCE * by_chance)
    rest, overlap = factors[:, ~common] @ factors[:, ~common].T, np.sum(held[common] ** 2)
    if held[~common].sum() < 1e-10:
        return None, overlap
    return (axes / spreads) @ rest @ (axes * spreads).T, overlap
