"""Weights that spend the level on the features that are likely to become discoveries.

They are learned from side information: numbers for each feature that say nothing about a true
null's p-value. Each fold's weights come from the other folds (Ignatiadis et al. 2016).
"""

from typing import cast

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.linear_model import LogisticRegression

from copulatest._utils.containers import check_loaded, from_arrow, is_frame
from copulatest._utils.validation import Array, as_floats, first_position, is_pandas
from copulatest.fdr.stepup import step_up
from copulatest.inputs.labels import places_of
from copulatest.nulls.hypotheses import Hypotheses
from copulatest.studies.margins import ModeratedMargins
from copulatest.studies.study import Study

# With fewer plain discoveries nothing is learned, so weights cannot make a first discovery.
_FEWEST_DISCOVERIES = 20
_N_FOLDS, _DEGREE, _RIDGE = 5, 3, 2
_LEAST_WEIGHT = 0.05  # so that a strong effect is found whatever its side information is
_SHARPNESSES = 0, 0.25, 0.5, 0.75, 1
_NEAR_Q = np.array([0.7, 1, 1.4])  # three levels choose a sharpness with less noise than one


def learn_weights(p: Array, side_information: Array, q: float, rng: np.random.Generator) -> Array:
    """Return a weight for each p-value, with the mean 1. `side_information` has a row for each."""
    m, weights = len(p), np.ones(len(p))
    if not side_information.size or step_up(p, q).sum() < _FEWEST_DISCOVERIES:
        return weights
    places = 2 * (rankdata(side_information, axis=0) - 0.5) / m - 1
    terms = legvander(places, _DEGREE)[..., 1:].reshape(m, -1)
    folds = rng.permutation(m) % _N_FOLDS
    for fold in range(_N_FOLDS):
        own = folds == fold
        others, rejected = p[~own], step_up(p[~own], q)
        if rejected.all() or not rejected.any():
            continue
        model = LogisticRegression(C=1 / _RIDGE, max_iter=1000).fit(terms[~own], rejected)
        scores = terms @ model.coef_[0]
        found = [_n_rejected(others / _weights(each * scores[~own]), q) for each in _SHARPNESSES]
        weights[own] = _weights(_SHARPNESSES[np.argmax(found)] * scores[own])
    return weights


def _weights(scores: Array) -> Array:
    odds = np.exp(scores - scores.max())
    return 1 + (1 - _LEAST_WEIGHT) * (odds / odds.mean() - 1)


def _n_rejected(p: Array, q: float) -> int:
    return int(step_up(p, q * _NEAR_Q).sum())


def own_side_information(study: Study) -> dict[str, Array]:
    """Return the testable features' means and total variances, where those qualify.

    The mean is the effect of a one-sample test. A total variance does not change under any
    assignment, so it says nothing about a permutation p-value; about a moderated one it does.
    """
    if study.test.takes_counts:  # only the weighted mean is independent of a weighted effect
        return {"the features' means": cast(ModeratedMargins, study.margins).means}
    if not study.margins.suits_own_weights:
        return {}
    design, means, variances = study.test.design, [np.empty(0)], [np.empty(0)]
    for columns in study.features.panels(study.testable):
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
    check_loaded(given := from_arrow(given), "side_information")
    values = as_floats(given, "side_information")
    m = len(hypotheses.testable)
    labels = hypotheses.labels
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
