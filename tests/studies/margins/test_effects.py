from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.feature_selection import f_classif

import copulatest as ct
from copulatest.inputs.design import make_design
from copulatest.inputs.variables import read_variable
from copulatest.studies.feature_tests.anova import FTest
from copulatest.studies.linear_model.products import Storage

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
rng = np.random.default_rng(0)
X = 50 + 7 * rng.normal(size=(24, 8))
X[:, 4:][rng.random((24, 4)) < 0.1] = np.nan
TWO, THREE, LINE, PAIRS = (
    np.arange(24) % 2,
    np.arange(24) % 3,
    rng.normal(size=24),
    np.arange(24) // 2,
)


def effects(y, X=X, **options):
    result = ct.permutation_pvalues(X, y, n_permutations=2, **options)
    return np.c_[result.effect, result.ci_low, result.ci_high]


def by_column(oracle, y):
    return [oracle(x[~np.isnan(x)], y[~np.isnan(x)]) for x in X.T]


def difference(x, y, **options):
    interval = stats.ttest_ind(x[y == 1], x[y == 0], **options).confidence_interval()
    return x[y == 1].mean() - x[y == 0].mean(), *interval


def superiority(x, y):
    return np.mean(x[y == 1, None] > x[y == 0]), np.nan, np.nan


@pytest.mark.parametrize(
    ("y", "options", "oracle"),
    [
        (TWO, {}, difference),
        (TWO, {"margins": "permutation", "alternative": "less"}, difference),
        (TWO, {"test": "welch"}, lambda x, y: difference(x, y, equal_var=False)),
        (TWO, {"test": "wilcoxon"}, superiority),
        (None, {}, lambda x, y: (x.mean(), *stats.ttest_1samp(x, 0).confidence_interval())),
        (LINE, {}, lambda x, y: ((r := stats.pearsonr(x, y))[0], *r.confidence_interval())),
        (THREE, {}, lambda x, y: (sm.OLS(x, np.eye(3)[y]).fit().rsquared, np.nan, np.nan)),
    ],
)
def test_effects_and_intervals(y, options, oracle):
    assert_allclose(effects(y, **options), by_column(oracle, TWO if y is None else y), 1e-7)


def test_adjusted_differences_equal_statsmodels():
    fits = [sm.OLS(x, np.c_[TWO, LINE, np.eye(12)[PAIRS]], "drop").fit() for x in X.T]
    expected = [[fit.params[0], *fit.conf_int()[0]] for fit in fits]
    assert_allclose(effects(TWO, covariates=LINE, groups=PAIRS), expected, 1e-7)


def test_no_effect_for_a_function_or_an_untestable_feature():
    assert np.isnan(effects(TWO, X[:, :4], test=f_classif)).all()
    for test in ("t", "welch", "wilcoxon", "f", "correlation"):
        with pytest.warns(ct.CopulaTestWarning, match="cannot be tested"):
            assert np.isnan(effects(TWO, np.where(TWO, X.T, np.nan).T, test=test)).all()


def test_discoveries_are_the_rejected_rows_ranked():
    data = X + np.outer(TWO, [0, 20, 0, -40, 0, 30, 0, 0])
    selector = ct.SelectCopulaFdr(0.001, n_permutations=100, random_state=0).fit(data, TWO)
    table = selector.discoveries()
    p = stats.ttest_ind(data[1::2], data[::2], nan_policy="omit").pvalue
    ranked = sorted([1, 3, 5], key=p.__getitem__)
    assert list(table.index) == ranked != [1, 3, 5]
    assert table.equals(selector.summary().loc[ranked])
    assert_allclose(table[["effect", "ci_low", "ci_high"]], effects(TWO, data)[ranked])


def test_the_model_tests_any_direction_among_many_classes():
    rng, codes = np.random.default_rng(0), np.arange(40) % 10
    X, directions = rng.normal(size=(40, 3)), rng.normal(size=(10, 9))
    indicators = make_design(read_variable(codes, "y", 40), False, (), None)
    tests = [
        FTest(each, "two-sided") for each in (indicators, replace(indicators, tested=directions))
    ]
    rows = []
    for test in tests:  # nine directions span what the nine indicators do
        model = test.permuted(0)
        draws = model.draws_of(np.random.default_rng(1).permutation(codes)[None])
        rows.append(model.compute(model.prepare(X, Storage(float)), draws))
        np.testing.assert_allclose(
            test.observe(X).pvalue, stats.f_oneway(*X.reshape(4, 10, 3).swapaxes(0, 1)).pvalue
        )
    np.testing.assert_allclose(*rows)
