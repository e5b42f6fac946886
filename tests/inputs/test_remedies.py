"""Input that once crashed, or got an error which did not say what to do."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import copulatest as ct
from copulatest._utils import memory as _memory

rng, y = np.random.default_rng(0), np.arange(20) % 2
X, age = rng.normal(size=(20, 6)) + 3 * y[:, None], rng.normal(size=20)
OPTIONS = {"n_permutations": 50, "random_state": 0}
CALLS = [
    lambda X, y, **design: ct.SelectCopulaFdr(**OPTIONS).fit(X, y, **design).pvalues_,
    lambda X, y, **design: ct.SelectCopulaFdx(**OPTIONS).fit(X, y, **design).pvalues_,
    lambda X, y, **design: ct.permutation_pvalues(X, y, **OPTIONS, **design).observed,
    lambda X, y, **design: ct.bootstrap_pvalues(X, y, n_resamples=50, **design).observed,
]


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"X": X.T}, r"transpose, X\.T"),
        ({"X": np.where(X > 5, -np.inf, X)}, "logarithm of 0.*NaN.*add 1"),
        ({"X": pl.DataFrame(X).lazy()}, r"X\.collect\(\)"),
        ({"y": pl.DataFrame({"y": y}).lazy()}, r"y\.collect\(\)"),
        ({"covariates": pl.DataFrame({"age": age}).lazy()}, r"covariates\.collect\(\)"),
        (
            {"covariates": pd.DataFrame({"age": age, "site": y})},
            "with column 'site' of covariates:",
        ),
        (
            {"covariates": pd.DataFrame({"a": age, "b": age**2, "c": y - age})},
            "with column 'a' of covariates together with column 'c'",
        ),
    ],
)
def test_an_error_says_what_to_do(call, change, words):
    with pytest.raises(ValueError, match=words):
        call(**{"X": X, "y": y, **change})


@pytest.mark.parametrize("call", CALLS)
def test_sparse_covariates_are_read_as_dense_ones(call):
    table = np.c_[age, np.arange(20) < 5]
    assert_array_equal(call(X, y, covariates=sparse.csr_array(table)), call(X, y, covariates=table))


def test_repeated_names_work_or_are_named():
    frame = pd.DataFrame(X, columns=list("abcdaf"))
    assert list(CALLS[2](frame, y).index) == list("abcdaf")
    try:  # only the later versions of scikit-learn refuse them
        assert_array_equal(CALLS[0](frame, y), CALLS[0](X, y))
    except ValueError as error:
        assert "repeated: 'a'. Give each feature a name" in str(error)


def test_raw_and_the_names_of_an_anndata_s_samples():
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(pd.DataFrame(X).add_prefix("gene ").add_prefix("cell ", axis=0))
    data.raw = data.copy()
    for call in CALLS:
        assert_array_equal(call(data.raw, y), call(X, y))
    selector = ct.SelectCopulaFdr(**OPTIONS).set_output(transform="pandas")
    for chosen in (selector.fit_transform(data, y), selector.transform(data.raw)):
        pd.testing.assert_frame_equal(chosen, data.to_df())


def test_a_sparse_frame_stays_sparse():
    frame = pd.DataFrame.sparse.from_spmatrix(sparse.csr_array(X * y[:, None]))
    frame = frame.astype(pd.SparseDtype(float, 0)).fillna(0).add_prefix("x")
    selector = ct.SelectCopulaFdr(**OPTIONS).fit(frame, y)
    assert_array_equal(selector.transform(frame).toarray(), frame)
    pd.testing.assert_frame_equal(selector.set_output(transform="pandas").transform(frame), frame)


def test_a_frame_that_comes_out_keeps_each_column_s_type():
    frame = pd.DataFrame(X).add_prefix("x").round().astype({"x0": "Int64", "x1": "float32"})
    selector = ct.SelectCopulaFdr(**OPTIONS).fit(frame, y)
    assert selector.transform(frame).dtype == float
    pd.testing.assert_frame_equal(selector.set_output(transform="pandas").transform(frame), frame)


@pytest.mark.parametrize("kind", [ct.AdaptiveLSU, ct.AdaptiveFDX, ct.KendallRealizedCopula])
def test_an_untestable_feature_costs_no_copy_of_the_null_matrix(kind):
    null = rng.random((5000, 1000))
    null[:, 7] = np.nan
    kind().fit(null[:100, :50])
    tracemalloc.start()
    kind().fit(null)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < null.nbytes / 2


@pytest.mark.parametrize(
    ("own", "file"),
    [
        ("0::/slurm/job/step", "slurm/job/memory.max"),
        ("3:cpu:/\n4:memory,pids:/user/job", "memory/user/job/memory.limit_in_bytes"),
        ("0::/seen/from/outside", "memory.max"),
    ],
)
def test_the_limit_of_any_control_group_above_the_process_counts(own, file, tmp_path, monkeypatch):
    (tmp_path / "own").write_text(own)
    (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / file).write_text("200000000\n")
    monkeypatch.setattr(_memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(_memory, "_GROUPS", tmp_path)
    with pytest.raises(MemoryError, match="0.2 GB can be had"):
        ct.bootstrap_pvalues(X, y, n_resamples=10**7)
