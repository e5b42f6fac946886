"""The variance that each kind of memory gives an effect and its stand-ins, and its likelihood.

A kind of memory is one autocorrelation function. A stand-in is a direction among the samples that
holds no effect, so the data along it show the noise alone.
"""

import numpy as np
from scipy import fft

from copulatest._validation import Array
from copulatest.time_series.families import FAMILIES

_LEAST_VARIANCE = 1e-12  # of a kind's largest; a smaller one is rounding error


class Kinds:
    """The kinds of memory for samples at these time `steps`, with their starting `weights`.

    `u` is the tested regressor, after the rest of the model is projected out.
    """

    def __init__(self, steps: Array, u: Array) -> None:
        self.steps, lags = steps, np.arange(int(steps.max()) + 1)
        self._size = fft.next_fast_len(2 * len(lags), real=True)
        cycles = np.abs(self._waves(u[:, None])[0]).argmax() * len(lags) / self._size
        rows = [
            [self._spectrum(kind) for family in row for kind in family(lags, cycles)]
            for row in FAMILIES
        ]
        sizes = [len(row) for row in rows if row]
        self._spectra = np.array([spectrum for row in rows for spectrum in row])
        self.weights = 1 / np.repeat(sizes, sizes) / len(sizes)

    def variances(self, directions: Array) -> Array:
        """Return the variance of noise of each kind along each direction: (kinds, directions).

        That is d'Rd for the correlation matrix R. It is computed as the sum of the kind's spectrum
        times the periodogram of d, so that no n by n matrix is needed.
        """
        waves = self._waves(directions)
        variances = self._spectra @ (waves.real**2 + waves.imag**2).T
        return np.maximum(variances, _LEAST_VARIANCE * variances.max(axis=1, keepdims=True))

    def covariance(self, directions: Array, amounts: Array) -> Array:
        """Return the covariance between directions, for noise with these amounts of each kind."""
        waves = self._waves(directions)
        return ((waves * (amounts @ self._spectra)) @ waves.conj().T).real

    def _waves(self, directions: Array) -> Array:
        series = np.zeros((directions.shape[1], self._size))
        series[:, self.steps] = directions.T
        return fft.rfft(series)

    def _spectrum(self, correlations: Array) -> Array:
        """Return the one-sided spectrum of an autocorrelation function."""
        spectrum = 2 * (2 * fft.rfft(correlations, self._size).real - correlations[0]) / self._size
        spectrum[[0] if self._size % 2 else [0, -1]] /= 2  # 0 and Nyquist's frequency count once
        return spectrum


def fit_kinds(stand_ins: Array, variances: Array) -> tuple[Array, Array]:
    """Return each kind's log likelihood, and the effect's standard error under it.

    `stand_ins` has a row for each feature, whose values are taken to be independent and normal.
    `variances` has the effect's first. Each feature's scale is at its maximum likelihood, and both
    results are of the shape (features, kinds).
    """
    size = stand_ins.shape[1]
    log_scales = np.log(np.maximum(stand_ins**2 @ (1 / variances[:, 1:].T) / size, 1e-300))
    log_likelihoods = -(np.log(variances[:, 1:]).sum(axis=1) + size * log_scales) / 2
    return log_likelihoods, np.exp((log_scales + np.log(variances[:, 0])) / 2)
