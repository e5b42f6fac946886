"""A bootstrap of the t statistic of a time series whose noise is skewed."""

import numpy as np
from scipy.special import stdtrit

from copulatest._utils.validation import Array
from copulatest.inputs.groups import indicators
from copulatest.studies.linear_model.tails import share_beyond

_DRAWS, _COLUMNS = 2000, 500  # which pool a million statistics
_MOST_PRODUCTS, _FEWEST_DRAWS = 4 * 10**10, 100  # so that a long record takes a few seconds


def shocks(residuals: Array, present: Array, steps: Array) -> tuple[Array, Array]:
    """Return the innovations of an AR(1) fit to each column, centred and scaled to length 1.

    They are nearly independent, so they can be resampled. The mask says where a residual and the
    one before it were both present. The `residuals` must have length 1 too.
    """
    order = np.argsort(steps)
    earlier, later = residuals[order[:-1]], residuals[order[1:]]
    both = present[order[:-1]] & present[order[1:]]
    new = (later - earlier * np.sum(earlier * later, axis=0)) * both
    new -= both * new.sum(axis=0) / np.maximum(both.sum(axis=0), 1)
    kept = (lengths := np.linalg.norm(new, axis=0)) > 1e-9
    return new[:, kept] / lengths[kept], both[:, kept]


class SkewedTails:
    """The bootstrap law of t, pooled over the features, for `shocks` drawn with replacement.

    t is the projection on the first of the `directions`, over the root mean square of the others.
    """

    def __init__(self, directions: Array, shocks: Array) -> None:
        shocks, rng = shocks[:, :: 1 + shocks.shape[1] // _COLUMNS], np.random.default_rng(0)
        self.df, pooled = directions.shape[1] - 1, []
        affordable = _MOST_PRODUCTS // (directions.size * max(shocks.shape[1], _COLUMNS))
        for _ in range(np.clip(affordable, _FEWEST_DRAWS, _DRAWS)):
            drawn = indicators(rng.integers(len(shocks), size=len(directions)), len(shocks))
            z = (drawn @ directions).T @ shocks
            pooled.append(z[0] / np.sqrt(np.maximum(np.mean(z[1:] ** 2, axis=0), 1e-300)))
        self.pooled = np.sort(np.concatenate(pooled))

    def __call__(self, tails: Array, signs: Array | int) -> Array:
        """Turn one-sided p-values for normal noise into bootstrap ones, where those are larger."""
        t = -signs * stdtrit(self.df, np.clip(tails, 1e-100, 1 - 1e-12))
        return np.maximum(tails, share_beyond(self.pooled, t, signs))
