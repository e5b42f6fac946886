"""Whether each feature was divided by its own spread, which moderation cannot bear.

A real effect then lowers the residual variance, and moderation puts it back. The check reads no
labels, so it may choose the margins.
"""

import numpy as np
from scipy.special import polygamma
from scipy.stats import chi2

from copulatest._utils.validation import Array
from copulatest.inputs.groups import Groups

# Of the variance that sampling alone gives to log variances. A strong common factor leaves more.
_FAR_LESS = 0.1
_BY_CHANCE = 1e-6
_SAME = 1e-5  # relative; a scaler may have worked in single precision
_TRIMS = 0, 0.01, 0.025, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3  # the usual ends of a range of quantiles
_MOST_FEATURES = 0.9
_BIASES = 0.5
_FEWEST_VALUES = 4  # features with fewer distinct ones, such as genotypes, share a range by nature


def is_standardised(panel: Array) -> bool:
    """Return whether the features share a variance, a largest size, or a range of quantiles."""
    ordered = np.sort(panel, axis=0)  # with NaN last
    sizes = np.sum(~np.isnan(panel), axis=0)
    n_distinct = 1 + np.sum(np.diff(ordered, axis=0) > 0, axis=0)
    kept = (n_distinct > 1) & (sizes > 2)
    if kept.sum() < 3:
        return False
    ordered, sizes = ordered[:, kept], sizes[kept]
    low, high = _quantile(ordered, sizes, 0), _quantile(ordered, sizes, 1)
    deviations = np.nanstd(ordered / (high - low), axis=0) * (high - low)  # without overflow
    if _is_shared(deviations):
        return True
    if np.median(n_distinct[kept]) < _FEWEST_VALUES:
        return False
    ranges = (
        _quantile(ordered, sizes, 1 - each) - _quantile(ordered, sizes, each) for each in _TRIMS
    )
    if _is_shared(np.maximum(high, -low)) or any(map(_is_shared, ranges)):
        return True
    logs, df = 2 * np.log(deviations), len(sizes) - 1
    ratio = logs.var(ddof=1) / polygamma(1, (sizes - 1) / 2).mean()
    return bool(ratio < min(_FAR_LESS, chi2.ppf(_BY_CHANCE, df) / df))


def are_mostly_biases(panel: Array, subjects: Array) -> bool:
    """Return whether most of the variance is an offset of each subject, which all features share.

    It gives them one spread, but cancels wherever a subject is compared with itself.
    """
    present, groups = ~np.isnan(panel), Groups(subjects)
    values = Groups(np.zeros_like(subjects)).centre(np.nan_to_num(panel), present)
    values /= np.maximum(np.abs(values).max(axis=0), 1e-300)
    sums, sizes = groups.sums(values.sum(axis=1)), groups.sums(1.0 * present.sum(axis=1))
    return bool(np.sum(sums**2 / np.maximum(sizes, 1)) > _BIASES * np.sum(values**2))


def _quantile(ordered: Array, sizes: Array, share: float) -> Array:
    place, columns = share * (sizes - 1), np.arange(len(sizes))
    below, above = (ordered[each(place).astype(int), columns] for each in (np.floor, np.ceil))
    return below + (above - below) * (place % 1)


def _is_shared(spreads: Array) -> bool:
    typical = np.median(spreads)
    return bool(np.mean(np.abs(spreads - typical) < _SAME * typical) >= _MOST_FEATURES)
