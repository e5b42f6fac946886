import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from tests.fitting import doubts, fit, two

rng = np.random.default_rng(0)
DEPTHS = rng.integers(500, 3000, (40, 1))
CELLS = rng.poisson(DEPTHS * rng.dirichlet(np.full(2000, 0.3)))
BULK = rng.poisson(np.exp(rng.normal(4, 2.5, 2000)) * rng.gamma(10, 0.1, (40, 2000)))
INTENSITIES = rng.normal(24, 2, 500) + 0.3 * rng.normal(size=(6, 500))
SEEN = rng.random(INTENSITIES.shape) > 0.1


@pytest.mark.parametrize(
    "form", [np.array, sparse.csr_array, lambda X: np.where(X == 2, np.nan, X)]
)
@pytest.mark.parametrize(
    "X", [rng.normal(size=(10, 500)), CELLS[:10], rng.integers(3, size=(10, 500))]
)
def test_samples_that_were_entered_twice_are_named(X, form):
    text = doubts(form(np.r_[X, X]), np.arange(20) % 2)
    assert "20 samples are identical" in text and "row 0 and row 10" in text


def test_one_pair_of_twins_is_named_by_its_labels():
    X = pd.DataFrame(rng.normal(size=(12, 3000)), list("abcdefghijkl"))
    X.loc["k"] = X.loc["c"]
    assert "row 2 ('c') and row 10 ('k')" in doubts(X, np.arange(12) % 2)
    X.iloc[10, -1] = 0
    assert not doubts(X, np.arange(12) % 2)


@pytest.mark.parametrize(
    "X",
    [
        rng.integers(2, size=(200, 8)),
        rng.poisson(0.01, (300, 100)),
        rng.normal(size=(400, 3)).round(1),
        rng.normal(size=(200, 1)) + 0.05 * rng.normal(size=(200, 100)) > rng.normal(size=100),
    ],
)
def test_twins_that_chance_explains_are_left_alone(X):
    X = np.r_[X, X[:1]]
    assert "identical" not in doubts(X, np.arange(len(X)) % 2)


@pytest.mark.parametrize(
    "X", [INTENSITIES, INTENSITIES.round(1), INTENSITIES * 0.3, 2**INTENSITIES // 1]
)
def test_zeros_for_missing_values_are_named(X):
    assert "zeros look like missing values" in doubts(X * SEEN, two(3, 3))
    assert "zeros" not in doubts(np.where(SEEN, X, np.nan), two(3, 3))


@pytest.mark.parametrize(
    "X",
    [
        *(each for counts in (CELLS, BULK) for each in (counts, np.log1p(counts))),
        *(np.log2(1 + 1e6 * each / each.sum(axis=1, keepdims=True)) for each in (CELLS, BULK)),
        np.log1p(rng.poisson(0.05, (40, 20))),
        rng.poisson(100, (40, 300)) * (rng.random((40, 300)) > 0.2),
        np.maximum(rng.normal(size=(40, 300)), 0),
    ],
)
def test_zeros_of_counts_and_their_logarithms_are_left_alone(X):
    assert "zeros" not in doubts(X, two(20, 20))


def test_features_of_one_class_alone_are_counted_and_named():
    X = pd.DataFrame(INTENSITIES[:, :50]).add_prefix("p")
    X.iloc[:3, :2] = X.iloc[3:, 2] = X.iloc[:4, 3] = np.nan
    X["p4"] = 7.0
    selector, text = fit(X, list("aaabbb"))
    assert selector.only_in_ == {"a": ["p2"], "b": ["p0", "p1"]}
    assert "5 of 50 features cannot be tested" in text and "Of these, 3 are present" in text
    assert "2 features are only in 'b': 'p0' and 'p1'." in selector.report()


@pytest.mark.parametrize("dtype", [np.float32, float])
@pytest.mark.parametrize("fill", [-9999, -999, -32768, 1e20, 9.96921e36, -777.7])
def test_a_fill_value_is_named_and_the_advice_helps(fill, dtype):
    X, y = np.random.default_rng(0).normal(15, 3, (40, 3000)).astype(dtype), np.arange(40) // 20
    X[:12, -40:] = fill
    assert f"The value {fill:g} stands 480 times in 40 features" in doubts(X, y)
    assert not doubts(np.where(np.isclose(X, float(f"{fill:g}")), np.nan, X), y)


def test_a_usual_fill_value_is_seen_among_features_in_large_units():
    X = np.random.default_rng(0).normal(size=(40, 50)) * np.geomspace(1, 1e6, 50)
    assert not doubts(X, np.arange(40) % 2)
    X[:5, 0] = -999
    assert "The value -999 stands 5 times" in doubts(X, np.arange(40) % 2)


def test_scores_and_heavy_tails_are_no_fill_values():
    rng = np.random.default_rng(0)
    for X in (rng.integers(2, size=(40, 200)), rng.standard_cauchy((40, 200)).round()):
        assert "mark for a missing" not in doubts(X, np.arange(40) % 2)
