"""Which margins suit which data, and what is said where they do not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import preprocessing

import copulatest as ct
from tests.fitting import doubts, fit, said, two
from tests.laws import standard_error
from tests.simulations.scenarios import genes

DEFAULTS = {"margins": "parametric", "rule": "linear"}


def from_limmas_model(y, rng, effect=6):
    X = rng.normal(size=(len(y), 1000)) * np.sqrt(4 / rng.chisquare(4, 1000))
    return X + effect * np.outer(y, np.arange(1000) < 100)


@pytest.mark.parametrize(
    "scaler",
    [
        preprocessing.StandardScaler(),
        preprocessing.MinMaxScaler(),
        preprocessing.MaxAbsScaler(),
        preprocessing.RobustScaler(),
        preprocessing.RobustScaler(quantile_range=(10, 90)),
        preprocessing.QuantileTransformer(n_quantiles=10),
        preprocessing.PowerTransformer(),
    ],
)
def test_scaled_features_are_not_moderated(scaler):
    y = two(5, 5)
    X = scaler.fit_transform(from_limmas_model(y, np.random.default_rng(0), 4))
    selector, text = fit(X, y)
    assert selector.margins_ == "parametric" and "moderated" not in text
    assert selector.get_support().sum() >= 0.9 * fit(X, y, **DEFAULTS)[0].get_support().sum()
    assert "seem to be standardised" in doubts(X, y, margins="moderated")


def test_features_that_share_a_scale_by_nature_are_moderated():
    rng, y = np.random.default_rng(0), two(5, 5)
    factor = rng.normal(size=(10, 500)) + 1.5 * rng.normal(size=(10, 1))
    for X in (factor, genes(0.9)(10, rng), rng.integers(3, size=(10, 500)), factor[:, :3]):
        assert fit(X, y, n_permutations=2)[0].margins_ == "moderated"


@pytest.mark.parametrize("y", [None, two(9, 9), np.arange(18) % 3])
@pytest.mark.parametrize(("unit", "size"), [(1e-7, 100), (1e-200, 3), (3e-3, 100)])
def test_features_in_other_units_keep_their_own_variance(y, unit, size):
    X = np.random.default_rng(0).normal(size=(18, 400))
    X[:, ::10] += 2 if y is None else 3 * y[:, None]
    rest = fit(X[:, size:], y, margins="moderated")[0]
    X[:, :size] *= unit
    selector, plain = fit(X, y, margins="moderated")[0], fit(X, y, **DEFAULTS)[0]
    assert_allclose(selector.pvalues_, np.r_[plain.pvalues_[:size], rest.pvalues_])
    assert y is not None or selector.pvalues_[0] == pytest.approx(
        stats.ttest_1samp(X[:, 0] / unit, 0).pvalue
    )
    result = ct.permutation_pvalues(X, y, margins="moderated", n_permutations=2000, random_state=0)
    shares = np.mean(result.null[:, :size] <= 0.05, axis=1)
    assert abs(shares.mean() - 0.05) < 4 * standard_error(shares)


@pytest.mark.parametrize("m", [500, 5000])
def test_auto_counts_the_assignments_that_features_have(m):
    y, X = two(15, 15), np.random.default_rng(0).normal(size=(30, m))
    X[:, :40] += 8 * y[:, None]
    X[4:15, :1] = X[19:, :1] = np.nan
    selector, text = fit(X, y, n_permutations=50)
    assert selector.margins_ == "permutation" and f"1 of {m} features have so few values" in text
    X[4:15, :40] = X[19:, :40] = np.nan
    assert fit(X, y)[0].get_support()[:40].all()


def test_a_lowest_p_value_that_cannot_be_significant_is_named():
    X = from_limmas_model(two(4, 4), np.random.default_rng(0))
    selector, text = fit(X, two(4, 4), margins="permutation")
    assert not selector.get_support().any()
    assert "lowest possible p-value, 0.029" in text and "margins='moderated'" in text
    assert fit(X, two(4, 4), margins="moderated")[0].get_support().sum() > 80
    assert "moderated" not in doubts(X, two(4, 4), margins="permutation", test="wilcoxon")
    assert not doubts(np.r_[X, X + 1, X * 2], two(12, 12), margins="permutation")


def test_rows_with_one_degree_of_freedom_are_no_evidence():
    rng = np.random.default_rng(0)
    X = from_limmas_model(two(2, 2), rng)
    selector, text = fit(X, two(2, 2), rule="linear")
    assert "nothing could be checked" in text and not selector.margins_corrected_
    assert_array_equal(selector.get_support(), ct.lsu(selector.pvalues_))
    assert selector.get_support().sum() > 50
    result = ct.permutation_pvalues(
        X, two(2, 2), margins="auto", n_permutations=500, random_state=0
    )
    test, text = said(ct.AdaptiveLSU().fit, result)
    assert "nothing could be checked" in text and test.report(result) == selector.report()
    assert ct.AdaptiveLSU().fit(result.null).predict(result).sum() > 50

    for y, missing in ((two(3, 3), 0.2), (np.arange(6) % 3, 0)):
        rates = []
        for _ in range(8):
            X = from_limmas_model(y, rng, 0)
            X[rng.random(X.shape) < missing] = np.nan
            null = said(
                ct.permutation_pvalues,
                X,
                y,
                margins="moderated",
                n_permutations=1000,
                random_state=0,
            )[0].null
            rates.append(ct.lsu(null).any(axis=1).mean())
        assert np.mean(rates) < 0.08  # the test's own FDR is 0.07 here; such rows showed 0.17


def test_a_correction_of_moderated_p_values_is_a_sentence_and_no_warning():
    rng, y = np.random.default_rng(0), np.arange(6) % 2
    X = from_limmas_model(y, rng, 9) + np.array([[-1.5], [1], [1.5], [0], [0], [-1]]) * 2
    selector, text = fit(X, y, rule="linear")
    assert selector.margins_corrected_ and not text and "Warning" not in selector.report()
    assert "that is routine" in selector.report() and "can be trusted" not in selector.report()
    assert f"would have given {ct.lsu(selector.pvalues_).sum()} discoveries" in selector.report()


@pytest.mark.parametrize(
    ("sizes", "options", "advised"),
    [((5, 50), {}, True), ((3, 14), {}, False), ((5, 50), {"test": "welch"}, False)],
)
def test_the_correction_advises_permutation_only_where_it_can_work(sizes, options, advised):
    X = np.exp(2 * np.random.default_rng(0).normal(size=(sum(sizes), 300)))
    text = fit(X, two(*sizes), margins="parametric", **options)[1]
    assert "too liberal" in text and "not raised" not in text
    assert ("margins='permutation'" in text) == advised
