"""Library sizes and log counts per million as in edgeR, and the shift that most features share."""

import numpy as np
from scipy.stats import rankdata

from copulatest._utils.validation import Array

PRIOR_COUNT = 2
_MILLION = 1e6
# TMM drops these shares at each end: of the log ratios, and of the mean log counts.
_RATIO_TRIM, _SIZE_TRIM = 0.3, 0.05
_KERNEL_WIDTH, _CLIMBS = 1.5, 20
_SPARSE_SHARE = 1 / 3  # genes that passed a filter stay far below it, and microbes far above


def library_sizes(counts: Array) -> Array:
    """Return each sample's total times its TMM factor. The factors have the product 1."""
    logs = log_factors(counts, counts[most_typical(counts)])
    return counts.sum(axis=1) * np.exp(logs - logs.mean())


def log_cpm(counts: Array, sizes: Array, mean_size: float, prior_count: float) -> Array:
    """Return log2 counts per million, for a `prior_count` that is added at the `mean_size`."""
    # A prior in proportion to the size gives a count of 0 the same value in every sample.
    prior = prior_count * sizes[:, None] / mean_size
    values = counts + prior
    values *= _MILLION / (sizes[:, None] + 2 * prior)
    return np.log2(values, out=values)


def most_typical(counts: Array) -> int:
    """Return the sample whose upper quartile is nearest the mean; if most are 0, the richest."""
    quartiles = np.quantile(counts, 0.75, axis=1) / counts.sum(axis=1)
    if np.median(quartiles) == 0:
        return int(np.sqrt(counts).sum(axis=1).argmax())
    # Two samples tie, and the last digit of the mean decides; R takes it in extended precision.
    return int(np.abs(quartiles - float(quartiles.mean(dtype=np.longdouble))).argmin())


def log_factors(counts: Array, reference: Array) -> Array:
    """Return the natural logarithm of each sample's TMM factor against the reference."""
    return np.log(2) * np.array([_trimmed_mean(sample, reference) for sample in counts])


def _trimmed_mean(sample: Array, reference: Array) -> float:
    """Return the trimmed mean of the log2 ratios, weighted by their binomial precision."""
    size, reference_size, both = sample.sum(), reference.sum(), (sample > 0) & (reference > 0)
    own, other = sample[both], reference[both]
    shares, reference_shares = own / size, other / reference_size
    ratios = np.log2(shares / reference_shares)
    if not np.any(np.abs(ratios) >= 1e-6):
        return 0.0
    middle = _is_inner(ratios, _RATIO_TRIM) & _is_inner(
        np.log2(shares) + np.log2(reference_shares), _SIZE_TRIM
    )
    variances = (size - own) / size / own + (reference_size - other) / reference_size / other
    return float(np.average(ratios[middle], weights=1 / variances[middle])) if middle.any() else 0.0


def _is_inner(values: Array, trim: float) -> Array:
    ranks, dropped = rankdata(values), np.floor(len(values) * trim)
    return (ranks >= dropped + 1) & (ranks <= len(values) - dropped)


def commonest_effect(effects: Array, errors: Array) -> float:
    """Return the mode of the effects, each smoothed by a normal kernel of 1.5 standard errors."""
    known = np.isfinite(effects) & (errors > 0) & np.isfinite(errors)
    effects, widths = effects[known], _KERNEL_WIDTH * errors[known]
    if not effects.size:
        return 0.0

    def kernels(centres: Array) -> Array:
        return np.exp(-0.5 * ((effects - centres[:, None]) / widths) ** 2)

    starts = np.quantile(effects, np.linspace(0.02, 0.98, 49), method="nearest")
    mode = starts[[kernels(starts).sum(axis=1).argmax()]]
    for _ in range(_CLIMBS):  # a weighted mean under the kernels always climbs towards the mode
        weights = kernels(mode) / widths**2
        mode = weights @ effects / weights.sum()
    return float(mode[0])


def are_sparse(counts: Array) -> bool:
    """Return whether many counts are 0 or 1 even in the deeper samples, as with microbes."""
    totals = counts.sum(axis=1)
    return bool(np.mean(counts[totals >= np.median(totals)] < PRIOR_COUNT) > _SPARSE_SHARE)
