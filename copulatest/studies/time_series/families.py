"""The autocorrelation functions that a feature's noise may have, in named families.

A family takes the lags 0, 1, ... of the whole record, and the number of cycles that the tested
regressor makes in it. It yields a grid of autocorrelation functions, called *kinds of memory*. Only
their shapes matter, since each feature has a scale of its own.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from copulatest._utils.validation import Array

Family: TypeAlias = Callable[[Array, float], Iterator[Array]]

_WALK = 0.98  # the correlation between the two ends of a record, for what counts as a random walk
_FADES_WITHIN = 1 / 20  # of the record, a fading correlation falls by the factor e


def autoregressive(lags: Array, cycles: float) -> Iterator[Array]:
    """AR(1) noise, the usual model. It includes white noise and negative correlations."""
    return (rho**lags for rho in _rhos(lags, -0.6, -0.3, 0.15))


def smooth(lags: Array, cycles: float) -> Iterator[Array]:
    """AR(2) noise with a double root, like that of running means and filtered signals."""
    for rho in _rhos(lags, 0.5, -0.5, 0.3):
        yield (1 + lags * (1 - rho**2) / (1 + rho**2)) * rho**lags


def fading_under_white(lags: Array, cycles: float) -> Iterator[Array]:
    """AR(1) plus white noise, like an ocean's temperature under the weather.

    Its lag-one correlation is small, so an AR(1) model would miss most of its memory.
    """
    return _red_under_white(lags, fades=True)


def slow_under_white(lags: Array, cycles: float) -> Iterator[Array]:
    """The same with a memory that is so long that the record holds only a few of its swings."""
    return _red_under_white(lags, fades=False)


def cyclic(lags: Array, cycles: float) -> Iterator[Array]:
    """Damped cycles plus white noise. Without them, one cycle would inflate every variance."""
    for own in (5, 6.5, 8.5, 11, 14, 18):
        if own < len(lags) / 2:
            yield from _under_white(lags, own, [np.exp(-own / len(lags) / 2)], (10, 100))


def in_step_with_y(lags: Array, cycles: float) -> Iterator[Array]:
    """Cycles at the regressor's frequency, which pass for its effect as drift does for a trend.

    A regressor with under two cycles is covered by the slow families.
    """
    rhos = _rhos(lags, 0.5, 0, 0.4) if cycles >= 2 else np.empty(0)
    return _under_white(lags, cycles, rhos, (3, 10, 30, 100, 1000))


def long_memory(lags: Array, cycles: float) -> Iterator[Array]:
    """Fractionally integrated noise of the order d, whose correlations fade as a power of the lag.

    In under 80 steps it cannot be told from a real change that is curved, so it is left out.
    """
    for d in (0.1, 0.2, 0.3, 0.4, 0.45) if len(lags) >= 80 else ():
        yield np.cumprod(np.r_[1, (lags + d)[:-1] / (lags - d)[1:]])


def random_walk(lags: Array, cycles: float) -> Iterator[Array]:
    """A random walk, like a price. It also stands for AR(1) noise that is almost as slow."""
    yield _WALK ** (lags / len(lags))


def strong_walks_under_white(lags: Array, cycles: float) -> Iterator[Array]:
    """A random walk plus white noise, where the walk shows in the faster changes too."""
    return _walks_under_white(lags, (250, 600, 1500))


def faint_walks_under_white(lags: Array, cycles: float) -> Iterator[Array]:
    """The same where it shows only in the slowest changes, like the drift of an ageing sensor."""
    return _walks_under_white(lags, (40, 100))


def _walks_under_white(lags: Array, heights: Iterable[float]) -> Iterator[Array]:
    """A walk's height is the variance that it gives a fitted trend, over that from white noise."""
    (walk,), span = random_walk(lags, 0), len(lags)
    variance_of_trend = -np.log(_WALK) * span / 5
    for height in heights:
        if height < span**2 / 5:  # a higher one would be a pure walk
            yield height / variance_of_trend * walk + (lags == 0)


def _red_under_white(lags: Array, *, fades: bool) -> Iterator[Array]:
    # The grid runs down from the slowest, where a gap between its points would cost most.
    rhos = np.tanh(np.arange(_slowest(lags) - 0.35, 0.3, -0.4))
    is_fading = -1 / np.log(rhos) <= _FADES_WITHIN * len(lags)
    return _under_white(lags, 0, rhos[is_fading == fades], (1, 3, 10, 30, 100))


def _slowest(lags: Array) -> float:
    """Return artanh of the lag-one correlation of noise that fades over half of the record."""
    return float(np.arctanh(1 - 2 / len(lags)))


def _rhos(lags: Array, first: float, past_slowest: float, step: float) -> Array:
    """Return lag-one correlations that are evenly spaced in artanh, and end near the slowest."""
    return np.tanh(np.arange(first, _slowest(lags) + past_slowest, step))


def _under_white(
    lags: Array, cycles: float, rhos: Iterable[float], heights: Iterable[float]
) -> Iterator[Array]:
    """Yield white noise plus a damped wave, whose spectrum peaks about `heights` times above it."""
    wave = np.cos(2 * np.pi * cycles * lags / len(lags))
    for rho in rhos:
        damped = wave * rho**lags
        for variance in np.multiply(list(heights), (1 - rho) / (1 + rho)):
            yield (variance * damped + (lags == 0)) / (1 + variance)
