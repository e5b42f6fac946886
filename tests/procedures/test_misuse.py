"""Procedures that are used for what they do not do, and dependence that is mere chance."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import copulatest as ct
from tests.fitting import fit, is_rare, said

X, Y = np.random.default_rng(0).random((40, 5)), np.arange(40) % 2


def test_features_in_the_place_of_pvalues_are_sent_to_the_selector():
    pipeline = make_pipeline(ct.AdaptiveLSU(), LogisticRegression())
    assert "use SelectCopulaFdr" in said(pipeline.fit, X, Y)[1]
    with pytest.raises(ValueError, match=r"must lie in \[0, 1\].*use SelectCopulaFdr"):
        pipeline.fit(3 * X, Y)
    assert "use SelectCopulaFdx" in said(ct.AdaptiveFDX().fit_predict, X, Y)[1]
    assert "SelectCopula" not in said(ct.AdaptiveLSU().fit, X)[1]


def test_a_guard_that_does_not_run_says_so():
    known = {"copula": ct.ClaytonCopula(1), "rule": "linear"}
    assert "the guard does not check it" in fit(X, Y, **known)[1]
    assert not fit(X, Y, guard=False, **known)[1]
    test, warning = said(ct.AdaptiveLSU(**known).fit, X[0])
    assert not warning and "the guard did not run" in test.report()


@pytest.mark.parametrize("design", [{}, {"time": np.arange(40)}])
def test_negative_dependence_is_named_only_beyond_chance(design):
    def is_named(values):
        return "negative dependence" in fit(values, None, design, alternative="greater")[1]

    tables = np.random.default_rng(0).normal(size=(25, 40, 5))
    assert is_rare(list(map(is_named, tables)), 0.01)
    assert is_named(np.c_[tables[0, :, 0], 0.1 * tables[0, :, 1] - tables[0, :, 0]])
    for each in tables[:8]:
        rows = said(ct.bootstrap_pvalues, each, alternative="greater", **design)[0]
        assert not said(ct.KendallRealizedCopula().fit, rows)[1]
