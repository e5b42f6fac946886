"""The law of an effect's estimate, averaged over the kinds of memory."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from copulatest._utils.validation import Array
from copulatest.studies.linear_model.tails import t_tail, tabulated_tail
from copulatest.studies.time_series.stand_ins import MOST_STAND_INS

_TABLE_ENDS = 1e-5  # the table of tails is too rough for smaller p-values
# A few features with hidden memory hardly matter among many discoveries, but ruin a short list. So
# only p-values below this one must also hold under the wary prior, which expects such features.
_WARY_BELOW = 0.001
_DIGITS, _MOST_STEPS = 1e-4, 40  # for the end of an interval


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
        return np.exp(np.vecdot(self.chances, np.log(self.errors)))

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
        """Return the estimate that leaves this upper tail.

        The tail's normal quantile is almost proportional to the estimate. So secants of their
        logarithms mostly end after three steps. One that leaves the bracket is a bisection instead.
        """
        low, high = np.log(self.errors.min(axis=1)), np.log(self.errors.max(axis=1) / tail)
        found, some, rows = np.log(-ndtri(tail) * self.typical_error), self, np.arange(len(low))
        x, last_x, last_miss = found.copy(), np.nan * low, np.nan * low
        for _ in range(_MOST_STEPS):
            with np.errstate(divide="ignore", invalid="ignore"):
                miss = np.log(ndtri(some.rough_tail(np.exp(x), least_df)) / ndtri(tail))
                slope = np.nan_to_num((miss - last_miss) / (x - last_x), nan=1)
                low, high = np.where(miss < 0, x, low), np.where(miss < 0, high, x)
                new = x - miss / slope
            found[rows] = new = np.where((low <= new) & (new <= high), new, (low + high) / 2)
            if not (going := np.abs(new - x) > _DIGITS).any():
                break
            some, rows = some if going.all() else some.take(going), rows[going]
            x, last_x, last_miss, low, high = np.array([new, x, miss, low, high])[:, going]
        return np.exp(found)

    def _mixed(self, tails: Array) -> Array:
        usual, wary = (np.einsum("jg,jg->j", each, tails) for each in (self.chances, self.wary))
        return np.maximum(usual, wary / (1 + wary / _WARY_BELOW))
