"""Side information: numbers for each feature that say nothing about a true null's p-value."""

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from copulatest._validation import Array, as_floats, first_position, is_pandas
from copulatest.inputs.containers import check_loaded, is_frame
from copulatest.inputs.correlation import places_of
from copulatest.inputs.pvalues import Hypotheses
from copulatest.margins import ModeratedMargins
from copulatest.resampling.study import Study


def own_side_information(study: Study) -> dict[str, Array]:
    """Return the testable features' means and total variances, where those qualify.

    The mean is the effect of a one-sample test. A total variance does not change under any
    assignment, so it says nothing about a permutation p-value; about a moderated one it does.
    """
    if study.test.takes_counts:  # only the weighted mean is independent of a weighted effect
        return {"the features' means": cast(ModeratedMargins, study.margins).means}
    design, means, variances = study.test.design, [np.empty(0)], [np.empty(0)]
    for columns in study.features.panels(np.flatnonzero(study.hypotheses.testable)):
        panel = study.features.read(columns)
        present, scale = ~np.isnan(panel), np.fmax.reduce(np.abs(panel))
        values = np.where(present, panel / scale, 0)
        means.append(scale * values.sum(axis=0) / present.sum(axis=0))
        if not design.flips_signs:
            values = design.groups.centre(values, present)
        variances.append(scale * np.sqrt(np.sum(values**2, axis=0) / present.sum(axis=0)))
    found = {}
    if not design.flips_signs:
        found["the features' means"] = np.concatenate(means)
    if study.margins.name == "permutation":  # as roots, which rank alike and cannot overflow
        found["the features' variances"] = np.concatenate(variances)
    return found


def read_side_information(given: ArrayLike | None, hypotheses: Hypotheses) -> dict[str, Array]:
    """Return each of a user's columns for the testable features, under a name for the report."""
    if given is None:
        return {}
    check_loaded(given, "side_information")
    values, m, labels = (
        as_floats(given, "side_information"),
        len(hypotheses.testable),
        hypotheses.labels,
    )
    if values.ndim not in (1, 2):
        raise ValueError(f"side_information must be a vector or a table, got shape {values.shape}.")
    values = values[:, None] if values.ndim == 1 else values
    if is_pandas(given) and labels is not None:
        index = list(given.index)
        if index != list(range(len(index))) or set(index) == set(labels):
            values = values[places_of(list(labels), index, "side_information")]
    if len(values) != m:
        raise ValueError(
            f"side_information needs a row for each of the {m} features, got {len(values)}."
        )
    if np.isnan(values).any():
        row = first_position(np.isnan(values))[0]
        feature = row if labels is None else labels[row]
        raise ValueError(f"side_information is missing (NaN) for the feature {feature!r}.")

    names = list(given.columns) if is_frame(given) else [getattr(given, "name", None)]
    if len(set(names)) < values.shape[1] or names == [None]:
        names = list(range(values.shape[1]))
    columns = values[hypotheses.testable].T
    return {
        f"the side information {name!r}": each for name, each in zip(names, columns, strict=False)
    }
