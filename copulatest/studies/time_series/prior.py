"""Which kinds of memory occur among the features, learned from their stand-ins."""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import softmax

from copulatest._utils.validation import Array
from copulatest.studies.time_series.assumptions import Assumption
from copulatest.studies.time_series.bends import weights_beside_bends
from copulatest.studies.time_series.kinds import Kinds, StandIns, Variances
from copulatest.studies.time_series.mixture import Mixture
from copulatest.studies.time_series.stand_ins import FEWEST_STAND_INS, patterns

# The projections of some features on u and the stand-ins, and the kinds' variances.
Group: TypeAlias = tuple[Array, Variances]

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


class Floor(NamedTuple):
    """A part of the noise, which alone sets a lower limit for a feature's standard error.

    The `projection` takes stand-ins to that part, and `shares` is its prior. The `strength`, from 0
    to 1, says how far the error is raised towards the limit.
    """

    projection: Array
    shares: Array
    strength: float


class Prior:
    """An empirical Bayes prior: the `shares` among the features of the kinds that are assumed.

    It is fitted to `groups` of features, which count as `n_effective` independent ones at the
    most. `directions` and `variances` are those of the whole record, or of typical features.

    Correlated features all repeat one realisation of their common factors: a random walk that
    happens to run straight looks like a trend in every one. So the prior is fitted to the residuals
    from the factors, unless the whole features contradict that fit.
    """

    def __init__(
        self,
        assumption: Assumption,
        kinds: Kinds,
        directions: Array,
        variances: Variances,
        groups: Sequence[Group],
        n_effective: float,
    ) -> None:
        weights = kinds.weights(assumption)
        self._assumed = weights > 0
        self._may_bend = assumption.may_bend

        # For each kind: the stand-ins' typical variance, and the effect's as a multiple of it.
        logs = variances.logs.mean(axis=0)
        typical = np.exp(logs[:, 1:].mean(axis=1))
        inflation = (np.exp(logs[:, 0]) / typical)[self._assumed]

        # A first fit takes the features for independent. It shows what their stand-ins' covariance
        # would be without common factors, against which those can be seen.
        features = [self._stand_ins(*group) for group in groups]
        whole = _Fit.of(features, weights[self._assumed], n_effective)
        amounts = np.zeros(len(weights))
        amounts[self._assumed] = whole.shares
        covariance = kinds.covariance(directions[..., 1:], amounts / typical).mean(axis=0)
        factors = _common_factors([each.values for each in features], covariance)

        self.shares, self._floors = _beside_factors(features, whole, factors, inflation)
        hidden = inflation > _HIDDEN
        self._wary = self.shares + _HIDDEN_SHARE * hidden / max(hidden.sum(), 1)

    def posterior(self, projections: Array, variances: Variances) -> tuple[Mixture, Array]:
        """Return the features' mixtures over all kinds, and their standardised stand-ins.

        A fast factor can hide slow residual noise, and the reverse. So the errors are at least as
        large as either part alone would make them.
        """
        features = self._stand_ins(projections, variances)
        chances, log_errors = _posterior(self.shares, features)
        for projection, shares, strength in self._floors:
            least = _expected(*_posterior(shares, features.projected(projection)))
            log_errors += strength * np.maximum(least - _expected(chances, log_errors), 0)[:, None]
        errors = np.exp(log_errors)
        wary = chances * (self._wary / self.shares)
        wary /= wary.sum(axis=1, keepdims=True)

        # A kind that is not assumed gets the probability 0, and any harmless error.
        of_all = np.zeros((3, len(chances), len(self._assumed)))
        of_all[2], of_all[:, :, self._assumed] = errors[:, :1], (chances, wary, errors)
        mixture = Mixture(of_all[0], of_all[1], of_all[2], features.weights.sum(axis=1))
        return mixture, features.standardised(chances)

    def _stand_ins(self, projections: Array, variances: Variances) -> StandIns:
        effects, values = projections[:, 0], projections[:, 1:]
        weights = weights_beside_bends(effects, values) if self._may_bend else np.ones(values.shape)
        return StandIns(values * np.sqrt(weights), weights, variances, self._assumed)


class _Fit(NamedTuple):
    """The kinds' `shares`, fitted from a `start` to each feature's `likelihoods` under them."""

    shares: Array
    likelihoods: Array
    start: Array
    n_effective: float

    @classmethod
    def of(cls, features: Sequence[StandIns], start: Array, n_effective: float) -> Self:
        likelihoods = _likelihoods(features, len(start))
        return cls(_shares(likelihoods, start, n_effective), likelihoods, start, n_effective)

    def shares_as_from(self, n_features: float) -> Array:
        """Fit again, counting the features as so many independent ones at the most."""
        return _shares(self.likelihoods, self.start, min(self.n_effective, n_features))


class _Factors(NamedTuple):
    """The matrix that takes stand-ins `to_residuals` from the common factors, and their `overlap`.

    There is no matrix if the factors are all there is, as in a field made of a few patterns. The
    overlap is the sum of their squared shares of the variance, so one over it is an effective
    number of features.
    """

    to_residuals: Array | None
    overlap: float


def _beside_factors(
    features: Sequence[StandIns], whole: _Fit, factors: _Factors, inflation: Array
) -> tuple[Array, list[Floor]]:
    """Return the shares that allow for the common factors, and the floors that those call for."""
    to_residuals, overlap = factors
    if to_residuals is None:
        return whole.shares_as_from(1 / overlap), []
    if not overlap:
        return whole.shares, []

    residuals = [each.projected(to_residuals) for each in features]
    of_residuals = _Fit.of(residuals, whole.start, whole.n_effective).shares
    floors = [Floor(to_residuals, of_residuals, 1)]

    differ = _factors_differ(whole, of_residuals, overlap)
    not_faster = _factors_not_faster(whole, of_residuals, inflation)
    of_whole = whole.shares
    if differ and not_faster:
        # The factors then decide the errors, and they are too few to learn a prior from.
        cautious = whole.shares_as_from(_FEATURES_IN_FACTOR / overlap)
        of_whole = not_faster * cautious + (1 - not_faster) * whole.shares
        to_factors = np.eye(len(to_residuals)) - to_residuals
        floors.append(Floor(to_factors, whole.start, differ * not_faster))
    return differ * of_whole + (1 - differ) * of_residuals, floors


def _factors_differ(whole: _Fit, of_residuals: Array, overlap: float) -> float:
    """Return how clearly, from 0 to 1, the factors have another memory than the residuals.

    The evidence is the log likelihood ratio of the two priors on the whole features, counted for
    their effective number.
    """
    ratios = (whole.likelihoods @ whole.shares) / (whole.likelihoods @ of_residuals)
    return float(np.interp(np.log(ratios).mean() / overlap, _CONTRADICTED, [0, 1]))


def _factors_not_faster(whole: _Fit, of_residuals: Array, inflation: Array) -> float:
    """Return 1 if the factors vary at least as slowly as the residuals, and 0 if clearly faster.

    Slower noise inflates the effect's variance more, so the priors' mean log inflation is compared.
    """
    excess = (whole.shares - of_residuals) @ np.log(inflation)
    return float(np.interp(excess, _NOT_FASTER, [0, 1]))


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


def _common_factors(stand_ins: Sequence[Array], covariance: Array) -> _Factors:
    """Find the principal components that the features share.

    The stand-ins are first whitened by their `covariance`, or the slowest would pass for a factor.
    """
    m, size = sum(map(len, stand_ins)), len(covariance)
    if m < 2:
        return _Factors(np.eye(size), 0.0)
    spreads, axes = np.linalg.eigh(covariance)
    spreads = np.sqrt(np.maximum(spreads, 1e-12 * spreads.max()))
    white = np.vstack([z @ axes[: z.shape[1]] for z in stand_ins]) / spreads
    white /= np.linalg.norm(white, axis=1, keepdims=True)
    held, factors = np.linalg.eigh(white.T @ white / m)
    by_chance = (size**-0.5 + m**-0.5) ** 2  # the edge of Marchenko and Pastur's law
    common = np.interp(held / max(_COMMON, _BEYOND_CHANCE * by_chance), _NEAR_COMMON, [0, 1])
    overlap = float(common @ held**2)
    if held @ (1 - common) < 1e-10:
        return _Factors(None, overlap)
    to_residuals = (axes / spreads) @ (factors * (1 - common)) @ factors.T @ (axes * spreads).T
    return _Factors(to_residuals, overlap)
