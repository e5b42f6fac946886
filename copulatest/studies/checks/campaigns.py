"""A record of a few short campaigns, which shows little of how the noise changes between them."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.groups import Groups
from copulatest.studies.time_series.stand_ins import LONG_GAP

_FEW = 3, 8  # campaigns; two are the periods that a user means to compare
_SOME_MEMORY = 0.15  # the mean lag-one correlation


def doubt_campaigns(steps: Array, u: Array, residuals: Array) -> None:
    """Warn if the effect lies between a few campaigns that are far apart, and noise has memory.

    The rows are in time order, and the columns have length 1. `u` is the tested regressor, or that
    of each feature.
    """
    gaps = np.diff(steps)
    is_long = gaps >= LONG_GAP
    n_campaigns = 1 + int(is_long.sum())
    if not _FEW[0] <= n_campaigns <= _FEW[1] or 2 * gaps[is_long].sum() < gaps.sum():
        return
    within = np.sum(Groups(np.r_[0, np.cumsum(is_long)]).centre(u) ** 2) / u.shape[1]
    memory = np.sum(residuals[1:] * residuals[:-1]) / max(residuals.shape[1], 1)
    if within < 1 / 2 and memory > _SOME_MEMORY:
        warn(
            "few campaigns",
            f"The record has only {n_campaigns} campaigns, so a drift between them can pass for "
            "an effect. To be safe, average X and y over each campaign, and test those means "
            "without time.",
        )
