"""The variance that each kind of memory gives an effect and its stand-ins, and its likelihood.

A kind of memory is one autocorrelation function. A stand-in is a direction among the samples that
holds no effect, so the data along it show the noise alone.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from copulatest._utils.validation import Array
from copulatest.studies.time_series.assumptions import ASSUMPTIONS, Assumption

_LEAST_VARIANCE = 1e-12  # of a kind's largest; a smaller one is rounding error
# The regressor has a cycle if its strongest wave holds this share of it, or if one so strong has at
# most this chance in white noise.
_SHARE_OF_CYCLE, _CYCLE_BY_CHANCE = 0.1, 1e-3
_MOST_INDEPENDENT = 9  # regressors, on which a smooth field can count


class Kinds:
    """The kinds of memory for samples at these time `steps`, of all families.

    `u` is the tested regressor, after the rest of the model is projected out. If each feature has
    its own, it has a row for each of some.
    """

    def __init__(self, steps: Array, u: Array) -> None:
        self.steps, lags = steps, np.arange(int(steps.max()) + 1)
        self._size = fft.next_fast_len(2 * len(lags), real=True)
        cycles = self._frequency_of(np.atleast_2d(u)) * len(lags)
        families = (x for each in ASSUMPTIONS.values() for group in each.weights for x in group)
        kinds = [
            (x, self._spectrum(kind)) for x in dict.fromkeys(families) for kind in x(lags, cycles)
        ]
        self.families, self._spectra = [x for x, _ in kinds], np.array([x for _, x in kinds])

    def weights(self, assumption: Assumption) -> Array:
        """Return each kind's probability before the data are seen. Those of a group are equal."""
        weights = np.zeros(len(self.families))
        for group, weight in assumption.weights.items():
            members = np.array([family in group for family in self.families])
            weights += weight * members / max(members.sum(), 1)
        return weights / weights.sum()

    def variances(self, directions: Array) -> Array:
        """Return the variance of noise of each kind along each direction.

        That is d'Rd for the correlation matrix R. It is computed as the sum of the kind's spectrum
        times the periodogram of d, so that no n by n matrix is needed. The kinds take the place of
        the samples in the shape of the `directions`.
        """
        waves = self._waves(directions)
        variances = self._spectra @ (waves.real**2 + waves.imag**2).mT
        return np.maximum(variances, _LEAST_VARIANCE * variances.max(axis=-1, keepdims=True))

    def covariance(self, directions: Array, amounts: Array) -> Array:
        """Return the covariance between directions, for noise with these amounts of each kind."""
        waves = self._waves(directions)
        return ((waves * (amounts @ self._spectra)) @ waves.conj().mT).real

    def _frequency_of(self, u: Array) -> float:
        """Return the frequency of the regressor's cycle, or 0 if it has none.

        Daily returns have a strongest wave too, but only by chance. Noise has no reason to be in
        step with it, and allowing for that would widen every interval by a random amount.
        """
        periodogram, (k, n) = np.sum(np.abs(self._waves(u.T)) ** 2, axis=0) / np.sum(u**2), u.shape
        least = min(_SHARE_OF_CYCLE * n / 2, np.log(n / _CYCLE_BY_CHANCE))
        least = 1 + (least - 1) / np.sqrt(min(k, _MOST_INDEPENDENT))  # a mean varies less
        return periodogram.argmax() / self._size if periodogram.max() >= least else 0.0

    def _waves(self, directions: Array) -> Array:
        series = np.zeros((*directions.mT.shape[:-1], self._size))
        series[..., self.steps] = directions.mT
        return fft.rfft(series)

    def _spectrum(self, correlations: Array) -> Array:
        """Return the one-sided spectrum of an autocorrelation function."""
        spectrum = 2 * (2 * fft.rfft(correlations, self._size).real - correlations[0]) / self._size
        spectrum[[0] if self._size % 2 else [0, -1]] /= 2  # 0 and Nyquist's frequency count once
        return spectrum


class Variances(NamedTuple):
    """The kinds' variances along directions, in the forms that the likelihood needs.

    Each has the shape (features, kinds, directions), where the first axis may have the length 1.
    """

    logs: Array
    of_stand_ins_inverted: Array

    @classmethod
    def of(cls, variances: Array) -> Self:
        """Take what `Kinds.variances` gives."""
        return cls(np.log(variances), 1 / variances[..., 1:])

    def take(self, features: Array) -> Self:
        """Return those of some features."""
        return self if len(self.logs) == 1 else type(self)(*(each[features] for each in self))


class StandIns(NamedTuple):
    """The stand-ins of some features, in a row for each, to be judged under the `assumed` kinds.

    Each counts with its weight, whose root its value is multiplied by.
    """

    values: Array
    weights: Array
    variances: Variances
    assumed: Array

    def fit(self) -> tuple[Array, Array]:
        """Return the logs of the likelihoods and of the effects' errors, as (features, kinds).

        The stand-ins are taken to be independent and normal, with the most likely scale.
        """
        df, (logs, inverted) = self.weights.sum(axis=1, keepdims=True), self.variances
        log_scales = np.log(np.maximum(self._summed(self.values**2, inverted) / df, 1e-300))
        log_likelihoods = -(self._summed(self.weights, logs[..., 1:]) + df * log_scales) / 2
        return log_likelihoods, (log_scales + logs[:, self.assumed, 0]) / 2

    def standardised(self, chances: Array) -> Array:
        """Return the values over their typical sizes, where the kinds have these `chances`."""
        logs = self.variances.logs[..., 1:]
        if len(logs) == 1:
            return self.values / np.exp(chances @ logs[0, self.assumed] / 2)
        of_all = np.zeros((len(chances), 1, len(self.assumed)))
        of_all[:, 0, self.assumed] = chances
        return self.values / np.exp((of_all @ logs)[:, 0] / 2)

    def _summed(self, rows: Array, table: Array) -> Array:
        """Return each feature's sum over its stand-ins of a row times a table, for each kind."""
        if len(table) == 1:
            return rows @ table[0, self.assumed].T
        return (table @ rows[..., None])[:, self.assumed, 0]

    def projected(self, matrix: Array) -> "StandIns":
        """Return a part of the features, such as their residuals from common factors."""
        size = self.values.shape[1]  # a feature with gaps may have fewer
        return self._replace(values=self.values @ matrix[:size, :size])
