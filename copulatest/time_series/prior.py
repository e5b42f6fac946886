"""Which kinds of memory occur among the features, learned from their stand-ins."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import softmax

from copulatest._validation import Array
from copulatest.time_series.kinds import Kinds, fit_kinds
from copulatest.time_series.stand_ins import FEWEST_STAND_INS, patterns

Group: TypeAlias = tuple[Array, Array]  # some features' stand-ins, and the kinds' variances there

_ROUNDS = 300  # of the EM algorithm
# With this many other features, the starting weights keep half of the prior. So a handful of
# features cannot rule out a kind.
_FEW = 6
# A principal component is a common factor if it holds this share of the variance, and this
# multiple of the largest share that independent features would give.
_COMMON, _BEYOND_CHANCE = 0.15, 1.5
_EVEN_OVERLAP = 0.04  # at which the priors from residuals and from whole features count equally
# The log likelihood ratio beyond which the factors are taken to have another memory than the rest.
_CONTRADICTED = 5
_FEATURES_IN_FACTOR = 3  # the effective number of features that all follow one factor
_COMPARED = 200  # features are enough for a mean squared correlation
# A kind is hidden if it gives the effect this multiple of the stand-ins' variance. The wary prior
# adds this share for such kinds, since a few features with them would hardly show in the fit.
_HIDDEN, _HIDDEN_SHARE = 8, 0.03


class Prior:
    """An empirical Bayes prior: the `shares` of the kinds among the features, and `wary` ones.

    It is fitted to `groups` of features with the same gaps, which count as `n_effective`
    independent features at the most. `directions` and `variances` are those of the whole record.

    Correlated features all repeat one realisation of their common factors: a random walk that
    happens to run straight looks like a trend in every one. So a second prior is fitted to the
    residuals from the factors. Its weight grows with the *overlap*, the sum of the factors'
    squared shares of the variance. One over the overlap is an effective number of features.
    """

    def __init__(
        self,
        kinds: Kinds,
        directions: Array,
        variances: Array,
        groups: Sequence[Group],
        n_effective: float,
    ) -> None:
        likelihoods = _likelihoods(kinds, groups)
        levels = np.exp(np.log(variances[:, 1:]).mean(axis=1))
        unseen, shares = variances[:, 0] / levels, _shares(likelihoods, kinds.weights, n_effective)
        covariance = kinds.covariance(directions[:, 1:], shares / levels)
        to_own, overlap = _common_factors([z for z, _ in groups], covariance)
        self._parts: list[tuple[Array, Array]] = []  # a projection, with the prior of that part
        if to_own is None:
            shares = _shares(likelihoods, kinds.weights, min(n_effective, 1 / overlap))
        elif overlap:
            parts = [(_part(z, to_own), each) for z, each in groups]
            own = _shares(_likelihoods(kinds, parts), kinds.weights, n_effective)
            self._parts.append((to_own, own))
            against = np.log((likelihoods @ shares) / (likelihoods @ own)).mean()
            if against / overlap < _CONTRADICTED:
                shares = (overlap * own + _EVEN_OVERLAP * shares) / (overlap + _EVEN_OVERLAP)
            elif (shares - own) @ np.log(unseen) > 0:
                # The factors have more memory than the residuals, and few series say how much.
                n_effective = min(n_effective, _FEATURES_IN_FACTOR / overlap)
                shares = _shares(likelihoods, kinds.weights, n_effective)
                self._parts.append((np.eye(len(to_own)) - to_own, kinds.weights))
        hidden = unseen > _HIDDEN
        self.shares, self.wary = shares, shares + _HIDDEN_SHARE * hidden / max(hidden.sum(), 1)

    def posterior(self, stand_ins: Array, variances: Array) -> tuple[Array, Array]:
        """Return each feature's posterior over the kinds, and the effect's standard errors.

        A fast factor can hide slow residual noise, and the reverse. So the errors are at least as
        large as either part alone would make them.
        """
        chances, errors = _posterior(self.shares, stand_ins, variances)
        for matrix, shares in self._parts:
            least = typical_error(*_posterior(shares, _part(stand_ins, matrix), variances))
            errors *= np.maximum(least / typical_error(chances, errors), 1)[:, None]
        return chances, errors


def n_effective_with_gaps(panel: Array, steps: Array) -> float:
    """Return the effective number of features if most have gaps of their own, and else infinity.

    Their stand-ins then differ, so no factors can be fitted to them. The overlap comes from the
    correlations of the first differences instead, and is squared since only a large one does harm.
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
    return _FEATURES_IN_FACTOR / np.mean(correlations**2) ** 2 if correlations.any() else np.inf


def typical_error(chances: Array, errors: Array) -> Array:
    """Return each feature's geometric mean of the kinds' standard errors."""
    return np.exp(np.sum(chances * np.log(errors), axis=1))


def _part(stand_ins: Array, matrix: Array) -> Array:
    size = stand_ins.shape[1]  # a feature with gaps may have fewer
    return stand_ins @ matrix[:size, :size]


def _posterior(shares: Array, stand_ins: Array, variances: Array) -> tuple[Array, Array]:
    log_likelihoods, errors = fit_kinds(stand_ins, variances)
    return softmax(log_likelihoods + np.log(shares), axis=1), errors


def _likelihoods(kinds: Kinds, groups: Sequence[Group]) -> Array:
    none = np.empty((0, len(kinds.weights)))
    return softmax(np.vstack([none, *(fit_kinds(*group)[0] for group in groups)]), axis=1)


def _shares(likelihoods: Array, start: Array, n_effective: float) -> Array:
    """Fit the mixing weights by EM, shrunk towards the `start` if the features count as few.

    A single feature leaves the start as it is, or it would count twice.
    """
    shares, others = start, min(len(likelihoods), n_effective) - 1
    kept = 1 / (1 + (others / _FEW) ** 2)
    for _ in range(_ROUNDS if others > 0 else 0):
        found = shares * (1 / (likelihoods @ shares) @ likelihoods) / len(likelihoods)
        shares = (1 - kept) * found + kept * start
    return shares


def _common_factors(stand_ins: Sequence[Array], covariance: Array) -> tuple[Array | None, float]:
    """Return the matrix that takes the factors out, and the sum of their squared shares.

    There is no matrix if the factors are all there is, as in a field made of a few patterns.
    The stand-ins are first whitened by their `covariance`, or the slowest would pass for a factor.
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
