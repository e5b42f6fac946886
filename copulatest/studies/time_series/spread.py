"""A sandwich correction for time series in which the rows that carry the effect are the noisy ones.

A short period or a skewed y puts most of the tested regressor u on a few rows. Slow cosines cannot
vary within those, so the stand-ins mostly show the noise of the others. With each row's variance w
and its mean square s^2 in the stand-ins, the effect's variance is too small by the *ratio*
sum(u^2 w) / sum(s^2 w).
"""

from typing import NamedTuple

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.studies.linear_model.sandwich import FITTED_EXACTLY

# The correction costs degrees of freedom, so it fades in between the two values of any of these:
_MISMATCH = 0.55, 0.7  # the share of u^2 that s^2 does not cover; a trend has 0.4
_MEAN_RATIO = 1.1, 1.3  # the mean over the features
_OWN_RATIO = 2.5, 3.5  # a feature's own log ratio, in standard errors


class Spread(NamedTuple):
    """Each feature's `ratio` with its degrees of freedom, and the standard error of its log."""

    ratio: Array
    df: Array
    error: Array

    def common_need(self, directions: Array) -> float:
        """Return how far the design or these features call for the correction, from 0 to 1."""
        mismatch = np.abs(np.subtract(*_row_shares(directions))).sum() / 2
        mean = self.ratio.sum() / max(len(self.ratio), 1)
        return float(
            max(np.interp(mismatch, _MISMATCH, [0, 1]), np.interp(mean, _MEAN_RATIO, [0, 1]))
        )

    def need(self, common: float) -> Array:
        """Return the same for each feature, which is at least the `common` need."""
        return np.maximum(common, np.interp(np.log(self.ratio) / self.error, _OWN_RATIO, [0, 1]))


def measure_spread(design: Design, order: Array, directions: Array, residuals: Array) -> Spread:
    """Measure it in features that share their gaps. `order` lists their rows in time order."""
    in_effect, in_stand_ins = (each[order] for each in _row_shares(directions))
    in_groups = 0 if design.flips_signs else 1 / design.groups.sizes[design.groups.codes]
    left = 1 - in_effect - (np.sum(design.nuisance**2, axis=1) + in_groups)[order]
    has_residual = left > FITTED_EXACTLY
    left = np.where(has_residual, left, np.inf)

    # Innovations show a row's variance far better than residuals that wander slowly.
    e = residuals[order]
    rho = np.sum(e[1:] * e[:-1], axis=0) / np.maximum(np.sum(e**2, axis=0), 1e-300)
    w = np.vstack([(1 - rho**2) * e[0] ** 2, (e[1:] - rho * e[:-1]) ** 2]) / left[:, None]
    w = w / np.maximum(w.sum(axis=0) / max(has_residual.sum(), 1), 1e-300) + 1e-12
    w[~has_residual] = 1

    # Satterthwaite: the numerator adds sum(u^4) to 1 / df. The stand-ins resolve as many stretches
    # of time as they are, and add the cross products within those, which noisy stretches enlarge.
    seen, size = in_stand_ins[:, None] * w, directions.shape[1] - 1
    stretches, total = np.add.reduceat(seen, np.arange(size) * len(order) // size), seen.sum(axis=0)
    crossed = (np.sum(stretches**2, axis=0) - np.sum(seen**2, axis=0)) / total**2
    df = 1 / np.clip(np.sum(in_effect**2 / left) + crossed, 1 / size, 1)
    error = max(np.sqrt(2) * np.linalg.norm(in_effect - in_stand_ins), 1e-9)
    return Spread(in_effect @ w / total, df, np.full(len(df), error))


def _row_shares(directions: Array) -> tuple[Array, Array]:
    return directions[:, 0] ** 2, np.mean(directions[:, 1:] ** 2, axis=1)
