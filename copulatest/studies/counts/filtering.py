"""Which features have enough counts to be tested."""

import math
from numbers import Real

import numpy as np

from copulatest._utils.memory import check_memory
from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.contrasts import Contrast
from copulatest.inputs.features import Features
from copulatest.inputs.groups import Groups
from copulatest.inputs.variables import Outcome, Variable

_MILLION = 1e6
# The filter's constants are edgeR's: the count that a sample must reach, the least total of a
# feature, and the class size beyond which only this share of the further samples must express it.
MIN_COUNT = 10
LEAST_TOTAL = 15
_LARGE_CLASS, _SHARE_BEYOND = 10, 0.7
# A dropped feature is patchy if two samples have a multiple of the count that the filter asks for,
# while a share of the samples have none. Genes seldom are, beside the number that are kept.
_PLENTY, _ABSENT_SHARE = 3, 0.25
_MANY_PATCHY, _FEWEST_PATCHY = 0.2, 10
_OFF = 1  # a class with a lower mean count


def choose_features(
    features: Features, y: Variable | None, min_count: float, min_prevalence: float | None
) -> Array:
    """Return which features to keep: by their prevalence if one is given, else as edgeR does."""
    n, m = features.shape
    panels = features.panels(np.arange(m))
    if min_prevalence is not None:
        _doubt_prevalence(min_prevalence, y)
        present = [np.count_nonzero(features.read(columns), axis=0) for columns in panels]
        return np.concatenate(present) >= min_prevalence * n * (1 - 1e-12)

    sizes = features.row_totals()
    needed = samples_needed(y, n)
    cutoff, kept, patchy = min_count / np.median(sizes) * _MILLION, [], []
    for panel in map(features.read, panels):
        # A count of min_count in the median sample is a tie, which this order rounds as edgeR does.
        per_million = panel * (_MILLION / sizes[:, None])
        often = np.sum(per_million >= cutoff, axis=0) >= needed
        kept.append(often & (panel.sum(axis=0) >= LEAST_TOTAL))
        plentiful = (per_million >= _PLENTY * cutoff) & (panel >= _PLENTY * MIN_COUNT)
        patchy.append(
            ~kept[-1]
            & (plentiful.sum(axis=0) >= 2)
            & (np.mean(panel == 0, axis=0) >= _ABSENT_SHARE)
        )
    _doubt_filter(np.concatenate(kept).sum(), np.concatenate(patchy).sum())
    return np.concatenate(kept)


def samples_needed(y: Variable | None, n: int) -> float:
    """Return in how many of the `n` samples a feature must reach the count."""
    smallest = _smallest_class(y) if y else n
    return min(smallest, _LARGE_CLASS + (smallest - _LARGE_CLASS) * _SHARE_BEYOND) - 1e-14


def check_prevalence(value: object) -> float | None:
    """Return None, or a share of the samples."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise ValueError(
            "min_prevalence must be None or a share above 0 and up to 1, such as 0.1; got "
            f"min_prevalence={value!r}."
        )
    return float(value)


def _doubt_prevalence(share: float, y: Variable | None) -> None:
    if y is None or Outcome.of(y) is Outcome.NUMBERS:
        return
    n, smallest = len(y.codes), y.sizes.min()
    if (needed := math.ceil(share * n * (1 - 1e-12))) > smallest:
        warn(
            "prevalence",
            f"min_prevalence={share:g} asks for {needed} samples, but class "
            f"{y.labels[y.sizes.argmin()]!r} has only {smallest}. A feature that is in all of "
            "those and in no other is dropped, though it differs most clearly. To keep it, pass "
            f"min_prevalence={(smallest - 0.5) / n:.3g}.",
        )


def _doubt_filter(n_kept: int, n_patchy: int) -> None:
    if n_patchy >= max(_MANY_PATCHY * n_kept, _FEWEST_PATCHY):
        warn(
            "filter",
            f"The filter for counts keeps {n_kept:,} features, and drops {n_patchy:,} that are "
            "plentiful in some samples and absent from others, as microbes are. To keep those, "
            "pass min_prevalence=0.1.",
        )


def _smallest_class(y: Variable) -> float:
    """Return its size. For a slope, 1 over the largest leverage takes its place, as in edgeR."""
    if y.numbers is None or Outcome.of(y) is not Outcome.NUMBERS:
        return float(y.sizes.min())
    squares = (y.numbers[y.codes] - y.numbers[y.codes].mean()) ** 2
    return float(1 / (1 / len(squares) + squares.max() / squares.sum()))


def off_outside_the_contrast(counts: Array, y: Variable | None, contrast: Contrast | None) -> Array:
    """Return which values lie in a class that is not compared, and in which their feature is off.

    Such values hardly vary, and would make the feature look less noisy than it is where it is on.
    """
    if y is None or contrast is None:
        return np.zeros(counts.shape, dtype=bool)
    means = Groups(y.codes).sums(counts) / y.sizes[:, None]
    return ((means < _OFF) & (contrast.over(y) == 0)[:, None])[y.codes]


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
    return features.read(kept)
