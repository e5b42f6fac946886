"""P-values for scores alone, from the scores of all features under permuted labels.

The step-up test needs only the sum of the nulls' cdfs, which that pool estimates. So B permutations
resolve what B m would for one feature.
"""

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.studies.margins.parametric import Margins

_ROUNDING = 1e-12  # by which equal scores may differ, when their terms are summed in another order
# A feature is out of scale if it needs this many times as many of its own standard deviations to
# stand out from the pool as the features that lead it. A tenth of them is worth a warning.
_OUT_OF_SCALE, _MANY = 4, 0.1
_FEWEST_TO_JUDGE = 40  # rows
# If all features move together, the observed ones beat B rows by chance once in B + 1 studies.
_FEWEST_ROWS = 19


class PooledMargins(Margins):
    """What a report says of such p-values. They come after the null rows, and so from `pool`."""

    name = "pooled"
    title = "the scores of all features under permuted labels, pooled"
    assumption = "the samples being exchangeable for the features without an effect"
    suits_own_weights = False  # the size of a score may follow its feature's mean


def pool(scores: Array, null: Array) -> Array:
    """Return the p-values of the observed scores, and overwrite the `null` ones with theirs.

    Each is (1 + the number of null scores that are at least as large) / (1 + their number).
    """
    ordered = np.sort(null[~np.isnan(null)])

    def pvalues(values: Array) -> Array:
        below = ordered.searchsorted(values * (1 - _ROUNDING * np.sign(values)))
        return np.where(np.isnan(values), np.nan, (1 + len(ordered) - below) / (1 + len(ordered)))

    for row in null:
        row[:] = pvalues(row)
    return pvalues(scores)


def doubt_few_rows(n_rows: int) -> None:
    """Warn of too few random permutations for a p-value of 0.05."""
    if n_rows < _FEWEST_ROWS:
        warn(
            "few rows",
            f"With {n_rows} permutations, scores that move together beat them all by chance in 1 "
            f"of {n_rows + 1} studies, so the FDR may not hold. Use n_permutations=100 or more.",
        )


def doubt_scales(null: Array) -> None:
    """Warn if some features' null scores are so large that many others can never stand out.

    Half of the rows show which features lead the pool. The other half gives each feature's spread,
    which a score that leads by chance would otherwise inflate.
    """
    if len(null) < _FEWEST_TO_JUDGE:
        return
    finite = np.ma.masked_invalid(null)
    first, second = finite[::2], finite[1::2]
    if not first.count():
        return
    top = np.quantile(first.compressed(), 1 - min(1 / null.shape[1], 0.05), method="higher")
    spread = np.ma.maximum(second.std(axis=0), _ROUNDING * abs(top))
    needed = ((top - second.mean(axis=0)) / spread).filled(np.inf)
    of_leaders = np.median(needed[np.ma.nonzero(first >= top)[1]])
    if (short := needed > _OUT_OF_SCALE * max(of_leaders, 1)).mean() >= _MANY:
        warn(
            "scales of scores",
            f"The scores are not on one scale: under permuted labels, {short.sum():,} of "
            f"{len(short):,} features score far below the others, so their effects can be missed. "
            "Standardise the features or the scores, or return p-values too.",
        )
