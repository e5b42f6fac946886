import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import copulatest as ct
from tests.laws import standard_error
from tests.studies.margins import limma

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LIMMA = json.loads(limma.FILE.read_text())  # by limma 3.54.1
THREE = np.arange(6) % 2


def run(X, y, **options):
    options = {"margins": "moderated", "n_permutations": 20, "random_state": 0, **options}
    return ct.permutation_pvalues(X, y, **options)


@pytest.mark.filterwarnings("ignore:.*standardised")
@pytest.mark.parametrize("name", limma.NAMES)
def test_equals_limma(name):
    X, y, design, _, _ = limma.case(name)
    result = run(X, y, **design)
    assert_allclose(result.observed[limma.SHOWN], LIMMA[name][0], 1e-6)
    if name != "correlation":
        assert_allclose(result.statistic[limma.SHOWN], LIMMA[name][1], 1e-6)
        if result.test != "f":
            assert_allclose(result.ci_low[limma.SHOWN], LIMMA[name][2], 1e-6)


def test_untestable_features_scale_and_storage_change_nothing():
    X, y = limma.case("t")[:2]
    expected = run(X, y)
    with pytest.warns(ct.CopulaTestWarning, match="cannot be tested"):
        assert_allclose(run(np.c_[X, np.ones(12)], y).null[:, :-1], expected.null, 1e-9)
        assert np.isnan(run(np.ones((12, 3)), y).observed).all()
    assert_allclose(run(1e200 * X, y).observed, expected.observed, 1e-9)
    assert_array_equal(run(sparse.csr_array(X), y).null, expected.null)
    assert_allclose(run(X[:, :1], y).observed, run(X[:, :1], y, margins="parametric").observed)


@pytest.mark.parametrize("name", ["t", "f", "gaps"])
def test_a_null_row_is_the_moderated_test_of_permuted_labels_on_top_of_the_model(name):
    X, y = limma.case(name)[:2]
    seen = []

    def spy(X, y):
        seen.append(y)
        return X[0], np.full(X.shape[1], 0.5)

    run(X, y, test=spy, margins="parametric", n_permutations=3)  # the same assignments
    for row, labels in zip(run(X, y, n_permutations=3).null, seen[1:], strict=True):
        assert_allclose(row, run(X, labels, covariates=np.eye(3)[y][:, 1:]).observed, 5e-3)


def test_a_tiny_design_gets_rotations_that_are_uniform():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6, 2000)) / np.sqrt(rng.chisquare(4, 2000))
    result = run(X, THREE, n_permutations=500)
    assert (len(result.null), result.resampling, result.permuted) == (500, "bootstrap", None)
    for u in (0.001, 0.05):
        shares = np.mean(result.null <= u, axis=0)
        assert abs(shares.mean() - u) < 4 * standard_error(shares)
    selector = ct.SelectCopulaFdr(margins="auto", n_permutations=500, random_state=0).fit(X, THREE)
    assert selector.report() == ct.AdaptiveLSU().fit(result).report(result)
    assert "500 rows of null p-values from random rotations" in selector.report()
    assert "rests on normal noise" in selector.report()


def test_rows_with_their_own_prior_show_that_a_common_factor_makes_the_test_liberal():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(6, 500)) + np.array([[-1.5], [1], [1.5], [0], [0], [-1]])
    assert ct.SelectCopulaFdr(margins="moderated", random_state=0).fit(X, THREE).margins_corrected_


@pytest.mark.parametrize(
    ("n", "m", "options", "expected"),
    [
        (16, 12, {}, "permutation"),  # 12,870 assignments
        (16, 13, {}, "moderated"),
        (16, 12, {"covariates": np.arange(16.0)}, "moderated"),
        (16, 12, {"groups": np.arange(16) // 2}, "moderated"),
        (16, 12, {"test": "f"}, "moderated"),
        (16, 12, {"test": "wilcoxon"}, "permutation"),
        (16, 13, {"test": "wilcoxon"}, "parametric"),
        (16, 12, {"test": "welch"}, "parametric"),
    ],
)
def test_auto_reads_the_design(n, m, options, expected):
    X = np.random.default_rng(0).normal(size=(n, m))
    assert run(X, np.arange(n) % 2, margins="auto", **options).margins == expected


@pytest.mark.parametrize("test", ["welch", "wilcoxon"])
def test_other_tests_are_refused(test):
    with pytest.raises(ValueError, match=f"test='{test}' does not offer.*'t', 'f'"):
        run(np.eye(6), THREE, test=test)


def test_a_variance_far_above_the_prior_is_not_shrunk_and_costs_no_other_feature():
    rng, y = np.random.default_rng(0), np.arange(8) >= 4
    folds = np.r_[np.full(20, 3), np.full(20, 1 / 3), np.ones(1960)] ** y[:, None]
    counts = rng.poisson(rng.uniform(300, 3000, 2000) * folds * rng.gamma(100, 0.01, (8, 2000)))
    counts = np.c_[counts, [0, 0, 0, 123, 13000, 13500, 12500, 14000]]
    without, found = (ct.compare(X, y, counts=True).table for X in (counts[:, :-1], counts))
    assert np.sum(found.qvalue[:40] <= 0.001) == np.sum(without.qvalue[:40] <= 0.001) == 40
    odd = ct.LogCPM().fit_transform(counts, y)[:, -1]
    assert found.pvalue.iloc[-1] == pytest.approx(stats.ttest_ind(odd[y], odd[~y]).pvalue)
