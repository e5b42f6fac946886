import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.feature_selection import f_classif
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import copulatest as ct
from copulatest import SelectCopulaFdr

rng = np.random.default_rng(0)
y = np.arange(40) % 2
X = rng.normal(size=(40, 60)) + 1.5 * rng.normal(size=(40, 1)) + np.outer(y, np.linspace(-3, 0, 60))


def to_unit(X):
    """Map the checks' data into [0, 1], and let bad input through as it is."""
    if sparse.issparse(X) or np.asarray(X).dtype.kind == "c":
        return X
    values = np.asarray(X, dtype=float)
    values = np.where(np.isinf(values), values, 0.5 + np.arctan(values) / np.pi)
    return pd.DataFrame(values, columns=X.columns) if isinstance(X, pd.DataFrame) else values


class OnUnitData:
    def fit(self, P, y=None):
        return super().fit(to_unit(P))


class Scored(OnUnitData):
    def score(self, P, y=None):
        return super().score(to_unit(P))


class Kendall(Scored, ct.KendallRealizedCopula):
    pass


class Likelihood(Scored, ct.MLCopula):
    pass


class Predicting(OnUnitData):
    def predict(self, p):
        return super().predict(to_unit(p))


class Exceedance(Predicting, ct.AdaptiveFDX):
    pass


class Adaptive(Predicting, ct.AdaptiveLSU):
    def transform(self, p):
        return super().transform(to_unit(p))


def expected_failures(estimator):
    if isinstance(estimator, Predicting):
        return {"check_fit2d_predict1d": "one vector of p-values is valid input"}
    return {}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        SelectCopulaFdr(n_permutations=50),
        ct.SelectCopulaFdx(n_permutations=50),
        Kendall(),
        Likelihood(),
        Adaptive(),
        Exceedance(),
    ],
    expected_failed_checks=expected_failures,
)
def test_check_estimator(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "kind", [ct.AdaptiveLSU, ct.AdaptiveFDX, ct.KendallRealizedCopula, ct.MLCopula]
)
def test_p_values_are_no_routable_metadata(kind):
    routing = kind().get_metadata_routing()
    for method in ("fit", "predict", "transform", "score", "fit_predict", "fit_transform"):
        assert not getattr(routing, method).requests
    assert not [name for name in dir(kind) if re.fullmatch("set_.*_request", name)]


def test_a_subclass_of_the_kendall_estimator_streams():
    class Counting(ct.KendallRealizedCopula):
        def fit_totals(self, totals, testable):
            self.n_pairs_ = totals.n_pairs
            return super().fit_totals(totals, testable)

    class OwnFit(ct.KendallRealizedCopula):
        def fit(self, P, y=None):
            self.shape_ = P.shape
            return super().fit(P)

    plain, counting, own = (
        SelectCopulaFdr(copula=kind(), n_permutations=64, random_state=0).fit(X, y).procedure_
        for kind in (ct.KendallRealizedCopula, Counting, OwnFit)
    )
    assert counting.estimator_.n_pairs_ == 64 * 63 / 2 and own.estimator_.shape_ == (64, 60)
    assert plain.estimator_.eta_ == counting.estimator_.eta_ == own.estimator_.eta_


def test_a_known_copula_needs_no_permutations():
    calls = []

    def counted(X, y):
        calls.append(y)
        return f_classif(X, y)

    # Drawing this many assignments would fill the memory.
    options = {"copula": ct.ClaytonCopula(1), "test": counted, "n_permutations": 10**11}
    assert SelectCopulaFdr(rule="two-stage", **options).fit(X, y).q_adjusted_ > 0.05
    assert len(calls) == 1


@pytest.mark.parametrize("options", [{}, {"two_stage": True}, {"copula": ct.MLCopula()}])
@pytest.mark.parametrize("resampling", ["permutation", "bootstrap"])
def test_streaming_equals_the_two_steps(options, resampling):
    pvalues = getattr(ct, f"{resampling}_pvalues")(X, y, random_state=1)
    test = ct.AdaptiveLSU(**options).fit(pvalues.null)
    selector = SelectCopulaFdr(resampling=resampling, random_state=1, **options).fit(X, y)
    assert selector.procedure_.estimator_.eta_ == test.estimator_.eta_
    assert selector.procedure_.q_guard_ == test.q_guard_
    assert selector.q_adjusted_ == test.q_adjusted_ > 0.05
    assert np.array_equal(selector.get_support(), test.predict(pvalues.observed))


@pytest.mark.parametrize("selector", [SelectCopulaFdr(bound="empirical"), ct.SelectCopulaFdx()])
def test_neither_the_null_matrix_nor_a_dense_x_is_held(selector):
    wide = sparse.random_array((400, 20_000), density=0.05, rng=0)
    selector.set_params(n_permutations=400, random_state=0)
    selector.fit(X, y)  # compiles
    tracemalloc.start()
    selector.fit(wide, np.arange(400) % 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 400 * 20_000


@pytest.mark.slow
@settings(max_examples=8)
@given(st.floats(-1e4, 1e4), st.floats(1e-3, 1e6), st.permutations(range(60)))
def test_decisions_are_invariant(shift, scale, order):
    selector = SelectCopulaFdr(n_permutations=600, random_state=0)
    expected = selector.fit(X, y).get_support()[order]
    moved = X.copy()
    moved[:, ::3] = shift - scale * moved[:, ::3]
    renamed = np.array(["z", "a"])[y]
    assert np.array_equal(selector.fit(moved[:, order], renamed).get_support(), expected)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_degenerate_sizes():
    assert not SelectCopulaFdr().fit(np.ones((40, 3)), y).get_support().any()
    assert SelectCopulaFdr().fit(X[:, :1], y).q_adjusted_ == 0.05
    assert SelectCopulaFdr().fit(X[:3], y[:3]).q_adjusted_ == 0.05


def test_grid_search_with_routing_and_names():
    data = X + 10 * np.outer(y, np.arange(60) < 3)  # every fold must leave the classifier a feature
    frame = pd.DataFrame(data).add_prefix("x")
    design = {"groups": np.arange(40) // 2, "covariates": np.cos(np.arange(40))}
    with sklearn.config_context(enable_metadata_routing=True):
        selector = SelectCopulaFdr(copula=ct.KendallRealizedCopula(), n_permutations=200)
        selector.set_params(random_state=0).set_fit_request(groups=True, covariates=True)
        pipeline = make_pipeline(selector, LogisticRegression()).set_output(transform="pandas")
        grid = {"selectcopulafdr__copula__family": ["clayton", "gumbel"]}
        search = GridSearchCV(pipeline, grid, cv=2, error_score="raise").fit(frame, y, **design)
    best = search.best_estimator_[0]
    assert np.array_equal(best.pvalues_, ct.permutation_pvalues(data, y, **design).observed)
    chosen = list(best.summary().query("rejected").index)
    assert list(best.transform(frame).columns) == list(best.get_feature_names_out()) == chosen


@pytest.mark.parametrize(
    "call",
    [
        lambda **k: SelectCopulaFdr(n_permutations=50, **k).fit(X, y),
        lambda **k: ct.simulate_fdr(ct.ClaytonCopula(1), m=5, m0=5, q=0.1, **k),
        lambda **k: ct.goodness_of_fit(ct.ClaytonCopula(1).sample(20, 3, 0), n_resamples=3, **k),
    ],
)
def test_progress_only_on_request(call, capsys):
    call()
    assert capsys.readouterr() == ("", "")
    call(verbose=True)
    assert "100%" in capsys.readouterr().err
