"""A bootstrap of the t statistic of a time series whose noise is skewed."""

from itertools import cycle, islice

import numpy as np
from scipy.special import stdtrit

from copulatest._utils.validation import Array
from copulatest.inputs.groups import indicators
from copulatest.studies.linear_model.tails import t_tail

_DRAWS, _COLUMNS = 2000, 500  # which pool a million statistics
_MOST_PRODUCTS, _FEWEST_DRAWS = 4 * 10**10, 100  # so that a long record takes a few seconds
_RESOLVED = 50  # statistics beyond a value are enough to read its tail from
_KNOTS = 129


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
    If there are several sets of them, they take turns.
    """

    def __init__(self, directions: Array, shocks: Array) -> None:
        shocks, rng = shocks[:, :: 1 + shocks.shape[1] // _COLUMNS], np.random.default_rng(0)
        df, pooled = directions.shape[2] - 1, []
        affordable = _MOST_PRODUCTS // (directions[0].size * max(shocks.shape[1], _COLUMNS))
        for own in islice(cycle(directions), np.clip(affordable, _FEWEST_DRAWS, _DRAWS)):
            drawn = indicators(rng.integers(len(shocks), size=len(own)), len(shocks))
            z = (drawn @ own).T @ shocks
            pooled.append(z[0] / np.sqrt(np.maximum(np.mean(z[1:] ** 2, axis=0), 1e-300)))
        statistics = np.concatenate(pooled)
        # Equal tails lie beyond each of these values of Student's t and the bootstrap's beside it.
        self._student = -stdtrit(df, _RESOLVED / len(statistics)) * np.linspace(-1, 1, _KNOTS)
        below = t_tail(self._student, df, -1)
        self._bootstrap = {
            sign: np.maximum(np.quantile(sign * statistics, below), self._student)
            for sign in (1, -1)
        }
        # Further out, each goes on gaining on Student's as it did over the upper half of the knots.
        half = 3 * (_KNOTS - 1) // 4
        self._powers = {
            sign: max(np.log2(own[-1] / own[half]), 1) for sign, own in self._bootstrap.items()
        }

    def to_student(self, t: Array, signs: Array | int) -> Array:
        """Return the values of Student's t with as heavy a tail, upwards for the sign 1.

        t counts in that direction, and is never raised.
        """
        up, down = (
            _mapped(t, self._bootstrap[sign], self._student, 1 / self._powers[sign])
            for sign in (1, -1)
        )
        return np.minimum(t, np.where(np.greater(signs, 0), up, down))

    def from_student(self, t: Array, sign: int) -> Array:
        """Return the inverse of that."""
        return _mapped(t, self._student, self._bootstrap[sign], self._powers[sign])


def _mapped(t: Array, knots: Array, values: Array, power: float) -> Array:
    """Interpolate, and go on by a power law, lest all effects beyond the last knot look alike."""
    return np.interp(t, knots, values) * np.maximum(t / knots[-1], 1) ** power
