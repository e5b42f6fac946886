"""The law of an effect's estimate, averaged over the kinds of memory."""

from typing import NamedTuple, Self

import numpy as np

from copulatest._validation import Array
from copulatest.linear_model.tails import t_tail, tabulated_tail
from copulatest.time_series.stand_ins import MOST_STAND_INS

_TABLE_ENDS = 1e-5  # the table of tails is too rough for smaller p-values
# A few features with hidden memory hardly matter among many discoveries, but ruin a short list. So
# only p-values below this one must also hold under the wary prior, which expects such features.
_WARY_BELOW = 0.001
_BISECTIONS = 16  # which find the end of an interval to four digits


class Mixture(NamedTuple):
    """With the probability `chances[j, g]`, estimate j is `errors[j, g]` times Student's t.

    `wary` holds the probabilities under the wary prior, and `df` each feature's degrees of freedom.
    """

    chances: Array
    wary: Array
    errors: Array
    df: Array

    @property
    def typical_error(self) -> Array:
        """Each feature's geometric mean of the standard errors."""
        return typical_error(self.chances, self.errors)

    def take(self, features: Array) -> Self:
        """Return the mixture of some features."""
        return type(self)(*(each[features] for each in self))

    def put(self, features: Array, other: Self) -> None:
        """Overwrite some features."""
        for own, new in zip(self, other, strict=True):
            own[features] = new

    def tail(self, z: Array, least_df: int) -> Array:
        """Return the probability of an estimate above z. No `df` is below `least_df`."""
        tails = self.rough_tail(z, least_df)
        far = self.take(is_far := tails < _TABLE_ENDS)
        tails[is_far] = far._mixed(t_tail(z[is_far, None] / far.errors, far.df[:, None], 1))
        return tails

    def rough_tail(self, z: Array, least_df: int) -> Array:
        """Return the same from a table, which is faster."""
        span = least_df, MOST_STAND_INS
        tails = tabulated_tail(z[:, None] / self.errors, self.df[:, None], 1, span)
        return np.minimum(self._mixed(tails), 1)

    def quantile(self, tail: float, least_df: int) -> Array:
        """Return the estimate that leaves this upper tail."""
        low, high = np.log(self.errors.min(axis=1)), np.log(self.errors.max(axis=1) / tail)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            too_low = self.rough_tail(np.exp(middle), least_df) > tail
            low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
        return np.exp((low + high) / 2)

    def _mixed(self, tails: Array) -> Array:
        usual, wary = (np.einsum("jg,jg->j", each, tails) for each in (self.chances, self.wary))
        return np.maximum(usual, wary / (1 + wary / _WARY_BELOW))


def typical_error(chances: Array, errors: Array) -> Array:
    """Return each row's geometric mean of the standard errors."""
    return np.exp(np.sum(chances * np.log(errors), axis=1))
