"""How small a p-value the assignments allow, for the design and for each feature."""

from functools import cached_property, partial

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.assignments import count_assignments, count_own_assignments
from copulatest.inputs.design import Design
from copulatest.inputs.features import Features

# With fewer, the chance that some feature has the most extreme assignment is above 1 in 1,000.
# Then an exact fit may be luck, and a permutation p-value cannot find one effect alone.
_ASSIGNMENTS_PER_FEATURE = 1000
_USUAL_LEVEL = 0.05
# Up to this share or number of features may have too few values, before all lose their margins.
_STRAY_SHARE, _STRAY_NUMBER = 0.01, 20
_LIKELY_FINDS = 0.01  # a share of strong effects on which a study can count


class Resolution:
    """The assignments of a design, and those that each feature has with its own samples."""

    def __init__(self, features: Features, design: Design, tail_sign: int) -> None:
        self.features, self.design, self.n_tails = features, design, 1 if tail_sign else 2
        self.n_assignments = count_assignments(design)

    @cached_property
    def own(self) -> Array:
        """Each feature's number of assignments."""
        counts = np.full(self.features.shape[1], float(self.n_assignments))
        if (columns := self.features.with_gaps()).size:
            count = partial(_count_own, self.design)
            counts[columns] = np.concatenate(self.features.map(count, columns))
        return counts

    @property
    def design_suffices(self) -> bool:
        """Whether a feature that has all its values can be found alone, with room to spare."""
        return self.n_assignments >= _ASSIGNMENTS_PER_FEATURE * self.features.shape[1]

    @property
    def suffices(self) -> bool:
        """Whether the design does, and hardly a feature has too few values to be found alone."""
        if not self.design_suffices:
            return False
        m = self.features.shape[1]
        short = (self.own > 2) & (self.n_tails / self.own > _USUAL_LEVEL / m)
        return bool(short.sum() <= np.clip(_STRAY_SHARE * m, 1, _STRAY_NUMBER))

    def doubt_lowest_pvalues(self, testable: Array, remedy: str) -> None:
        """Warn of permutation p-values that cannot be significant unless many others are."""
        lowest = np.minimum(self.n_tails / self.own[testable], 1)
        m = max(len(lowest), 1)
        if (short := lowest > _USUAL_LEVEL * max(1 / m, _LIKELY_FINDS)).any():
            warn(
                "few values",
                f"{short.sum()} of {m} features have so few values that their lowest possible "
                f"p-value, {lowest[short].min():.2g} or more, cannot be significant after the "
                f"adjustment for {m} tests, unless many features are found. {remedy}",
            )

    def doubt_exact_fits(self, exact: Array, m: int, remedy: str) -> None:
        """Warn of p = 0 where so few assignments exist that one may fit exactly by chance."""
        if not exact.any():
            return
        enough = _ASSIGNMENTS_PER_FEATURE * m
        if doubtful := np.sum(self.own[exact] < enough):
            warn(
                "exact fits",
                f"{doubtful} features have no variance within the classes, which gives them p = 0. "
                "With so few samples this happens by chance, above all with small counts, so they "
                f"may well be false discoveries. {remedy}",
            )


def _count_own(design: Design, panel: Array) -> Array:
    return count_own_assignments(design, ~np.isnan(panel))
