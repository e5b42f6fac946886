"""A user's function as the test: what it is given, its scores, and what the user is told."""

import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.feature_selection import chi2, f_classif, mutual_info_classif, mutual_info_regression

import copulatest as ct
from copulatest.studies import study
from copulatest.studies.resampling import calls
from tests import functions
from tests.fitting import is_rare, said
from tests.functions import correlation_score, log_rank, two_proportions
from tests.laws import fdp, standard_error

rng, REAL = np.random.default_rng(0), np.arange(100) < 10
X, y = functions.with_factor(rng, REAL)
COUNTS, _ = functions.counts(rng, REAL)
GENES, TIMES = functions.survival(rng, REAL)
SEEDED = {"n_permutations": 100, "random_state": 0}


def select(test, X, y, design=None, **options):
    return said(ct.SelectCopulaFdr(test=test, **SEEDED | options).fit, X, y, **design or {})


def spy_on(seen):
    def spy(X, y):
        seen.append((X.copy(), y))
        X[:] = 0  # which must not reach the next call
        return np.random.default_rng(len(seen)).random((2, X.shape[1]))

    return spy


def test_a_function_gets_x_as_it_is_and_y_permuted_within_groups():
    seen, groups = [], np.arange(30) // 10
    labels = np.where(np.arange(30) % 10 < 2 + 2 * groups, "ill", "well")
    select(spy_on(seen), COUNTS, labels, {"groups": groups}, rule="storey")
    assert len({tuple(y) for _, y in seen}) == len(seen) == 101
    for given, permuted in seen:
        assert_array_equal(given, COUNTS)
        assert_array_equal(np.sort(permuted.reshape(3, 10)), np.sort(labels.reshape(3, 10)))


def test_a_liberal_test_of_events_is_corrected():
    rng, ours, plain = np.random.default_rng(0), [], []
    for _ in range(40):
        selector = select(two_proportions, *functions.events(rng, np.zeros(200, bool)))[0]
        ours.append(selector.get_support().any())
        plain.append(ct.lsu(selector.pvalues_).any())
    assert is_rare(ours, 0.05) and not is_rare(plain, 0.05)
    assert select(two_proportions, *functions.events(rng, REAL))[0].get_support()[REAL].sum() >= 7


@pytest.mark.parametrize(("every", "groups"), [(7, None), (14, np.arange(30) // 10)])
def test_a_function_is_corrected_on_less_evidence_than_a_matrix(every, groups):
    calls, rng = iter(range(10**3)), np.random.default_rng(0)

    def liberal(X, y):  # these discoveries are under three standard errors too many
        return X[0], np.r_[1e-6 if next(calls) % every == 1 else 0.9, rng.uniform(0.1, 1, 99)]

    result = ct.permutation_pvalues(X, y, test=liberal, groups=groups, **SEEDED)
    test, text = said(ct.AdaptiveLSU().fit, result)
    assert test.margins_corrected_ and not text and "corrected to be safe" in test.report()
    assert not ct.AdaptiveLSU().fit(result.null).margins_corrected_


@pytest.mark.parametrize("test", [functions.poisson_rates, chi2])
def test_a_sound_test_of_counts_finds_what_it_finds_alone(test):
    selector, text = select(test, COUNTS, y, n_permutations=300)
    found = selector.get_support()
    assert not text and found[REAL].sum() >= 8 and np.all(found >= ct.lsu(test(COUNTS, y)[1]))
    assert "300 rows of null p-values from permutations of y" in selector.report()


@pytest.mark.parametrize("stored", [2**22, 0])
def test_strong_effects_are_not_held_against_a_sound_test(stored, monkeypatch):
    monkeypatch.setattr(calls, "_MOST_STORED", stored)
    counts = np.random.default_rng(0).poisson(5 * (1 + 4 * np.outer(y, REAL)))
    selector, text = select(chi2, counts, y, n_permutations=1500)
    assert "too liberal" not in text and selector.get_support()[REAL].all()
    result = said(
        ct.permutation_pvalues, counts, y, test=chi2, **SEEDED | {"n_permutations": 1500}
    )[0]
    assert np.array_equal(ct.AdaptiveLSU().fit(result).qvalues(result), selector.qvalues_)
    assert said(ct.AdaptiveLSU().fit, result.null)[0].margins_corrected_


def test_features_that_are_only_overdispersed_are_no_evident_effects():
    rng = np.random.default_rng(0)
    studies = (rng.poisson(20 * rng.gamma(1, 1, (30, 100)) ** REAL) for _ in range(30))
    fits = [select(chi2, counts, y)[0] for counts in studies]
    assert is_rare([x.get_support().any() for x in fits], 0.05)
    assert all(x.margins_corrected_ for x in fits)


OUTPUTS = np.c_[TIMES["time"], rng.normal(size=80)]
TABLES = {
    "structured": TIMES,
    "frame": pd.DataFrame(TIMES, index=np.arange(80)),
    "polars": pl.DataFrame({"time": TIMES["time"], "event": TIMES["event"]}),
    "text beside times": pd.DataFrame({"time": TIMES["time"], "cause": ["a", "b"] * 40}),
    "outputs": OUTPUTS,
    "list": OUTPUTS.tolist(),
    "labels": (OUTPUTS > 0.5).astype(int),
}


@pytest.mark.parametrize("run", [ct.permutation_pvalues, ct.bootstrap_pvalues])
@pytest.mark.parametrize("name", TABLES)
def test_a_table_as_y_arrives_in_its_own_form_with_whole_rows(name, run):
    def rows(y):
        return pd.DataFrame(y.to_dict(as_series=False) if name == "polars" else y).values.tolist()

    seen, table = [], TABLES[name]
    size = {"n_permutations" if run is ct.permutation_pvalues else "n_resamples": 20}
    assert not said(run, GENES, table, test=spy_on(seen), **size)[1]
    assert rows(seen[0][1]) == rows(table)
    assert (rows(seen[1][1]) == rows(table)) == (run is ct.bootstrap_pvalues)
    for _, given in seen:
        assert isinstance(given, np.ndarray if name == "list" else type(table))
        assert sorted(rows(given)) == sorted(rows(table))


ODD = {
    "three axes": (OUTPUTS[:, :, None] * np.ones(3), lambda y: y[:, 0, 0]),
    "open intervals": (np.c_[OUTPUTS[:, 0], [np.inf, np.nan] * 40], lambda y: y[:, 0]),
    "sparse": (sparse.coo_array(OUTPUTS), lambda y: y.toarray()[:, 0]),
    "one field": (TIMES[["time"]], lambda y: y["time"]),
    "objects": (
        np.array([{"t": t} for t in TIMES["time"]]),
        lambda y: np.array([x["t"] for x in y]),
    ),
    "text": (TIMES["time"].astype(str).astype(object) + " d", lambda y: [float(x[:-2]) for x in y]),
}


@pytest.mark.parametrize("name", ODD)
def test_any_y_whose_rows_can_be_permuted_will_do(name):
    table, times = ODD[name]
    found, text = select(lambda X, y: correlation_score(X, np.log(times(y))), GENES, table)
    assert not text and found.get_support()[REAL].all()
    assert_allclose(found.scores_, correlation_score(GENES, np.log(TIMES["time"])))
    with pytest.raises(ValueError, match=r"\by\b"):
        said(ct.SelectCopulaFdr().fit, GENES, table)


def test_a_table_of_factors_still_arrives_as_tuples():
    seen, table = [], pd.DataFrame({"a": ["x", "y"] * 15, "b": np.arange(30) // 15})
    select(spy_on(seen), X, table, n_permutations=2)
    assert seen[0][1][1] == ("y", 0)


def test_survival_times_work_in_every_call():
    selector, text = select(log_rank, GENES, TIMES)
    assert not text and selector.get_support()[REAL].all() and selector.classes_ is None
    assert_allclose(selector.pvalues_, log_rank(GENES, TIMES)[1])
    table = pd.DataFrame(GENES).add_prefix("g").join(pd.DataFrame(TIMES))
    found = ct.compare(table, ["time", "event"], test=log_rank, by=np.arange(80) % 2, **SEEDED)
    assert_allclose(found.selector(level=1).pvalues_, log_rank(GENES[1::2], TIMES[1::2])[1])
    assert set(found.table.contrast) == {"association"} and "log_rank" in found.report()
    assert set(found.samples["class"]) == {""}
    counts = np.random.default_rng(0).poisson(50 * np.exp(GENES / 3))
    assert_array_equal(
        said(ct.LogCPM().fit_transform, counts, TIMES)[0], ct.LogCPM().fit_transform(counts)
    )
    twice = {"subjects": np.arange(160) // 2}
    means = select(log_rank, np.repeat(GENES, 2, axis=0), np.repeat(TIMES, 2), twice)[0]
    assert_allclose(means.pvalues_, selector.pvalues_)
    assert ct.VolcanoDisplay.from_estimator(selector, ax=Figure().gca()).effect_title == "Statistic"


@pytest.mark.parametrize("table", [TIMES, pd.DataFrame(TIMES), OUTPUTS])
def test_a_built_in_test_names_the_way_to_test_such_a_y(table):
    for call in (ct.compare, ct.SelectCopulaFdr().fit):
        with pytest.raises(ValueError, match="pass a function of your own as test"):
            call(GENES, table)


def test_pooled_p_values_equal_their_definition():
    scores = []

    def rounded(X, y):
        scores.append(correlation_score(X, y).round(2))
        return pd.Series(scores[-1])

    result = ct.permutation_pvalues(X, y, test=rounded, n_permutations=30, random_state=0)
    observed, null = scores[0], np.array(scores[1:])
    for own, found in ((observed, result.observed), (null, result.null)):
        assert_allclose(found, (1 + np.sum(null.ravel() >= own[..., None], axis=-1)) / 3001)
    assert_array_equal(result.statistic, observed)
    assert result.margins == "pooled"


def test_scores_that_differ_by_rounding_alone_are_tied():
    events, labels = functions.events(np.random.default_rng(0), REAL)
    whole = ct.permutation_pvalues(events, labels, test=lambda X, y: y @ X, **SEEDED)
    tenths = ct.permutation_pvalues(
        events, labels, test=lambda X, y: X.sum(0) / 10 - ~y @ X / 10 + 1, **SEEDED
    )
    assert_array_equal(tenths.observed, whole.observed)


@pytest.mark.parametrize("rule", ["linear", "storey"])
def test_scores_hold_the_fdr_under_a_common_factor(rule):
    rng, nothing = np.random.default_rng(0), np.zeros(50, bool)
    options = {"rule": rule, "bound": "empirical"}
    studies = (functions.with_factor(rng, nothing) for _ in range(60))
    found = [select(correlation_score, *each, **options)[0].get_support().any() for each in studies]
    assert is_rare(found, 0.05)
    assert select(correlation_score, X, y, **options)[0].get_support()[REAL].all()


@pytest.mark.parametrize("rule", ["two-stage", "storey"])
def test_rules_that_count_the_true_nulls_hold_where_those_have_the_larger_scores(rule):
    def difference(X, y):
        return np.abs(X[y == 1].mean(axis=0) - X[y == 0].mean(axis=0))

    rng, real, found = np.random.default_rng(0), np.arange(60) < 30, []
    for _ in range(25):
        X = rng.normal(size=(30, 60)) * np.where(real, 0.3, 1) + 1.2 * np.outer(y, real)
        found.append(select(difference, X, y, rule=rule, bound="empirical")[0].get_support())
    proportions = fdp(np.array(found), real)
    assert proportions.mean() < 0.05 + 3 * standard_error(proportions)
    assert np.mean(found, axis=0)[real].mean() > 0.9


def test_mutual_information_finds_what_no_mean_shows():
    rng, y = np.random.default_rng(0), np.arange(200) % 2
    X = rng.normal(size=(200, 6)) * (1 + 4 * np.outer(y, np.arange(6) < 2))
    test = partial(mutual_info_classif, random_state=0)
    selector, text = select(test, X, y, n_permutations=50)
    assert not text and list(selector.get_support(indices=True)) == [0, 1]
    assert not ct.lsu(f_classif(X, y)[1]).any()
    assert "the function mutual_info_classif" in selector.report()
    assert "pooled" in selector.report() and "not clearly too small" not in selector.report()
    test = partial(mutual_info_regression, random_state=0)
    assert select(test, X, X[:, 3] ** 2, n_permutations=30)[0].get_support()[3]


def test_scores_work_with_every_procedure_and_any_number_of_workers():
    holed = np.c_[X, np.ones(30)]
    result = said(ct.permutation_pvalues, holed, y, test=correlation_score, **SEEDED)[0]
    assert np.isnan(result.observed[-1]) and np.isnan(result.null[:, -1]).all()
    for options in ({}, {"copula": ct.ClaytonCopula(1)}, {"weights": "auto", "margins": "auto"}):
        assert_array_equal(
            select(correlation_score, holed, y, **options)[0].pvalues_, result.observed
        )
    with joblib.parallel_config("threading"):
        parallel = select(correlation_score, holed, y, n_jobs=2)[0]
    assert_array_equal(parallel.pvalues_, result.observed)
    assert parallel.margins_ == "pooled"
    exceedance = ct.SelectCopulaFdx(test=correlation_score, **SEEDED).fit(X, y).get_support()
    assert_array_equal(exceedance, ct.AdaptiveFDX().fit_predict(result)[:-1])
    assert exceedance[REAL].any()
    found = ct.compare(X, y, test=correlation_score, **SEEDED)
    assert_array_equal(found.table.pvalue, result.observed[:-1])
    assert found.selector().procedure_.calibration_.weights_from == ()
    assert found.true_discoveries(REAL) >= 8
    with pytest.raises(ValueError, match="from permutations, and not from the bootstrap"):
        ct.bootstrap_pvalues(X, y, test=correlation_score)


def test_scores_on_several_scales_get_a_warning_whose_remedy_helps():
    def difference(X, y):
        return np.abs(X[y == 1].mean(axis=0) - X[y == 0].mean(axis=0))

    scaled = X * np.where(np.arange(100) >= 90, 100, 1)
    selector, text = select(difference, scaled, y)
    assert "90 of 100 features score far below" in text and not selector.get_support()[REAL].any()
    selector, text = select(difference, scaled / scaled.std(axis=0), y)
    assert not text and selector.get_support()[REAL].all()


def test_too_few_permutations_for_scores_get_a_warning():
    assert "1 of 11 studies" in select(correlation_score, X, y, n_permutations=10)[1]
    assert "studies" not in select(correlation_score, X[:4], y[:4])[1]  # all six are used


def only_observed(value):
    return lambda X, labels: (X[0], np.full(X.shape[1], 0.5 if all(labels == y) else value))


@pytest.mark.parametrize("stored", [2**22, 0])
@pytest.mark.parametrize(
    ("test", "fault"),
    [
        (only_observed(1), "nearly all of their p-values are 1"),
        (only_observed(np.nan), "100 % of their values are NaN"),
        (lambda X, labels: f_classif(X, y), "they are all alike"),
    ],
)
def test_degenerate_rows_are_never_reported_as_checked(test, fault, stored, monkeypatch):
    monkeypatch.setattr(calls, "_MOST_STORED", stored)
    selector, text = select(test, X, y, rule="storey")
    result, warned = said(ct.permutation_pvalues, X, y, test=test, **SEEDED)
    found = said(ct.compare, X, y, test=test, by=np.zeros(30), **SEEDED)[0]
    assert fault in text and fault in warned and selector.procedure_.calibration_.rule.c == 0
    for report in (
        selector.report(),
        said(ct.AdaptiveLSU().fit, result)[0].report(),
        found.report(),
    ):
        assert fault in report and "not clearly too small" not in report


def test_a_degenerate_matrix_is_not_reported_as_checked_either():
    test, text = said(ct.AdaptiveLSU().fit, np.ones((500, 20)))
    assert "degenerate" in text and "which was not checked" in test.report()


def test_the_bootstrap_says_what_it_gives_a_function():
    with pytest.raises(ValueError, match="non-negative(.|\n)*Gaussian residuals"):
        ct.bootstrap_pvalues(COUNTS, y, test=chi2, n_resamples=10)
    with np.errstate(invalid="ignore"):
        events = functions.events(np.random.default_rng(0), REAL)
        text = select(two_proportions, *events, resampling="bootstrap")[1]
    assert "degenerate" in text and "permutations give it X as it is" in text


@pytest.mark.parametrize("call", [ct.compare, ct.permutation_pvalues])
@pytest.mark.parametrize(("first", "later"), [(1, 1), (5, 0.001)])
def test_a_long_wait_is_announced_before_it_begins(call, first, later, monkeypatch):
    spent = []

    def slow(X, y):
        spent.append(later if spent else first)  # the first call may compile
        return correlation_score(X, y)

    for module in (calls, study):
        monkeypatch.setattr(module, "perf_counter", lambda: sum(spent))
    with warnings.catch_warnings(action="error", category=ct.CopulaTestWarning):
        if later < 1:
            call(X, y, test=slow, n_permutations=600)
            assert len(spent) == 602
        else:
            with pytest.raises(
                ct.CopulaTestWarning, match="about 10 minutes.*n_permutations.*n_jobs"
            ):
                call(X, y, test=slow, n_permutations=600)
            assert len(spent) == 2


def test_time_and_covariates_are_refused_with_advice_that_fits():
    for call in (ct.compare, ct.bootstrap_pvalues):
        with pytest.raises(ValueError, match="A function as test cannot take time.*test='auto'"):
            call(X, y, test=f_classif, time=np.arange(30))
    with pytest.raises(ValueError, match="cannot take covariates"):
        select(f_classif, X, y, {"covariates": np.arange(30.0)})


@pytest.mark.parametrize("result", [0.5, None, (0.1, 0.2), np.ones(3), (np.ones(2), None)])
def test_any_other_result_is_refused(result):
    with pytest.raises(ValueError, match="or scores alone, each with one value for each of the 2"):
        select(lambda X, y: result, X[:, :2], y)
