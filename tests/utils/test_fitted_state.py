"""What a fit leaves behind, when it succeeds and when it fails."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.utils.validation import check_is_fitted

import copulatest as ct

rng = np.random.default_rng(0)
y = np.arange(40) % 2
X = rng.normal(size=(40, 30)) + rng.normal(size=(40, 1)) + np.outer(y, np.linspace(2, 0, 30))
RESULT = ct.permutation_pvalues(X, y, n_permutations=300, random_state=0)


@pytest.mark.parametrize("change", [{"q": 0.01}, {"two_stage": True}, {"bound": "exact", "m0": 3}])
def test_results_keep_the_fitted_settings(change):
    selector = ct.SelectCopulaFdr(n_permutations=300, random_state=0).fit(X, y)
    test, p = selector.procedure_, selector.pvalues_

    def results():
        display = ct.StepUpDisplay.from_estimator(selector)
        tables = test.summary(p).to_csv(), selector.get_support().tolist(), list(test.transform(p))
        return selector.report(), test.level(p), display.q, display.n_rejected, tables

    before = results()
    selector.set_params(**change), test.set_params(**change)
    assert results() == before


@pytest.mark.parametrize("kind", [ct.AdaptiveLSU, ct.KendallRealizedCopula, ct.MLCopula])
def test_fit_takes_a_whole_result(kind):
    assert kind().fit(RESULT).copula_.eta == kind().fit(RESULT.null).copula_.eta > 0


def test_fit_predict_and_fit_transform_on_a_whole_result_or_one_vector():
    test = ct.AdaptiveLSU().set_output(transform="pandas")
    assert np.array_equal(test.fit_predict(RESULT), test.predict(RESULT.observed))
    assert np.array_equal(test.fit_transform(RESULT), test.transform(RESULT.observed))
    p = pd.Series([0.01, 0.04], ["a", "b"])
    adjusted = test.set_params(copula=ct.IndependenceCopula()).fit_transform(p)
    assert adjusted.to_dict() == pytest.approx({"a": 0.02, "b": 0.04})


@pytest.mark.parametrize(
    ("estimator", "good", "breaks"),
    [
        (ct.SelectCopulaFdr(n_permutations=50), (X, y), {"m0": 29}),
        (ct.AdaptiveLSU(), (RESULT.null,), {"m0": 29}),
        (ct.KendallRealizedCopula(), (RESULT.null,), {"weights": [1]}),
    ],
)
def test_a_failed_fit_leaves_the_estimator_as_it_was(estimator, good, breaks):
    bad, sound = (pd.DataFrame(good[0][:, :5]).add_prefix("x"), *good[1:]), estimator.get_params()
    with pytest.raises(ValueError, match="m0|weights"):
        estimator.set_params(**breaks).fit(*bad)
    with pytest.raises(NotFittedError):
        check_is_fitted(estimator)
    before = dict(vars(estimator.set_params(**sound).fit(*good).set_params(**breaks)))
    with pytest.raises(ValueError, match="m0|weights"):
        estimator.fit(*bad)
    assert vars(estimator).keys() == before.keys()
    assert all(vars(estimator)[key] is value for key, value in before.items())


def test_bad_column_names_are_refused_before_resampling():
    calls = []

    def once(X, y):
        calls.append(y)
        assert len(calls) == 1
        return X[0], np.full(X.shape[1], 0.5)

    with pytest.raises(TypeError, match="string names"):
        ct.SelectCopulaFdr(test=once).fit(pd.DataFrame(X).rename(columns={0: "a"}), y)


def test_the_memory_limit_needs_no_sysconf(monkeypatch):
    monkeypatch.delattr(os, "sysconf", raising=False)
    with pytest.raises(MemoryError, match="SelectCopulaFdr"):
        ct.bootstrap_pvalues(X, y, n_resamples=10**11)


NAMED = pd.Series(RESULT.observed).add_prefix("x")
NAMED_NULL = pd.DataFrame(RESULT.null).add_prefix("x")
HOLED = np.where(np.arange(300)[:, None] + np.arange(30) == 0, np.nan, RESULT.null)
CONSTANT, SELECTOR = np.c_[X, np.ones(40)], ct.SelectCopulaFdr(n_permutations=50, random_state=0)


@pytest.mark.parametrize(
    "call",
    [
        lambda test: test.transform(NAMED),
        lambda test: test.transform(NAMED.to_frame().T),
        lambda test: test.fit(NAMED_NULL).predict(pd.DataFrame(RESULT.null)),
        lambda test: test.summary(NAMED),
        lambda test: test.report(NAMED),
        lambda test: ct.StepUpDisplay.from_estimator(test, NAMED),
        lambda test: test.fit_predict(HOLED),
        lambda test: test.fit_transform(HOLED),
        lambda test: ct.MLCopula().fit(RESULT.null.round(2)),
        lambda test: SELECTOR.fit_transform(CONSTANT, y),
        lambda test: make_pipeline(SELECTOR, "passthrough").fit(CONSTANT, y),
        lambda test: SELECTOR.fit(pd.DataFrame(X).add_prefix("x"), y).transform(X),
        lambda test: SELECTOR.fit_transform(X, np.arange(40) // 2 % 2),
    ],
)
def test_a_warning_is_ours_and_comes_once_at_the_users_line(call):
    test = ct.AdaptiveLSU(bound="empirical").fit(RESULT.null)
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(test)
    assert [(each.category, each.filename, each.lineno) for each in caught] == [
        (ct.CopulaTestWarning, __file__, call.__code__.co_firstlineno)
    ]
