"""A floor under the p-values of rare taxa: what shuffling the samples could show.

A taxon that a few samples hold in a burst is far from normal at any depth. Two bursts in a class of
eight gave p = 0.0001, though one shuffle in 25 puts both there. The null rows cannot mend that,
since they correct all features alike.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from copulatest._utils.validation import Array
from copulatest.studies.counts.common_depth import thinned_harmonics
from copulatest.studies.feature_tests.log_linear import CountTest
from copulatest.studies.margins.permutation import sums_of
from copulatest.studies.margins.saddlepoint import permutation_tails

# With fewer shuffles for each feature, the floor alone would keep any taxon from being found at an
# FDR of 0.05. Such small studies rest on the model.
_SHUFFLES_PER_FEATURE = 40
_HIGHEST = 0.25  # larger p-values stay as they are, since Storey's rule counts them as true nulls


def needs_floor(test: CountTest, m: int) -> bool:
    """Return whether two classes of sparse counts are compared, in enough samples to shuffle."""
    if not test.counts.is_sparse or (sides := _sides(test)) is None:
        return False
    first, second = test.design.groups.sums(1.0 * np.transpose(sides)).T
    log_shuffles = np.sum(gammaln(first + second + 1) - gammaln(first + 1) - gammaln(second + 1))
    return bool(log_shuffles >= np.log(_SHUFFLES_PER_FEATURE * m))


def shuffled_pvalues(test: CountTest, panel: Array) -> Array:
    """Return the floor of each feature. It is 0 unless most samples of a class lack the feature."""
    sides, sizes, floors = np.array(_sides(test)), test.counts.sizes, np.zeros(panel.shape[1])
    rare = np.min([np.mean(panel[each] > 0, axis=0) for each in sides], axis=0) < 0.5
    if (rare := rare & (panel[sides.any(axis=0)] > 0).any(axis=0)).any():
        scores = thinned_harmonics(panel[:, rare], sizes.min() / sizes)
        scores[~sides.any(axis=0)] = np.nan
        sums = sums_of(scores, replace(test.design, codes=1 * sides[1]))
        floors[rare] = permutation_tails(sums, test.tail_sign)
    return np.minimum(floors, _HIGHEST)


def _sides(test: CountTest) -> tuple[Array, Array] | None:
    """Return the samples that count against the effect and for it, if those are two classes."""
    design = test.design
    if not test.directional or (design.continuous and len(design.levels) > 2):
        return None
    weights = design.tested[:, 0]
    if np.count_nonzero(weights) > 2:
        return None
    return design.codes == weights.argmin(), design.codes == weights.argmax()
