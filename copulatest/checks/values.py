"""Values that are probably not on the scale that a test needs."""

import numpy as np

from copulatest._validation import Array
from copulatest._warnings import warn

_FEWEST_WITH_ZEROS = 0.005  # of the features
_LOG_GAP = 2  # standard deviations of all other values, between 0 and the lowest of them
_RAW_GAP = 1000  # no count and no logarithm starts so high
_MOST_AT_LOWEST = 0.1  # of a sample's other values; in sparse counts most of them stem from a 1


def doubt_zeros(panel: Array) -> None:
    """Warn of zeros that lie far below all other values. Those of counts have neighbours."""
    zeros, positive = panel == 0, panel > 0
    mixed = zeros.any(axis=0) & positive.any(axis=0)
    if np.any(panel < 0) or mixed.sum() < max(_FEWEST_WITH_ZEROS * len(mixed), 2):
        return
    values = panel[positive]
    logarithms = values.max() < _RAW_GAP and values.min() > _LOG_GAP * values.std()
    if not (values.min() >= _RAW_GAP or (logarithms and np.any(values % 1))):
        return
    lowest = np.min(panel, axis=1, where=positive, initial=np.inf, keepdims=True)
    at_lowest = panel == lowest
    # The lowest of a sample's many values is a tie only if they are discrete.
    if (
        at_lowest.sum() - at_lowest.any(axis=1).sum() > _MOST_AT_LOWEST * len(values)
        or np.ptp(values) == 0
    ):
        return
    warn(
        "zeros",
        f"{zeros.mean():.1%} of the values are 0, and the lowest other is about "
        f"{values.min():.3g}, so the zeros look like missing values. They are tested as "
        "measurements, which gives false discoveries. If 0 means not seen, replace it by NaN: "
        "numpy.where(X == 0, numpy.nan, X), or X.replace(0, numpy.nan) for a frame.",
    )
