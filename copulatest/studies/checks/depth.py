"""Samples that were not normalised: raw counts, and results that nearly all point one way."""

from typing import Any

import numpy as np
from scipy.stats import chi2

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.features import Features

# Scores, genotypes and small panels are whole numbers too, and intensities start far higher.
_FEWEST_FEATURES, _LEAST_HIGHEST, _MOST_LOWEST = 100, 20, 1000
_UNEQUAL_TOTALS = 1.2
_SHARED, _BY_CHANCE = 3, 1e-4  # how far totals must vary beyond what independent features give
_ONE_WAY = 0.9  # of the discoveries


def doubt_raw_counts(features: Features, excerpt: Array) -> None:
    """Warn of whole numbers whose totals differ more than independent features would make them."""
    n, m = features.shape
    if (
        m < _FEWEST_FEATURES or np.any(excerpt < 0) or np.any(excerpt % 1 != 0)
    ):  # NaN is no count either
        return
    # Roots keep a few abundant features from ruling the sums.
    parts = [_sums(features.values)] if features.is_sparse else features.map(_sums)
    *sums, maxima = zip(*parts, strict=True)
    (totals, root_totals, own_variance), highest = (np.sum(x, axis=0) for x in sums), max(maxima)
    beyond_chance = max(_SHARED, chi2.isf(_BY_CHANCE, n - 1) / (n - 1)) * own_variance
    if (
        highest >= _LEAST_HIGHEST
        and np.min(excerpt, where=excerpt > 0, initial=_MOST_LOWEST * excerpt.any()) < _MOST_LOWEST
        and totals.max() > _UNEQUAL_TOTALS * totals.min()
        and root_totals.var(ddof=1) > beyond_chance
    ):
        warn(
            "raw counts",
            f"X looks like raw sequencing counts, and the samples' totals run from "
            f"{totals.min():,.0f} to {totals.max():,.0f}. A difference in depth then passes for an "
            "effect in every feature. Normalise them with LogCPM, or use "
            "compare(..., counts=True).",
        )


def doubt_one_direction(directions: Array, rejected: Array, m: int) -> None:
    """Warn if most of the `m` features are rejected, and nearly all with one sign."""
    found, up = int(rejected.sum()), int(np.sum(directions[rejected] > 0))
    if m >= _FEWEST_FEATURES and 2 * found > m and max(up, found - up) >= _ONE_WAY * found:
        warn(
            "one direction",
            f"{found:,} of {m:,} features are rejected, and {max(up, found - up):,} of them in one "
            "direction. For counts and intensities, that usually means that the samples were not "
            "normalised. For counts use LogCPM, or compare(..., counts=True); for log intensities "
            "subtract each sample's median.",
        )


def _sums(part: Any) -> tuple[Any, Any, Any, float]:
    """Return the rows' totals and those of their roots, the roots' variances, and the maximum."""
    counts, n = abs(part.astype(float)), part.shape[0]
    roots = counts**0.5
    variance = (counts.sum() - np.sum(roots.sum(axis=0) ** 2) / n) / (n - 1)
    return counts.sum(axis=1), roots.sum(axis=1), variance, counts.max()
