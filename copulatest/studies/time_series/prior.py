"""Which kinds of memory occur among the features, learned from their stand-ins."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy.special import softmax

from copulatest._utils.validation import Array
from copulatest.studies.time_series.assumptions import Assumption
from copulatest.studies.time_series.bends import weights_beside_bends
from copulatest.studies.time_series.kinds import Kinds, StandIns
from copulatest.studies.time_series.mixture import Mixture
from copulatest.studies.time_series.stand_ins import FEWEST_STAND_INS, patterns

# The projections of features with the same gaps on u and the stand-ins, and the kinds' variances.
Group: TypeAlias = tuple[Array, Array]

_ROUNDS = 300  # of the EM algorithm
# With this many other features, the starting weights keep half of the prior. So a handful of
# features cannot rule out a kind.
_FEW = 6
# A principal component is a common factor if it holds this share of the variance, and this
# multiple of the largest share that independent features would give.
_COMMON, _BEYOND_CHANCE = 0.15, 1.5
# Each switch fades in between two values, so that one more row cannot change the result much.
_NEAR_COMMON = 0.75, 1.25  # times that threshold
_CONTRADICTED = 2, 8  # the log likelihood ratio for factors with another memory than the residuals
_NOT_FASTER = -0.5, 0  # the log of the effect's variance under their memory, over the residuals'
_FEATURES_IN_FACTOR = 3  # the effective number of features that all follow one factor
_COMPARED = 200  # features are enough for a mean squared correlation
# A kind is hidden if it gives the effect this multiple of the stand-ins' variance. The wary prior
# adds this share for such kinds, since a few features with them would hardly show in the fit.
_HIDDEN, _HIDDEN_SHARE = 8, 0.03


class Prior:
    """An empirical Bayes prior: the `shares` among the features of the kinds that are assumed.

    It is fitted to `groups` of features, which count as `n_effective` independent ones at the
    most. `directions` and `variances` are those of the whole record.

    Correlated features all repeat one realisation of their common factors: a random walk that
    happens to run straight looks like a trend in every one. So the prior is fitted to the residuals
    from the factors, unless the whole features contradict that fit. Their *overlap* is the sum of
    the factors' squared shares of the variance, and one over it is an effective number of features.
    """

    def __init__(
        self,
        assumption: Assumption,
        kinds: Kinds,
        directions: Array,
        variances: Array,
        groups: Sequence[Group],
        n_effective: float,
    ) -> None:
        weights, self._may_bend = kinds.weights(assumption), assumption.may_bend
        self._assumed, start = weights > 0, weights[weights > 0]
        features = [self._stand_ins(*group) for group in groups]
        likelihoods = _likelihoods(features, len(start))
        shares = _shares(likelihoods, start, n_effective)
        levels, amounts = np.exp(np.log(variances[:, 1:]).mean(axis=1)), np.zeros(len(weights))
        amounts[self._assumed], unseen = shares, (variances[:, 0] / levels)[self._assumed]
        covariance = kinds.covariance(directions[:, 1:], amounts / levels)
        to_own, overlap = _common_factors([each.values for each in features], covariance)
        # A part's projection, its prior, and how far it is a floor for the errors, from 0 to 1.
        self._parts: list[tuple[Array, Array, float]] = []
        if to_own is None:
            shares = _shares(likelihoods, start, min(n_effective, 1 / overlap))
        elif overlap:
            residuals = [each.projected(to_own) for each in features]
            own = _shares(_likelihoods(residuals, len(start)), start, n_effective)
            against = np.log((likelihoods @ shares) / (likelihoods @ own)).mean() / overlap
            doubt = float(np.interp(against, _CONTRADICTED, [0, 1]))
            slow = float(np.interp((shares - own) @ np.log(unseen), _NOT_FASTER, [0, 1]))
            self._parts.append((to_own, own, 1))
            if doubt and slow:  # the factors decide, and they are too few to learn a prior from
                few = _shares(likelihoods, start, min(n_effective, _FEATURES_IN_FACTOR / overlap))
                shares = slow * few + (1 - slow) * shares
                self._parts.append((np.eye(len(to_own)) - to_own, start, doubt * slow))
            shares = doubt * shares + (1 - doubt) * own
        hidden = unseen > _HIDDEN
        self.shares, self._wary = shares, shares + _HIDDEN_SHARE * hidden / max(hidden.sum(), 1)

    def posterior(self, projections: Array, variances: Array) -> tuple[Mixture, Array]:
        """Return the features' mixtures over all kinds, and their standardised stand-ins.

        A fast factor can hide slow residual noise, and the reverse. So the errors are at least as
        large as either part alone would make them.
        """
        features = self._stand_ins(projections, variances)
        chances, log_errors = _posterior(self.shares, features)
        for matrix, shares, strength in self._parts:
            least = _expected(*_posterior(shares, features.projected(matrix)))
            log_errors += strength * np.maximum(least - _expected(chances, log_errors), 0)[:, None]
        errors = np.exp(log_errors)
        wary = chances * (self._wary / self.shares)
        wary /= wary.sum(axis=1, keepdims=True)
        sizes = np.exp(chances @ np.log(features.variances[:, 1:]) / 2)

        # A kind that is not assumed gets the probability 0, and any harmless error.
        of_all = np.zeros((3, len(chances), len(variances)))
        of_all[2], of_all[:, :, self._assumed] = errors[:, :1], (chances, wary, errors)
        mixture = Mixture(of_all[0], of_all[1], of_all[2], features.weights.sum(axis=1))
        return mixture, features.values / sizes

    def _stand_ins(self, projections: Array, variances: Array) -> StandIns:
        effects, values = projections[:, 0], projections[:, 1:]
        weights = weights_beside_bends(effects, values) if self._may_bend else np.ones(values.shape)
        return StandIns(values * np.sqrt(weights), weights, variances[self._assumed])


def n_effective_with_gaps(panel: Array, steps: Array, is_bridged: Array | bool = False) -> float:
    """Return the effective number of features if most have gaps of their own, and else infinity.

    Their stand-ins then differ, so no factors can be fitted to them. The overlap comes from the
    correlations of the first differences instead, and is squared since only a large one does harm.
    """
    has_values = ~np.isnan(panel).all(axis=0)
    panel, known = panel[:, has_values], (~np.isnan(panel) | is_bridged)[:, has_values]
    if 2 * max((len(x) for _, x in patterns(known)), default=0) >= panel.shape[1]:
        return np.inf
    some = panel[np.argsort(steps), :: max(panel.shape[1] // _COMPARED, 1)][:, :_COMPARED]
    changes = np.diff(some, axis=0)
    present, changes = 1.0 * ~np.isnan(changes), np.nan_to_num(changes)
    changes /= np.maximum(np.abs(changes).max(axis=0), 1e-300)
    squares, pairs = (changes**2).T @ present, np.triu(present.T @ present > FEWEST_STAND_INS, 1)
    pairs &= squares * squares.T > 0
    correlations = (changes.T @ changes)[pairs] / np.sqrt(squares * squares.T)[pairs]
    return _FEATURES_IN_FACTOR / np.mean(correlations**2) ** 2 if correlations.any() else np.inf


def _posterior(shares: Array, features: StandIns) -> tuple[Array, Array]:
    log_likelihoods, log_errors = features.fit()
    return softmax(log_likelihoods + np.log(shares), axis=1), log_errors


def _expected(chances: Array, values: Array) -> Array:
    return np.vecdot(chances, values)


def _likelihoods(features: Sequence[StandIns], n_kinds: int) -> Array:
    return softmax(np.vstack([np.empty((0, n_kinds)), *(x.fit()[0] for x in features)]), axis=1)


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
    common = np.interp(held / max(_COMMON, _BEYOND_CHANCE * by_chance), _NEAR_COMMON, [0, 1])
    overlap = float(common @ held**2)
    if held @ (1 - common) < 1e-10:
        return None, overlap
    return (axes / spreads) @ (factors * (1 - common)) @ factors.T @ (axes * spreads).T, overlap
