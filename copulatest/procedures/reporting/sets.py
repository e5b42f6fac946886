"""The bound on true discoveries, for one set or as a table."""

import numpy as np
import pandas as pd

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest._utils.words import list_some
from copulatest.nulls.hypotheses import Hypotheses
from copulatest.procedures.calibration.envelope import Thresholds
from copulatest.procedures.feature_sets import FeatureSets, SetReader, named_sets


def bound_sets(
    thresholds: Thresholds, p: Array, hypotheses: Hypotheses, features: FeatureSets
) -> "int | pd.DataFrame":
    """Return the bound of one set, or a row for each set of a dict."""
    reader = SetReader(hypotheses)
    several = named_sets(features)
    sets = {None: features} if several is None else several
    members = [reader.read(each) for each in sets.values()]
    sizes = np.array([len(places) for places, _ in members], dtype=int)
    unknown = [name for _, names in members for name in names]
    if len(unknown) > sizes.sum():
        warn(
            "unknown names",
            f"Most of the names are unknown: X lacks {len(unknown):,} of "
            f"{len(unknown) + sizes.sum():,}, such as {list_some(unknown[:3])}. Check that both "
            "use the same kind of identifier.",
        )
    bounds = np.array([thresholds.bound(p[places]) for places, _ in members], dtype=int)
    if several is None:
        return int(bounds[0])
    columns = {
        "size": sizes,
        "true_discoveries": bounds,
        "share": bounds / np.where(sizes > 0, sizes, np.nan),
        "unknown": np.array([len(names) for _, names in members], dtype=int),
    }
    return pd.DataFrame(columns, pd.Index(list(sets), tupleize_cols=False))
