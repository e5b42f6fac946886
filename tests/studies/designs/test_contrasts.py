import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import copulatest as ct
from tests.fitting import doubts, fit
from tests.laws import standard_error
from tests.studies.margins import limma

pytestmark = pytest.mark.filterwarnings("error")
rng = np.random.default_rng(0)
CODES = rng.permutation(np.repeat(np.arange(4), [14, 16, 12, 18]))
y = np.array(list("abcd"))[CODES]
TABLE = pd.DataFrame({"arm": np.array(["drug", "placebo"])[CODES // 2], "visit": CODES % 2})
AGE, BATCH = rng.normal(size=60), rng.integers(3, size=60)
X = rng.normal(size=(60, 8)) + rng.normal(size=(4, 8))[CODES] + AGE[:, None]
GAPS = np.where(rng.random(X.shape) < 0.15, np.nan, X)


def run(X, y, contrast, **options):
    return ct.permutation_pvalues(
        X, y, contrast=contrast, **{"n_permutations": 20, "random_state": 0} | options
    )


@pytest.mark.parametrize(
    "values", [X, GAPS, sparse.csr_array(GAPS)], ids=["whole", "gaps", "sparse"]
)
@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize(
    ("labels", "contrast", "weights"),
    [
        (y, ("a", "c"), [1, 0, -1, 0]),
        (y, {"d": 3, "a": -1, "b": -1, "c": -1}, [-1, -1, -1, 3]),
        (y, pd.Series({"b": 1e-9, "c": -1e-9, "d": 0}), [0, 1e-9, -1e-9, 0]),
        (TABLE, "interaction", [1, -1, -1, 1]),
        (pl.from_dict(TABLE.to_dict("list")), (("drug", 1), ("placebo", 1)), [0, 1, 0, -1]),
        (list(zip(TABLE.arm, TABLE.visit, strict=True)), "interaction", [1, -1, -1, 1]),
        (
            TABLE.astype({"arm": pd.CategoricalDtype(["placebo", "drug"], True)}),
            "interaction",
            [-1, 1, 1, -1],
        ),
    ],
)
def test_equals_least_squares(labels, contrast, weights, adjusted, values):
    design = {"covariates": AGE, "groups": BATCH} if adjusted else {}
    result = run(values, labels, contrast, **design)
    greater = run(values, labels, contrast, alternative="greater", **design)
    model = np.c_[np.eye(4)[CODES], AGE, np.eye(3)[BATCH, 1:]][:, : 7 if adjusted else 4]
    for j, column in enumerate((X if values is X else GAPS).T):
        test = (
            sm.OLS(column, model, missing="drop").fit().t_test(np.pad(weights, (0, 3 * adjusted)))
        )
        ours = result.observed[j], result.effect[j], result.ci_low[j], result.ci_high[j]
        assert_allclose(ours, [test.pvalue, test.effect[0], *test.conf_int()[0]], 1e-8)
        assert_allclose(greater.observed[j], stats.t.sf(test.tvalue.item(), test.df_denom), 1e-8)


@pytest.mark.parametrize("name", limma.CONTRASTS)
def test_equals_limmas_contrasts_fit(name):
    X, y, design, _, _ = limma.case("f, covariate")
    result = run(X, y, limma.CONTRASTS[name], margins="moderated", **design)
    ours = np.array([result.observed, result.statistic, result.ci_low])[:, limma.SHOWN]
    assert_allclose(ours, json.loads(limma.FILE.read_text())[name], 1e-6)


@pytest.mark.parametrize(
    "options",
    [{"test": "welch"}, {"test": "wilcoxon"}, {"margins": "permutation"}, {"margins": "auto"}],
)
@pytest.mark.parametrize("pair", [("b", "a"), ("a", "b")])
def test_what_knows_two_classes_gets_their_samples_alone(pair, options):
    own = np.isin(y, pair)
    result = run(GAPS, y, pair, alternative="greater", **options)
    expected = run(GAPS[own], y[own] == pair[0], None, alternative="greater", **options)
    assert_allclose(result.observed, expected.observed)
    assert_allclose(result.null, expected.null)
    assert list(result.classes) == list(pair[::-1]) and result.margins == expected.margins


def test_auto_keeps_all_classes_where_the_pair_is_too_small_to_permute():
    result, expected = (
        run(X[:24], y[:24], ("a", "b"), margins=each) for each in ("auto", "moderated")
    )
    assert_array_equal(result.observed, expected.observed)
    assert len(result.classes) == 4


@pytest.mark.parametrize("make", [ct.permutation_pvalues, ct.bootstrap_pvalues])
def test_null_rows_are_uniform_whatever_the_main_effects(make):
    noise = np.random.default_rng(1).normal(size=(60, 200))
    plain, shifted = (
        make(
            noise + size * (CODES // 2 + 2 * (CODES % 2))[:, None],
            TABLE,
            contrast="interaction",
            random_state=0,
        )
        for size in (0, 50)
    )
    assert_allclose(plain.null, shifted.null, atol=1e-8)
    shares = np.mean(shifted.null <= 0.05, axis=0)
    assert abs(shares.mean() - 0.05) < 4 * standard_error(shares)


def test_a_feature_needs_only_the_classes_of_its_contrast():
    values = np.c_[np.where(y == "d", np.nan, X[:, 0]), np.where(y == "a", np.nan, X[:, 0])]
    with pytest.warns(ct.CopulaTestWarning, match="1 of 2 features cannot be tested"):
        observed = run(values, y, ("a", "b")).observed
    assert_allclose(observed, [run(X[y != "d"], y[y != "d"], ("a", "b")).observed[0], np.nan])


@pytest.mark.parametrize("kind", [ct.SelectCopulaFdr, ct.SelectCopulaFdx])
@pytest.mark.parametrize(
    ("labels", "contrast", "words", "title"),
    [
        (y, ("a", "c"), "higher values in 'a' than in 'c'", "Difference of means, a against c"),
        (
            y,
            {"a": -1, "b": 0.5, "c": 0.5},
            "is 0.5 * b + 0.5 * c - a,",
            "Contrast, 0.5 * b + 0.5 * c - a",
        ),
        (
            TABLE,
            "interaction",
            "(placebo, 1) + (drug, 0) - (placebo, 0) - (drug, 1)",
            "Interaction",
        ),
    ],
)
def test_the_report_and_the_pictures_follow_the_contrast(kind, labels, contrast, words, title):
    selector = kind(contrast=contrast, n_permutations=50, random_state=0).fit(X, labels)
    assert words in selector.report().partition("\n\n")[0]
    assert ct.VolcanoDisplay.from_estimator(selector).effect_title == title


def test_a_table_without_a_contrast_compares_all_its_classes():
    assert_array_equal(run(X, TABLE, None).observed, run(X, y, None).observed)
    assert run(X, TABLE, None).classes[1] == ("drug", 1)


def test_a_noisy_class_in_the_pair_is_named_and_one_beside_it_is_not():
    labels = np.arange(24) % 3
    values = np.random.default_rng(0).normal(size=(24, 300)) * np.where(labels == 2, 3, 1)[:, None]
    assert "Use test='welch'" in doubts(values, labels, contrast=(2, 0))
    assert not fit(values, labels, contrast=(1, 0))[1]


@pytest.mark.parametrize(
    ("labels", "contrast", "options", "words"),
    [
        (y, ("a", "e"), {}, "class 'e', which y lacks. Its classes are 'a', 'b', 'c', 'd'"),
        (CODES, ("1", 0), {}, "class '1', which y lacks"),
        (TABLE, ("drug", "placebo"), {}, r"classes are \('drug', 0\)"),
        (y, {"a": 1, "b": -0.5}, {}, "must sum to 0.*sum to 0.5"),
        (y, {"a": 0, "b": 0}, {}, "cannot all be 0"),
        (y, {"a": np.nan, "b": 1}, {}, "finite numbers"),
        (y, ("a", "a"), {}, "one class twice"),
        (y, "ab", {}, "must be a pair"),
        (y, "interaction", {}, "two factors with two levels"),
        (None, ("a", "b"), {}, "needs y"),
        (y, ("a", "b"), {"test": "f"}, "cannot take a contrast"),
        (TABLE, "interaction", {"test": "welch"}, "must be a pair"),
        (TABLE, "interaction", {"margins": "permutation"}, "no pair.*'moderated'"),
        (y, ("a", "b"), {"covariates": y == "a"}, "confounded with column 0"),
    ],
)
def test_errors(labels, contrast, options, words):
    with pytest.raises(ValueError, match=words):
        run(X, labels, contrast, **options)
