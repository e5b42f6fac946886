"""Weights from side information, each fold's from the other folds (Ignatiadis et al. 2016)."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.stats import rankdata
from sklearn.linear_model import LogisticRegression

from copulatest._validation import Array
from copulatest.fdr.stepup import step_up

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
