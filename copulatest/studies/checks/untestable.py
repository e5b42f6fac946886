"""Features that cannot be tested, of which some are a finding of their own."""

from functools import partial
from typing import TypeAlias, cast

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.inputs.design import Design
from copulatest.inputs.features import Features
from copulatest.inputs.groups import Groups
from copulatest.inputs.variables import Variable

OnlyIn: TypeAlias = tuple[tuple[object, tuple[object, ...]], ...]


def doubt_untestable(features: Features, design: Design, untestable: Array) -> OnlyIn:
    """Warn once of all features without a p-value, but for the land of a field.

    Return each class with the features that all its samples have, and no other sample.
    """
    if features.is_field and untestable.any() and not untestable.all():
        untestable = untestable & (features.survey.sizes > 0)
    if not untestable.any():
        return ()
    owners = np.full(len(untestable), -1)
    if design.y and not design.continuous:
        owner = partial(_only_class, Groups(design.codes))
        owners[untestable] = np.concatenate(features.map(owner, np.flatnonzero(untestable)))
    message = (
        f"{untestable.sum()} of {len(untestable)} features cannot be tested, being constant or "
        "having too few values. They get the p-value NaN and are never rejected."
    )
    if count := np.sum(owners >= 0):
        message += (
            f" Of these, {count} are present in every sample of one class and in no other; the "
            "report names them."
        )
    warn("untestable", message)
    names = np.arange(len(owners)) if features.labels is None else features.labels
    return tuple(
        (cast(Variable, design.y).labels[code], tuple(names[owners == code].tolist()))
        for code in np.unique(owners[owners >= 0])
    )


def _only_class(classes: Groups, panel: Array) -> Array:
    """Return the class that has all of a column's values and lacks none, or -1."""
    counts = classes.sums(1.0 * ~np.isnan(panel))
    alone = (counts == classes.sizes[:, None]) & (counts == counts.sum(axis=0))
    return np.where(alone.any(axis=0), alone.argmax(axis=0), -1)
