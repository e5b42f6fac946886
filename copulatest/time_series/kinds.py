"""Kinds of memory, each an autocorrelation, and how likely each is for a feature."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import fft

from copulatest._validation import Array

# Each family is a grid over artanh(rho): its first value, where it ends beside the slowest noise
# that the record can show, and its step.
_PLAIN, _UNDER_WHITE, _SMOOTH = (-0.6, -0.3, 0.15), (0.3, -0.35, 0.4), (0.5, -0.5, 0.3)
# Stand-ins cannot tell a random walk from its neighbours, whose trends are far smaller. So one kind
# that is all but a random walk stands for them all. It keeps this much over the whole record.
_WALK = 0.98
# Under white noise it gives a trend so many times that noise's variance. Fainter walks cannot be
# told from a real change that is not straight.
_WALK_HEIGHTS = 40, 100, 250, 600, 1500
_HEIGHTS = 1, 3, 10, 30, 100  # of slow noise above white noise, at the lowest frequency
_LONG = 0.1, 0.2, 0.3, 0.4, 0.45  # orders d of fractional noise, whose memory fades as a power
_LONG_RECORD = 80  # steps; in fewer, a real change that is not straight passes for such noise
_SHARPNESS = 0.5, 0, 0.4  # of a peak, as a grid like those above
_PEAKS = 3, 10, 30, 100, 1000  # twice its height above white noise
_FEWEST_CYCLES = 2  # in the record; a slower pace is that of slow noise
# Without kinds of their own, other cycles would pass for noise at all paces and hide every effect.
# They come so many times in the record.
_CYCLES, _CYCLE_PEAKS = (5, 6.5, 8.5, 11, 14, 18), (10, 100)
_LEAST_VARIANCE = 1e-12  # of a kind's highest, below which rounding decides


class Kinds:
    """The kinds of memory of a record whose samples lie at these steps.

    Noise that swings at the pace of the effect's direction `u` passes for an effect, just as slow
    noise passes for a trend. So if u has such a pace, some kinds have a peak there.
    """

    def __init__(self, steps: Array, u: Array) -> None:
        self.steps, span = steps, int(steps.max()) + 1
        self._size = fft.next_fast_len(2 * span, real=True)
        top, lags = np.arctanh(1 - 2 / span), np.arange(span)

        def grid(first: float, end: float, step: float) -> Array:
            return np.tanh(np.arange(first, top + end, step))

        white = self._spectrum(1.0 * (lags == 0))

        def under_white(
            cycles: float, rhos: Iterable[float], heights: Sequence[int]
        ) -> list[Array]:
            spectra, wave = [], np.cos(2 * np.pi * cycles * lags / span)
            for rho in rhos:
                slow, weights = self._spectrum(wave * rho**lags), np.multiply(heights, 1 - rho)
                spectra += [(w * slow + white) / (1 + w) for w in weights / (1 + rho)]
            return spectra

        plain = [self._spectrum(rho**lags) for rho in grid(*_PLAIN)]
        smooth = [
            self._spectrum((1 + lags * (1 - rho**2) / (1 + rho**2)) * rho**lags)
            for rho in grid(*_SMOOTH)
        ]
        lowest, end, step = _UNDER_WHITE  # from its end, so that no record has a wider gap there
        slow = under_white(0, np.tanh(np.arange(top + end, lowest, -step)), _HEIGHTS)
        cyclic = [
            spectrum
            for cycles in _CYCLES
            if cycles < span / 2
            for spectrum in under_white(cycles, [np.exp(-cycles / span / 2)], _CYCLE_PEAKS)
        ]
        walk = self._spectrum(_WALK ** (lags / span))
        of_trend = -np.log(_WALK) * span / 5  # the variance that this walk gives a trend
        walks = [(h / of_trend) * walk + white for h in _WALK_HEIGHTS if h < span**2 / 5]
        families = [plain + cyclic, slow + smooth + walks, [walk]]
        if span >= _LONG_RECORD:
            ratios = ((lags + d)[:-1] / (lags - d)[1:] for d in _LONG)
            families.append([self._spectrum(np.cumprod(np.r_[1, each])) for each in ratios])
        cycles = np.abs(self._waves(u[:, None])[0]).argmax() * span / self._size
        if cycles >= _FEWEST_CYCLES:
            families.append(under_white(cycles, grid(*_SHARPNESS), _PEAKS))
        self._spectra, sizes = np.vstack(families), list(map(len, families))
        self.weights = 1 / np.repeat(sizes, sizes) / len(families)

    def variances(self, directions: Array) -> Array:
        """Return the variance of noise of each kind along each direction: (kinds, directions).

        That is the autocorrelation times the direction's lagged sums of products. In frequencies,
        it is the kind's spectrum times the direction's power.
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
        """Return what each frequency of a one-sided transform adds to a variance."""
        spectrum = 2 * (2 * fft.rfft(correlations, self._size).real - correlations[0]) / self._size
        spectrum[[0] if self._size % 2 else [0, -1]] /= 2  # these have no mirror image
        return spectrum


def fit_kinds(stand_ins: Array, variances: Array) -> tuple[Array, Array]:
    """Return each kind's log likelihood, and the effect's standard error under it.

    `stand_ins` has a row for each feature. Both results are of the shape (features, kinds).
    """
    size = stand_ins.shape[1]
    log_scales = np.log(np.maximum(stand_ins**2 @ (1 / variances[:, 1:].T) / size, 1e-300))
    log_likelihoods = -(np.log(variances[:, 1:]).sum(axis=1) + size * log_scales) / 2
    return log_likelihoods, np.exp((log_scales + np.log(variances[:, 0])) / 2)
