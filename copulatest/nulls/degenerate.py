"""Null rows that can show nothing, as those of a test that does not suit its data."""

import numpy as np

from copulatest._utils.validation import Array

_NEARLY_ALL = 0.95
# Undefined values are filled in as uniform ones, which hides that share of any excess.
_MOST_UNDEFINED = 0.25
_AS_GOOD_AS_ONE = 0.999
_FEWEST_ROWS = 8  # in fewer, a discrete p-value may well repeat


def degeneracy(rows: Array, *, are_pvalues: bool = True) -> str:
    """Say what is wrong with some rows of p-values or scores, or return nothing."""
    if len(rows) < _FEWEST_ROWS or not rows.size:
        return ""
    undefined = np.isnan(rows)
    if undefined.mean() > _MOST_UNDEFINED:
        return f"{100 * undefined.mean():.0f} % of their values are NaN"
    if are_pvalues and np.mean(undefined | (rows >= _AS_GOOD_AS_ONE)) >= _NEARLY_ALL:
        return "nearly all of their p-values are 1"
    if np.mean(np.fmin.reduce(rows) == np.fmax.reduce(rows)) >= _NEARLY_ALL:
        return "they are all alike"
    return ""
