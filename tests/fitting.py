"""The recommended call, with its warnings."""

import warnings

import numpy as np

import copulatest as ct


def two(first, second):
    """Return labels with the `first` samples in class 1."""
    return (np.arange(first + second) < first).astype(int)


def said(call, *data, **options):
    """Return the result of a call, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = call(*data, **options)
    assert all(each.category is ct.CopulaTestWarning for each in caught)
    return result, " ".join(str(each.message) for each in caught)


def fit(X, y=None, design=None, **options):
    settings = {"margins": "auto", "rule": "storey", "n_permutations": 500, "random_state": 0}
    return said(ct.SelectCopulaFdr(**settings | options).fit, X, y, **design or {})


def doubts(X, y=None, **options):
    """Return the warnings alone, which need no null rows."""
    return said(ct.permutation_pvalues, X, y, n_permutations=2, random_state=0, **options)[1]


def is_rare(alarms, rate):
    """Return whether the alarms are within three standard errors of a rate, or rarer."""
    return np.mean(alarms) <= rate + 3 * np.sqrt(rate * (1 - rate) / len(alarms))
