"""Time series in which nothing is real. Each draws X, y, the times and any further arguments.

Simulated ones have 300 features that share a factor with the same memory as their own noise.
"""

from functools import cache, partial

import numpy as np
from scipy.signal import fftconvolve, lfilter

from tests.simulations import datasets

M, BURN_IN = 300, 300


def shocks(n, rng, shared=0.3, law="standard_normal"):
    own, common = (getattr(rng, law)(size=(n, m)) for m in (M, 1))
    mean = law == "standard_exponential"
    return np.sqrt(1 - shared) * (own - mean) + np.sqrt(shared) * (common - mean)


def autoregressive(values, rho):
    """Filter each column, with a rho of its own if there are several, and drop the first steps."""
    values = values.copy()
    for step in range(1, len(values)):
        values[step] += rho * values[step - 1]
    return (values * np.sqrt(1 - np.square(rho)))[BURN_IN:]


def red(n, rho, rng, **options):
    return autoregressive(shocks(n + BURN_IN, rng, **options), rho)


def index(n, rho, rng):
    return autoregressive(rng.normal(size=n + BURN_IN), rho)


def trend(X):
    return X, np.arange(len(X)) + 0.0, np.arange(len(X)), {}


def against(X, y, **design):
    return X, y, np.arange(len(X)), design


@cache
def runs():
    return datasets.climate()["temperature"].reshape(4, 110, -1) / 100


def climate(n, rng):
    """Two runs have the same forcing, so their difference has no trend."""
    first, second = runs()[rng.permutation(4)[:2], (start := rng.integers(111 - n)) : start + n]
    return (first - second)[:, rng.permutation(2048)[:M]]


def long_memory(n, d, rng):
    lags = np.arange(1, 8 * n)
    weights = np.r_[1, np.cumprod((lags - 1 + d) / lags)]
    return fftconvolve(shocks(9 * n - 1, rng), weights[:, None], "valid", axes=0)


def walks(n, rng, shared=0.3):
    return shocks(n, rng, shared).cumsum(axis=0)


def three_factors(n, rng):
    return shocks(n, rng, 0) + rng.normal(size=(n, 3)) @ rng.normal(size=(3, M))


def few_slow(rng):
    return trend(shocks(120, rng) + 0.6 * red(120, 0.97, rng) * (np.arange(M) < 15))


def overlapping(rng):
    return against(lfilter(np.ones(12), 1, shocks(252, rng), axis=0)[12:], None)


def with_gaps(kind, rng, X=None):
    X, steps = red(120, rng.uniform(0, 0.7, M), rng) if X is None else X, np.arange(120)[:, None]
    lost = rng.random(X.shape) < (0.03 if kind == "few" else 0.15)
    if kind == "spans":
        m = X.shape[1]
        lost = (steps < rng.integers(50, size=m)) | (steps > rng.integers(70, 120, m))
    return trend(np.where(lost, np.nan, X))


def cycle(n, period, rng):
    poles = [1, -2 * 0.9 * np.cos(2 * np.pi / period), 0.81]
    return lfilter([1], poles, shocks(n + BURN_IN, rng), axis=0)[BURN_IN:]


def regimes(rng):
    levels = shocks(120, rng)[np.cumsum(rng.random((120, M)) < 0.1, axis=0), np.arange(M)]
    return trend(levels + shocks(120, rng))


def volatile(rng):
    market = rng.normal(0.2, 1, 240)
    X = np.exp(0.5 * index(240, 0.95, rng))[:, None] * red(240, 0.2, rng) + market[:, None]
    return against(X, None, covariates=market)


def winters(rng):
    months = np.flatnonzero(np.arange(360) % 12 < 3)
    return red(360, 0.8, rng)[months], index(360, 0.9, rng)[months], months, {}


def noisy_period(rows, factor, rng, rho=0, share=1):
    """In the last of 250 rows, this share of the features is noisier."""
    X, late = red(250, rho, rng), np.arange(250) >= 250 - rows
    return against(X * np.where(np.outer(late, np.arange(M) < share * M), factor, 1), 1 * late)


def follows_volatility(rng):
    volatility = np.exp(0.6 * index(250, 0.9, rng))
    return against(volatility[:, None] * shocks(250, rng), volatility)


def three_days(rng):
    return against(rng.standard_t(4, (250, M)), 1 * (np.abs(np.arange(250) - 100) < 2))


def crisis(rng):
    """Random signs leave the volatility of real returns, and no mean. Each portfolio comes once."""
    returns, dates = datasets.portfolios()
    signs = rng.choice([-1, 1], (len(returns), 1))
    return against(signs * returns, 1 * (dates.astype("M8[Y]") == np.datetime64("2008")))


def noisy_start(rng):
    early = np.outer(np.arange(120) < 15, np.arange(M) < 30)
    return trend(red(120, 0.3, rng) * np.where(early, 5, 1))


def predicted(rng, rho=0.995, correlation=-0.95, n=300):
    """Returns whose common shock moves the next value of a persistent predictor."""
    news = rng.normal(size=n + BURN_IN + 1)
    X = correlation * news[-n:, None] + np.sqrt(1 - correlation**2) * rng.normal(size=(n, M))
    return against(X, autoregressive(news, rho)[:-1])


def campaigns(number, days, rng, white=0, offsets=0):
    """Some days of each year, of noise that fades in 100 days, or else with an offset a year."""
    time = (365 * np.arange(number)[:, None] + np.arange(days)).ravel()
    X = shocks(len(time), rng)
    for row, rho in enumerate(np.exp(-np.diff(time) / 100) * (not offsets), 1):
        X[row] = rho * X[row - 1] + np.sqrt(1 - rho**2) * X[row]
    X += white * rng.normal(size=X.shape) + offsets * np.repeat(shocks(number, rng), days, axis=0)
    return X, time + 0.0, time, {}


def rain(rng):
    """The springs' rain over Australia, on an index whose years are shuffled."""
    X, nino = datasets.spring_rain()
    return against(X, rng.permutation(nino))


skewed = partial(red, law="standard_exponential")
GUIDING = {
    "Climate runs, a trend over 30 years": lambda rng: trend(climate(30, rng)),
    "Climate runs, a trend over 60 years": lambda rng: trend(climate(60, rng)),
    "Climate runs, two periods of 30 years": lambda rng: against(
        climate(60, rng), np.arange(60) // 30
    ),
    "No memory, a trend over 40": lambda rng: trend(shocks(40, rng)),
    "ρ from 0 to 0.7, a trend over 40": lambda rng: trend(red(40, rng.uniform(0, 0.7, M), rng)),
    "ρ = 0.9 in X and y, 240 steps": lambda rng: against(red(240, 0.9, rng), index(240, 0.9, rng)),
    "Slow under white noise, a trend over 240": lambda rng: trend(
        0.5 * red(240, 0.95, rng) + shocks(240, rng)
    ),
    "Long memory, a trend over 120": lambda rng: trend(long_memory(120, 0.3, rng)),
    "The mean of 240 overlapping sums of 12": overlapping,
    "Two random walks of 100": lambda rng: against(walks(100, rng), rng.normal(size=100).cumsum()),
    "A cycle of about 20 steps, in blocks of 10": lambda rng: against(
        cycle(200, 20, rng), np.arange(200) // 10 % 2
    ),
    "Climate runs, a trend over 40 years": lambda rng: trend(climate(40, rng)),
    "A slow common factor": lambda rng: trend(shocks(60, rng, 0) + index(60, 0.8, rng)[:, None]),
    "A faint, slower common factor": lambda rng: trend(
        shocks(60, rng, 0) + 0.5 * index(60, 0.9, rng)[:, None]
    ),
    "A fast common factor over slow noise": lambda rng: trend(
        0.5 * red(60, 0.9, rng, shared=0) + rng.normal(size=(60, 1))
    ),
    "Slow noise in a twentieth of the features": few_slow,
    "Random walks, a trend over 100": lambda rng: trend(walks(100, rng)),
    "Random walks that share 90 %, a trend over 100": lambda rng: trend(walks(100, rng, 0.9)),
    "ρ = 0.9 with 90 % shared, a trend over 60": lambda rng: trend(red(60, 0.9, rng, shared=0.9)),
    "Random walks under white noise, a trend over 100": lambda rng: trend(
        0.3 * walks(100, rng) + shocks(100, rng)
    ),
    "Faint random walks under white noise, a trend over 100": lambda rng: trend(
        0.07 * walks(100, rng) + shocks(100, rng)
    ),
    "One random walk that all share": lambda rng: trend(
        walks(100, rng, 1) + 2 * shocks(100, rng, 0)
    ),
    "Random walks that share 90 %, and start and end at random": lambda rng: with_gaps(
        "spans", rng, walks(120, rng, 0.9)
    ),
    "The mean of long memory": lambda rng: against(long_memory(120, 0.3, rng), None),
    "Winters only": winters,
    "An intercept under changing volatility": volatile,
    "Shifts between regimes": regimes,
    "A cycle of about 5 steps, a trend over 80": lambda rng: trend(cycle(80, 5, rng)),
    "A cycle of about 48 steps in X and y, 480 steps": lambda rng: against(
        cycle(480, 48, rng), cycle(480, 48, rng)[:, 0]
    ),
    "A cycle of about 4 steps in X and y, 60 steps": lambda rng: against(
        cycle(60, 4, rng), cycle(60, 4, rng)[:, 0]
    ),
}
OTHERS = {
    "3 % missing at random": partial(with_gaps, "few"),
    "Random walks that share 90 %, with 3 % missing": lambda rng: with_gaps(
        "few", rng, walks(120, rng, 0.9)
    ),
    "15 % missing at random": partial(with_gaps, "random"),
    "Series that start and end at random": partial(with_gaps, "spans"),
    "The mean of skewed noise": lambda rng: against(skewed(120, 0.4, rng), None),
    "Ten events in skewed noise": lambda rng: against(
        skewed(120, 0.4, rng), 1 * (rng.permutation(120) < 10)
    ),
    "Running means of 5, a trend over 60": lambda rng: trend(
        lfilter(np.ones(5), 1, shocks(65, rng, 0.6), axis=0)[5:]
    ),
    "Drifting levels, two periods of 50": lambda rng: against(
        0.3 * walks(100, rng, 0.6) + shocks(100, rng, 0.6), np.arange(100) // 50
    ),
    "Three factors with ρ = 0.5, against an index with ρ = 0.8": lambda rng: against(
        autoregressive(three_factors(80 + BURN_IN, rng), 0.5), index(80, 0.8, rng)
    ),
    "Noise that makes up for itself, a trend over 50": lambda rng: trend(
        lfilter([1, -0.6], 1, shocks(51, rng, 0.6), axis=0)[1:]
    ),
    "The mean of Laplace noise with 70 % shared": lambda rng: against(
        red(200, 0.3, rng, shared=0.7, law="laplace"), None
    ),
    "Four campaigns of 25 days": partial(campaigns, 4, 25),
    "Four campaigns, under white noise": partial(campaigns, 4, 25, white=0.5),
    "Four campaigns, each with an offset": partial(campaigns, 4, 25, offsets=0.5),
}
UNEQUAL_SPREAD = {
    "Spring rain on a shuffled index": rain,
    "The last 5 of 250 rows, three times as noisy in a tenth": partial(
        noisy_period, 5, 3, share=0.1
    ),
    "The last 20 of 250 rows, three times as noisy": partial(noisy_period, 20, 3),
    "The same with ρ = 0.5": partial(noisy_period, 20, 3, rho=0.5),
    "The last 60 of 250 rows, three times as noisy": partial(noisy_period, 60, 3),
    "The same in a tenth of the features": partial(noisy_period, 60, 3, share=0.1),
    "The last 5 of 250 rows, twice as noisy": partial(noisy_period, 5, 2),
    "The last 20 of 250 rows, equally noisy": partial(noisy_period, 20, 1),
    "Three days of heavy-tailed noise": three_days,
    "y is the volatility": follows_volatility,
    "Real returns with random signs, and 2008": crisis,
    "A noisy start in a tenth of the features, a trend over 120": noisy_start,
}
ONE_SIDED = {"A persistent predictor of returns, one side": predicted}
SERIES = GUIDING | OTHERS | UNEQUAL_SPREAD | ONE_SIDED
