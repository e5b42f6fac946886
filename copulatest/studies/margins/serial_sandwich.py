"""The sandwich for time series, pooled over the features.

A feature's own ratio rests on the few rows that carry the effect, which leaves its test a handful
of degrees of freedom. But the features tell each other how noisy those rows are. So the ratios are
moderated as variances are (Smyth 2004).
"""

from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import chdtrc, fdtrc

from copulatest._utils.validation import Array
from copulatest.studies.margins.variance_prior import FLOOR, fit_prior, trend_basis
from copulatest.studies.time_series.mixture import Mixture
from copulatest.studies.time_series.spread import Spread, innovations, mismatch

# The correction costs degrees of freedom, so it fades in between the two values of any of these:
_MISMATCH = 0.55, 0.7  # the share of u^2 that s^2 does not cover; a trend has 0.4
_MEAN_RATIO = 1.1, 1.3  # the mean over the features
_OWN_RATIO = 2.5, 3.5  # a feature's own log ratio, in standard errors
_HARMLESS = 1.1  # a ratio that needs none, though in the test of a mean it can stand out
# A feature keeps its own ratio as the chance of one so high falls between these values.
_STANDS_OUT = 0.05, 0.005
# The prior must explain this share of highest ratios. Its df are lowered in such steps.
_HIGHEST, _STEP, _NEGLIGIBLE_DF = 0.01, 0.9, 0.1
_COMPARED = 200  # features are enough for a mean squared correlation

Corrected: TypeAlias = tuple[Array, Mixture]  # some features, and their mixture


class Sandwich(NamedTuple):
    """How far all features `need` the correction, from 0 to 1, and the prior of their ratios."""

    need: float
    prior_ratio: float
    prior_df: float

    @classmethod
    def learn(cls, spread: Spread, directions: Array, residuals: Array) -> Self:
        """Learn it from the `spread` of some features, and from `residuals` in time order."""
        m = len(spread.ratio)
        need = max(
            np.interp(mismatch(directions), _MISMATCH, [0, 1]),
            np.interp(spread.ratio.sum() / max(m, 1), _MEAN_RATIO, [0, 1]),
        )
        if m < 2:
            return cls(float(need), 1.0, 0.0)
        # The stand-ins see a part of the effect's rows, so a ratio varies less than a variance.
        own_df = np.maximum(spread.df, 2 / spread.error**2)
        ratio, df = fit_prior(spread.ratio[None], own_df, trend_basis(None, m), FLOOR)
        # Features that move together repeat each other's luck, and hold no more than a few would.
        held = spread.df.mean() * (_effective_number(residuals, m) - 1)
        return cls(
            float(need), ratio[0, 0], _with_long_tail(spread, ratio[0, 0], min(df.item(), held))
        )

    def corrected(self, mixture: Mixture, spread: Spread) -> Corrected:
        """Return the features that need the correction, and their mixture with it."""
        own_needs = np.interp(np.log(spread.ratio) / spread.error, _OWN_RATIO, [0, 1])
        own_needs *= spread.ratio > _HARMLESS
        needs = np.maximum(self.need, own_needs)
        ratio, df = self._moderated(spread)
        rows = np.flatnonzero(needs)
        some, need = mixture.take(rows), needs[rows]
        df = 1 / ((1 - need) / some.df + need / np.minimum(some.df, df[rows]))
        factors = ratio[rows] ** (need / 2)
        return rows, some._replace(errors=some.errors * factors[:, None], df=df)

    def _moderated(self, spread: Spread) -> tuple[Array, Array]:
        """Return each feature's posterior ratio, and the degrees of freedom of its variance."""
        chances = chdtrc(spread.df, spread.df * spread.ratio / self.prior_ratio)
        belongs = np.interp(np.log(chances + 1e-300), np.log(_STANDS_OUT[::-1]), [0, 1])
        df = spread.df + self.prior_df
        shrunk = (spread.df * spread.ratio + self.prior_df * self.prior_ratio) / df
        ratio = belongs * shrunk + (1 - belongs) * spread.ratio
        # A feature's own ratio divides the rows' squares out of the stand-ins' variance.
        inverse_df = (
            belongs * (1 / df + spread.squared) + (1 - belongs) / spread.df + spread.crossed
        )
        return ratio, 1 / np.minimum(inverse_df, 1)


def _with_long_tail(spread: Spread, ratio: float, df: float) -> float:
    """Lower the prior's degrees of freedom until it explains the highest ratios too.

    Smyth's fit hardly notices if a tenth of the features are far noisier. Those whose own ratio is
    low by chance would then be shrunk to that of the quiet ones.
    """
    expected = _HIGHEST * len(spread.ratio)
    while df > _NEGLIGIBLE_DF:
        n_beyond = np.sum(fdtrc(spread.df, df, spread.ratio / ratio) < _HIGHEST)
        if n_beyond <= expected + np.sqrt(expected):
            break
        df *= _STEP
    return df


def _effective_number(residuals: Array, m: int) -> float:
    """Return how many independent features would tell as much of a variance as m such ones do.

    The squares of two normal shocks have the square of their correlation, of which a sample shows
    about 1 / n by chance.
    """
    shocks = innovations(residuals[:, :: 1 + residuals.shape[1] // _COMPARED])
    (n, k), shocks = shocks.shape, shocks / np.linalg.norm(shocks, axis=0)
    if k < 2:
        return 1.0
    shared = np.mean((shocks.T @ shocks)[np.triu_indices(k, 1)] ** 2)
    return float(m / (1 + (m - 1) * max(n * shared - 1, 0) / (n - 1)))
