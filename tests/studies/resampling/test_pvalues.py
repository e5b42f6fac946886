from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import f_classif

from copulatest import AdaptiveLSU, KendallRealizedCopula, bootstrap_pvalues, permutation_pvalues
from copulatest.studies.linear_model.tails import t_tail, tabulated_tail
from tests.laws import standard_error

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

X = np.random.default_rng(0).normal(size=(24, 12))
X.flags.writeable = False
HOLES = np.where(np.random.default_rng(1).random(X.shape) < 0.08, np.nan, X)
TWO, THREE, LINE = np.arange(24) % 2, np.arange(24) % 3, np.sin(np.arange(24.0))
SCIPY = {
    "t": (TWO, lambda x, y, **k: stats.ttest_ind(x[y == 1], x[y == 0], **k)),
    "welch": (TWO, lambda x, y, **k: stats.ttest_ind(x[y == 1], x[y == 0], equal_var=False, **k)),
    "wilcoxon": (TWO, lambda x, y, **k: stats.mannwhitneyu(x[y == 1], x[y == 0], **k)),
    "f": (THREE, lambda x, y, **k: stats.f_oneway(*(x[y == c] for c in range(3)))),
    "correlation": (LINE, stats.pearsonr),
    "one-sample": (None, lambda x, y, **k: stats.ttest_1samp(x, 0, **k)),
}


def run(X, y=TWO, **options):
    return permutation_pvalues(X, y, **{"n_permutations": 100, "random_state": 0, **options})


@pytest.mark.parametrize("data", [X, HOLES, X.round(), X[:12]], ids=["x", "nan", "ties", "few"])
@pytest.mark.parametrize("test", SCIPY)
def test_observed_equals_scipy(test, data):
    y, oracle = SCIPY[test]
    y = None if y is None else y[: len(data)]
    for side in ["two-sided"] if test == "f" else ["two-sided", "greater", "less"]:
        result = run(data, y, test=test, alternative=side)
        for j, x in enumerate(data.T):
            kept = ~np.isnan(x)
            expected = oracle(x[kept], None if y is None else y[kept], alternative=side)
            assert result.observed[j] == pytest.approx(expected.pvalue, rel=1e-7)
            assert result.statistic[j] == pytest.approx(expected.statistic, abs=1e-9)


@pytest.mark.parametrize("data", [X, HOLES], ids=["x", "nan"])
@pytest.mark.parametrize("y", [TWO, THREE, LINE], ids=["t", "f", "correlation"])
def test_covariates_equal_statsmodels(y, data):
    covariates = pd.DataFrame({"age": np.cos(np.arange(24)), "site": list("aaaaabbbbbcc") * 2})
    reduced = sm.add_constant(pd.get_dummies(covariates, drop_first=True)).to_numpy(float)
    full = np.c_[reduced, y if y is LINE else np.eye(y.max() + 1)[y][:, 1:]]
    expected = [
        sm.OLS(x, full, missing="drop").fit().compare_f_test(sm.OLS(x, reduced, "drop").fit())[1]
        for x in data.T
    ]
    assert_allclose(run(data, y, covariates=covariates).observed, expected, 1e-7)


def test_pairs_give_the_paired_test():
    result = run(X, groups=np.arange(24) // 2, n_permutations=5000)
    assert_allclose(result.observed, stats.ttest_rel(X[1::2], X[::2]).pvalue)
    assert len(result.null) == 2**12 - 2


@pytest.mark.parametrize("test", ["t", "welch", "wilcoxon"])
def test_null_rows_equal_brute_force(test):
    data, y, expected = X[:8, :1], TWO[:8], []
    x, centre = data[:, 0], np.median if test == "wilcoxon" else np.mean
    residuals = x - np.array([centre(x[y == c]) for c in (0, 1)])[y]
    for chosen in combinations(range(8), 4):
        labels = np.isin(range(8), chosen).astype(int)
        if test != "t":
            expected.append(SCIPY[test][1](residuals, labels).pvalue)
        elif len(set(labels - y)) > 1 and len(set(labels + y)) > 1:
            expected.append(sm.OLS(x, np.c_[labels, y, np.ones(8)]).fit().pvalues[0])
    assert_allclose(np.sort(run(data, y, test=test).null[:, 0]), np.sort(expected), 1e-3)


@pytest.mark.parametrize("df_range", [(1, 1), (2, 6), (63, 126)])
def test_table_equals_the_exact_tail(df_range):
    rng = np.random.default_rng(0)
    t, df = rng.uniform(-5, 5, 5000), rng.uniform(*df_range, 5000)
    for side in (-1, 0, 1):
        assert_allclose(tabulated_tail(t.copy(), df, side, df_range), t_tail(t, df, side), 1e-3)


@pytest.mark.parametrize("resample", [permutation_pvalues, bootstrap_pvalues])
@pytest.mark.parametrize("test", ["t", "f", "correlation", "one-sample"])
def test_null_rows_are_uniform_despite_effects_and_gaps(test, resample):
    rng = np.random.default_rng(3)
    y = SCIPY[test][0]
    data = rng.normal(size=(24, 600)) + 5 * (1 if y is None else y[:, None])
    data[rng.random(data.shape) < 0.05] = np.nan
    size = "n_permutations" if resample is permutation_pvalues else "n_resamples"
    null = resample(data, y, test=test, random_state=0, **{size: 100}).null
    for u in (0.05, 0.5):
        shares = np.mean(null <= u, axis=0)
        assert abs(shares.mean() - u) < 4 * standard_error(shares)


@pytest.mark.parametrize("n", [3, 4, 6, 20])
def test_independent_features_gain_nothing(n):
    data = np.random.default_rng(n).normal(size=(2 * n, 500))
    null = run(data, np.arange(2 * n) % 2, n_permutations=2000).null
    test = AdaptiveLSU().fit(null)
    assert abs(test.estimator_.tau_) < 0.005
    assert test.q_adjusted_ < 0.0505
    if n == 3:
        assert (len(null), test.q_adjusted_) == (18, 0.05)


@pytest.mark.parametrize("test", ["t", "welch"])
def test_bootstrap_finds_the_dependence_of_the_true_law(test):
    rng, y = np.random.default_rng(0), np.arange(100) % 2
    data = rng.normal(size=(100, 10)) + 1.5 * rng.normal(size=(100, 1))
    z = rng.multivariate_normal(np.zeros(10), np.corrcoef(data.T), 20_000)
    truth = KendallRealizedCopula().fit(2 * stats.norm.sf(np.abs(z)))
    null = bootstrap_pvalues(data, y, test=test, n_resamples=1000, random_state=0).null
    fit = KendallRealizedCopula().fit(null)
    assert abs(fit.eta_ - truth.eta_) < 4 * np.hypot(fit.standard_error_, truth.standard_error_)


def test_callable():
    result = run(X, THREE, test=f_classif)
    assert_allclose(result.observed, run(X, THREE).observed)
    assert result.null.shape == (100, 12)

    x, y = X[:8, :1], TWO[:8]
    expected = [
        stats.f_oneway(x[list(chosen), 0], np.delete(x, chosen)).pvalue
        for chosen in combinations(range(8), 4)
    ]
    assert_allclose(np.sort(run(x, y, test=f_classif).null[:, 0]), np.sort(expected), 1e-7)


COUNTS = np.random.default_rng(2).poisson(1, (24, 12))
NAMES = [f"gene {j}" for j in range(12)]


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        np.asfortranarray,
        np.float32,
        np.uint8,
        sparse.csc_matrix,
        sparse.csr_array,
        sparse.coo_array,
        sparse.lil_matrix,
        sparse.dok_array,
        lambda a: pd.DataFrame(a, columns=NAMES, dtype="Int64"),
        lambda a: pl.DataFrame(a, schema=NAMES),
    ],
)
def test_containers(convert):
    expected, result = run(COUNTS.astype(float)), run(convert(COUNTS))
    assert_array_equal(result.observed, expected.observed)
    assert_array_equal(result.null, expected.null)
    if result.feature_names is not None:
        assert list(result.observed.index) == list(result.null.columns) == NAMES


def test_nullable_boolean_mapped_and_shifted_data(tmp_path):
    np.save(tmp_path / "x.npy", X)
    shifted = np.float32(np.random.default_rng(0).normal(size=(24, 2000)) + 1000)
    for given, plain in [
        (pd.DataFrame(HOLES).astype("Float64"), HOLES),
        (X > 0, 1.0 * (X > 0)),
        (np.load(tmp_path / "x.npy", mmap_mode="r"), X),
        (shifted, shifted.astype(float) - 1000),
    ]:
        assert_allclose(run(given).observed, run(plain).observed, 1e-9)


@pytest.mark.parametrize("y", [TWO == 1, np.array(["a", "b"])[TWO], pd.Categorical(TWO)])
def test_labels(y):
    assert_array_equal(run(X, y, alternative="less").null, run(X, alternative="less").null)


@pytest.mark.parametrize("test", ["t", "welch", "f", "correlation"])
def test_constant_and_separating_columns(test):
    with pytest.warns(UserWarning, match="2 of 15 features") as caught:
        result = run(np.c_[np.full(24, 0.1), np.full(24, np.nan), X, 0.1 + 0.7 * TWO], test=test)
    assert len(caught) == 1
    assert np.isnan(result.observed[:2]).all() and np.isnan(result.null[:, :2]).all()
    assert_allclose(result.null[:, 2:-1], run(X, test=test).null, 1e-9)
    assert result.observed[-1] == 0
    assert AdaptiveLSU().fit(result.null).predict(result.observed)[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": np.where(np.arange(24) == 5, np.nan, TWO)}, "row 5"),
        ({"X": np.where(X[3, 7] == X, np.inf, X)}, "row 3, column 7"),
        ({"X": pd.DataFrame(X).assign(note="text")}, "column 'note'"),
        ({"y": ["a"] * 23 + ["b"], "test": "welch"}, "class 'b'"),
        ({"y": np.ones(24)}, "one class"),
        ({"y": TWO[:20]}, "24 samples, but y has 20"),
        ({"groups": np.arange(24) % 4}, "Average"),
        ({"covariates": 3.0 * TWO}, "confounded"),
        ({"covariates": LINE, "test": "wilcoxon"}, "cannot take covariates"),
        ({"y": THREE, "alternative": "less"}, "no direction"),
        ({"y": THREE, "test": "t"}, "two classes"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        run(**{"X": X, **options})


@pytest.mark.filterwarnings("ignore:.*identical")
def test_a_null_matrix_beyond_memory():
    with pytest.raises(MemoryError, match=r"GB.*SelectCopulaFdr"):
        run(np.tile(X, (4, 100)), np.tile(TWO, 4), n_permutations=10**11)


@pytest.mark.parametrize("side", [0, 1, -1])
def test_table_of_tails_takes_one_df_for_each_row(side):
    df = np.array([[3], [4.5], [40], [1e9]])
    t = np.random.default_rng(0).uniform(-4, 4, (4, 700))
    assert_allclose(tabulated_tail(t.copy(), df, side, (3, 1e9)), t_tail(t, df, side), 1e-3)
