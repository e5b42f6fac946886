"""The short cuts for sparse data, many groups and many classes give what the plain way gives."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse

import copulatest as ct
from copulatest.inputs.design import make_design
from copulatest.inputs.variables import read_variable
from copulatest.studies.feature_tests.anova import FTest
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.resampling import permutations, rows

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"groups": np.arange(200) // 2, "covariates": np.cos(np.arange(200))},
        {"test": "welch"},
        {"test": "wilcoxon"},
        {"test": "one-sample"},
        {"margins": "permutation"},
        {"margins": "moderated"},
    ],
    ids=str,
)
def test_sparse_products_equal_dense_ones(options, single, monkeypatch):
    rng, y = np.random.default_rng(0), np.arange(200) % 2
    X = rng.normal(1, size=(200, 60)) * (rng.random((200, 60)) < 0.08)
    X[:, 0], X[:, 1], X[:, 2] = 1e9 + rng.normal(size=200), X[:, 1] + 1e6 * y, y
    X[5, 3] = np.nan
    y = None if options.get("test") == "one-sample" else y
    functions = [ct.permutation_pvalues] + [ct.bootstrap_pvalues] * ("margins" not in options)
    for function in functions[: 1 if options.get("test") == "wilcoxon" else 2]:
        size = {"n_permutations" if function is ct.permutation_pvalues else "n_resamples": 40}
        monkeypatch.undo()
        dense = function(X, y, random_state=0, **options, **size)
        monkeypatch.setattr(rows, "_SPARSE_ABOVE", 0)
        monkeypatch.setattr(rows, "_SINGLE_PRECISION_ABOVE", 0 if single else np.inf)
        found = function(sparse.csr_array(X), y, random_state=0, **options, **size)
        assert_allclose(found.null, dense.null, 2e-4 if single else 2e-5)


@pytest.mark.parametrize(
    ("y", "groups"),
    [
        (np.arange(60) % 2, np.arange(60) // 2),
        (np.arange(60) % 3, np.arange(60) // 6),
        (np.arange(60) % 10, None),
        (np.arange(60) % 10, np.arange(60) // 20),
    ],
    ids=["pairs", "three classes", "ten classes", "ten classes in groups"],
)
def test_null_rows_with_gaps_equal_least_squares_on_indicators(y, groups):
    rng, seen = np.random.default_rng(0), []
    X, age = rng.normal(size=(60, 6)), rng.normal(size=60)
    X[:, 1:][rng.random((60, 5)) < 0.1] = np.nan
    X[:6, 5] = np.nan  # whole groups
    options = {"groups": groups, "covariates": age, "n_permutations": 3, "random_state": 0}
    with pytest.MonkeyPatch.context() as patch:
        draw = permutations.draw_assignments
        patch.setattr(permutations, "draw_assignments", lambda *a: seen.append(draw(*a)) or seen[0])
        result = ct.permutation_pvalues(X, y, **options)

    def test(x, model, added):
        kept = ~np.isnan(x)
        full, reduced = (sm.OLS(x[kept], each[kept]).fit() for each in (np.c_[model, added], model))
        return full.compare_f_test(reduced)[1]

    classes = np.eye(y.max() + 1)[:, 1:]
    nuisance = np.c_[np.ones(60) if groups is None else np.eye(groups.max() + 1)[groups], age]
    assert_allclose(result.observed, [test(x, nuisance, classes[y]) for x in X.T], 1e-7)
    for row, labels in zip(result.null, seen[0], strict=True):
        model = np.c_[nuisance, classes[y]]
        outside = classes[labels] - model @ np.linalg.lstsq(model, classes[labels])[0]
        assert_allclose(row, [test(x, model, outside) for x in X.T], 2e-3)


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("whole_columns", [0, 1])
def test_a_cosine_needs_every_direction_and_some_error(n_classes, whole_columns):
    rng, y = np.random.default_rng(0), np.arange(9) % n_classes
    X = rng.normal(size=(9, 40))
    for j in range(whole_columns, 40):  # each class keeps its first sample
        X[n_classes + rng.permutation(9 - n_classes)[: 1 + j % 6], j] = np.nan
    design = make_design(read_variable(y, "y", 9), False, (), None)
    model, labels = (
        FTest(design, "two-sided").permuted(0),
        rng.permuted(np.tile(y, (30, 1)), axis=1),
    )
    labels = labels[model.usable(labels)]
    draws, classes = model.draws_of(labels), np.eye(n_classes)

    def squared_cosine(x, added):
        kept, rank = ~np.isnan(x), np.linalg.matrix_rank
        own, both = classes[y], np.c_[classes[y], classes[added]]
        if not rank(both) == rank(both[kept]) < kept.sum():
            return np.nan
        full, reduced = (x - each @ np.linalg.lstsq(each[kept], x[kept])[0] for each in (both, own))
        return 1 - np.nansum(full**2) / np.nansum(reduced**2)

    expected = np.array([[squared_cosine(x, added) for x in X.T] for added in labels])
    assert 0.05 < np.isnan(expected).mean() < 0.8
    found = model.cosines(model.prepare(X, Storage(float)), draws)
    assert_allclose(found**2, expected, atol=1e-9)


def test_memory_is_linear_in_the_pairs():
    X = np.random.default_rng(0).normal(size=(20_000, 4))
    X[::50, 0] = np.nan
    tracemalloc.start()
    ct.permutation_pvalues(
        X, np.arange(20_000) % 2, groups=np.arange(20_000) // 2, n_permutations=8
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 10_000 / 30


PAST_THE_LIMITS = """
import resource, numpy as np, pytest, psutil, copulatest as ct
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2 * 10**9, -1))
X, y, copula = np.random.default_rng(0).normal(size=(60, 5)), np.arange(60) % 2, ct.ClaytonCopula(1)
tall, sizes = np.random.default_rng(0).normal(size=(20_000, 1)), dict(m=20, m0=16, q=0.05)
unequal = np.random.default_rng(0).normal(size=(6, 200_000)) * (1 + 2 * y[:6, None])
for words, call in [
    ("n_permutations.*1,000,000,000", lambda: ct.SelectCopulaFdr(n_permutations=10**9).fit(X, y)),
    ("n_permutations=50,000,000", lambda: ct.SelectCopulaFdx(n_permutations=5 * 10**7).fit(X, y)),
    ("n_resamples=1,000,000,000", lambda: ct.bootstrap_pvalues(X, y, n_resamples=10**9)),
    ("n_resamples=1,000,000,000", lambda: ct.gaussian_pvalues([1], [[1]], n_resamples=10**9)),
    ("n_resamples=1,000,000,000", lambda: ct.goodness_of_fit(X % 1, n_resamples=10**9)),
    ("m=100,000,000,000", lambda: ct.adjusted_level(copula, m=10**11, q=0.05)),
    ("m=100,000,000,000", lambda: ct.exact_fdr(copula, m=10**11, m0=5, q=0.05)),
    ("m=100,000,000,000", lambda: copula.sample(2, 10**11)),
    ("n_repetitions=10,0", lambda: ct.simulate_fdr(copula, **sizes, n_repetitions=10**10)),
    ("n_repetitions=10,0", lambda: ct.simulate_bound(copula, **sizes, n_repetitions=10**10)),
    ("n_permutations.*200,000 col", lambda: ct.permutation_pvalues(unequal, y[:6], test="welch")),
    ("10,000 classes", lambda: ct.permutation_pvalues(tall, np.arange(20_000) // 2, test="f")),
    ("10,000 samples", lambda: ct.bootstrap_pvalues(tall, tall[:, 0] > 0, test="wilcoxon")),
]:
    with pytest.raises((ValueError, MemoryError), match=words):
        call()
assert len(ct.permutation_pvalues(tall[:10_000], np.arange(10_000) == 0).null) == 5000
"""


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
@pytest.mark.slow
def test_past_the_limits_comes_a_quick_error_under_a_cap_on_memory():
    subprocess.run([sys.executable, "-c", PAST_THE_LIMITS], check=True, timeout=120)
