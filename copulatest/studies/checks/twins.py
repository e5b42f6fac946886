"""Samples that were entered more than once."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import looked_for, warn
from copulatest.inputs.features import Features

_BY_CHANCE = 1e-4  # the most that a study may have of twins as unlikely as those that are named
_MOST_JUDGED = 20  # sets of twins
_LISTED = 3


def doubt_twins(features: Features) -> None:
    """Warn of identical samples, unless few or discrete features can explain them."""
    looked_for("identical samples")
    if not (sets := _identical_rows(features)):
        return
    panel = np.nan_to_num(features.read_some(), nan=np.inf)
    sets = [rows for rows in sets if np.isfinite(panel[rows[0]]).any()]  # empty ones add nothing
    if not (odd := [rows for rows in sets[:_MOST_JUDGED] if _is_beyond_chance(panel, rows)]):
        return
    named = "; ".join(
        " and ".join(features.sample_name(row) for row in rows[:_LISTED]) for rows in odd[:_LISTED]
    )
    warn(
        "identical samples",
        f"{sum(map(len, sets))} samples are identical to another in every feature, such as "
        f"{named}. A sample that is entered twice counts as new evidence, which gives false "
        "discoveries. Keep one of each.",
    )


def _identical_rows(features: Features) -> list[Array]:
    """Return the sets of equal rows, the smallest first. Most tables need one panel for that."""
    n, rng = features.shape[0], np.random.default_rng(0)
    rows, keys = np.arange(n), np.zeros(n, np.uint64)
    for panel in features.cheap_panels():
        values = panel[rows] + 0.0  # which turns -0 into 0
        bits = np.nan_to_num(values, nan=np.inf).view(np.uint64)
        # Whole numbers add up without rounding, so equal rows get equal keys.
        keys += (bits ^ bits >> np.uint64(31)) @ rng.integers(
            2**64, size=panel.shape[1], dtype=np.uint64
        )
        _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
        rows, keys = rows[counts[which] > 1], keys[counts[which] > 1]
        if not rows.size:
            return []
    order = np.argsort(keys, kind="stable")
    sets = np.split(rows[order], np.flatnonzero(np.diff(keys[order])) + 1)
    return sorted(sets, key=lambda each: (len(each), each[0]))


def _is_beyond_chance(panel: Array, twins: Array) -> bool:
    """Weigh only the features that set the twins apart from their nearest other sample.

    Correlated features make many samples nearly equal, and agreeing in those is no surprise.
    """
    n, equal = len(panel), panel == panel[twins[0]]
    if len(twins) == n:
        return False
    others = np.delete(equal, twins, axis=0)
    telling = ~others[others.sum(axis=1).argmax()]
    log_chance = np.log((equal[:, telling].sum(axis=0) - 1) / (n - 1)).sum()
    return bool(log_chance + np.log(n * (n - 1) / 2) < np.log(_BY_CHANCE))
