"""The correction of p-values that the null rows show to be too small.

The step-up test needs only the sum of the nulls' cdfs, and the null p-values, pooled over all rows
and columns, estimate it. So p becomes max(p, (1 + #{null p-values <= p}) / (1 + their number)).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from copulatest._utils.validation import Array
from copulatest.procedures.calibration.pooled import read_cdf


@dataclass(frozen=True, eq=False)
class Correction:
    """The pooled cdf at the upper edge of each bin, and the error rate that called for it.

    `by_class` says that the rate showed in rows which keep the classes' variances apart. Unless the
    excess `is_clear`, the correction is only a precaution.
    """

    cdf: Array
    plain_rate: float
    by_class: bool = False
    is_clear: bool = True

    def __call__(self, p: Array) -> Array:
        """Return the corrected p-values. NaN stays NaN."""
        return np.maximum(p, read_cdf(self.cdf, p))

    def warning(self, q: float, remedy: str) -> str:
        """Say what was found at level q, what was done, and what would be better."""
        if self.by_class:
            remedy = (
                "test='t' for events or counts, whose mean sets their spread; else a "
                "transformation that evens out the classes' variances, or more samples"
            )
        return (
            f"The p-values are too liberal: on the null rows the plain step-up test has an FDR of "
            f"{self.plain_rate:.3f} at q={q}. They were corrected by the pooled null p-values. "
            f"Better is {remedy}."
        )


def strongest(corrections: Iterable[Correction | None]) -> Correction | None:
    """Return the correction that satisfies every kind of null rows, if any calls for one."""
    if not (needed := [each for each in corrections if each]):
        return None
    cdf = reduce(np.maximum, [each.cdf for each in needed])  # one alone is not copied
    return replace(max(needed, key=lambda each: (each.is_clear, each.plain_rate)), cdf=cdf)
