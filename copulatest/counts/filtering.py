"""Which features have enough counts to be tested."""

import numpy as np

from copulatest._memory import check_memory
from copulatest._validation import Array
from copulatest.inputs.features import Features
from copulatest.inputs.variables import Outcome, Variable

_MILLION = 1e6
# The filter's constants are edgeR's: the count that a sample must reach, the least total of a
# feature, and the class size beyond which only this share of the further samples must express it.
MIN_COUNT = 10
_LEAST_TOTAL = 15
_LARGE_CLASS, _SHARE_BEYOND = 10, 0.7


def expressed(features: Features, y: Variable | None, min_count: float, highest: float) -> Array:
    """Return which features reach `min_count`, as a share of the median library, often enough."""
    n, m = features.shape
    panels, sizes = features.panels(np.arange(m)), features.row_totals()
    if not sizes.all():
        if highest < min_count:  # then the fault is not that of one sample
            return np.zeros(m, dtype=bool)
        _refuse_empty(features, sizes, "")
    smallest = _smallest_class(y) if y else n
    needed = min(smallest, _LARGE_CLASS + (smallest - _LARGE_CLASS) * _SHARE_BEYOND) - 1e-14
    cutoff, kept = min_count / np.median(sizes) * _MILLION, []
    for panel in map(features.read, panels):
        # A count of min_count in the median sample is a tie, which this order rounds as edgeR does.
        often = np.sum(panel * (_MILLION / sizes[:, None]) >= cutoff, axis=0) >= needed
        kept.append(often & (panel.sum(axis=0) >= _LEAST_TOTAL))
    return np.concatenate(kept)


def _smallest_class(y: Variable) -> float:
    """Return its size. For a slope, 1 over the largest leverage takes its place, as in edgeR."""
    if y.numbers is None or Outcome.of(y) is not Outcome.NUMBERS:
        return float(y.sizes.min())
    squares = (y.numbers[y.codes] - y.numbers[y.codes].mean()) ** 2
    return float(1 / (1 / len(squares) + squares.max() / squares.sum()))


def kept_counts(features: Features, support: Array) -> Array:
    """Return the counts of the features that are kept, as a dense matrix."""
    n, kept = features.shape[0], np.flatnonzero(support)
    if not kept.size:
        return np.empty((n, 0))
    check_memory(
        16 * n * len(kept),
        f"Log counts of {n:,} samples and {len(kept):,} features, which are dense,",
        "For single cells, sum each subject's cells first, as compare does with subjects=.",
    )
    counts = features.read(kept)
    if not (sizes := counts.sum(axis=1)).all():
        _refuse_empty(features, sizes, " in the features that are kept")
    return counts


def _refuse_empty(features: Features, sizes: Array, where: str) -> None:
    raise ValueError(
        f"The sample in {features.sample_name(int(sizes.argmin()))} is empty: it has no counts"
        f"{where}, so it cannot be scaled. Leave it out."
    )
