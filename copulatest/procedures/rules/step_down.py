"""The step-down rule that holds the chance of a large false discovery proportion."""

from dataclasses import dataclass

import numpy as np

from copulatest._utils.validation import Array
from copulatest.fdr.stepup import BEYOND_ROUNDING

_ROUNDING = 1 + 1e-12  # 0.29 * 100 is a little below 29 in floating point


@dataclass(frozen=True, eq=False)
class StepDownRule:
    """Rejects the k smallest p-values, as long as each is at most its rank's critical value.

    The critical values do not decrease, and hold P(FDP > `fdp`) at `alpha`.
    """

    fdp: float
    alpha: float
    critical_values: Array

    def reject(self, p: Array) -> Array:
        """Return the rejections of each family along the last axis."""
        ordered = np.sort(p, axis=-1)
        passed = np.logical_and.accumulate(ordered <= self.critical_values, axis=-1)
        return p <= np.max(ordered, axis=-1, where=passed, initial=-1.0, keepdims=True)


def whole_part(product: Array | float) -> Array:
    """Return the floor of a product of a decimal fraction and a count."""
    return np.floor(np.multiply(product, _ROUNDING)).astype(np.intp)


def too_many_false(fdp: float, m: int) -> Array:
    """Return, for k = 1..m rejections, the fewest false ones j that exceed `fdp`."""
    ranks = np.arange(1, m + 1)
    return np.minimum(whole_part(fdp * ranks) + 1, ranks)


def lehmann_romano(fdp: float, alpha: float, m: int) -> Array:
    """Return the critical values j alpha / (m - k + j), which need no null rows."""
    j = too_many_false(fdp, m)
    return j * alpha / (m - np.arange(1, m + 1) + j) * BEYOND_ROUNDING
