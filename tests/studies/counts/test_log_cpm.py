import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import copulatest as ct
from tests.fitting import doubts, fit
from tests.studies.counts import edger

X, y = edger.case("classes")
FRAME = pd.DataFrame(X, list("abcdefg")).add_prefix("gene ")


@pytest.mark.parametrize("name", edger.NAMES)
def test_equals_edger(name):
    scaler = ct.LogCPM()
    values = scaler.fit_transform(*edger.case(name))
    expected = json.loads(edger.FILE.read_text())[name]  # by edgeR 3.40.2
    assert_allclose(edger.numbers(np.flatnonzero(scaler.support_), values), expected, atol=1e-7)


@pytest.mark.filterwarnings("ignore:No feature has enough counts", "ignore:X has fractions")
@parametrize_with_checks([ct.LogCPM()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_count_at_the_cutoff_is_rounded_as_by_edger():
    # The middle sample has the median size, and exactly 10 in the first feature.
    kept = [
        ct.LogCPM().fit([[10, size - 1], [10, size], [20, size]]).support_[0]
        for size in range(90, 110)
    ]
    assert kept == json.loads(edger.FILE.read_text())["ties"]


def test_a_continuous_y_is_not_taken_for_classes_of_one_sample():
    counts = np.random.default_rng(0).poisson(100, (12, 50))
    counts[1:, 0] = 0
    assert list(np.flatnonzero(~ct.LogCPM().fit(counts, np.arange(12) / 7).support_)) == [0]


def test_a_new_sample_does_not_depend_on_the_others():
    scaler = ct.LogCPM().fit(X[:5], y[:5])
    together = scaler.transform(X)
    assert_array_equal(together, np.vstack([scaler.transform(row[None]) for row in X]))
    assert_allclose(scaler.transform(3 * X), together, atol=0.05)
    assert_array_equal(scaler.set_params(prior_count=9).transform(X), together)


def test_containers_and_names():
    anndata = pytest.importorskip("anndata")
    expected, before = ct.LogCPM().set_output(transform="pandas").fit_transform(FRAME, y), X.copy()
    assert list(expected.index) == list("abcdefg") and 50 < expected.shape[1] < 300
    assert_array_equal(ct.LogCPM().fit_transform(sparse.csr_matrix(X.astype(int)), y), expected)
    data = anndata.AnnData(sparse.csr_matrix(X), FRAME[[]], FRAME.T[[]])
    pd.testing.assert_frame_equal(
        ct.LogCPM().set_output(transform="pandas").fit_transform(data, y), expected
    )
    assert_array_equal(X, before)
    with pytest.raises(ValueError, match="another order"):
        ct.LogCPM().fit(pd.DataFrame(X)).transform(pd.DataFrame(X).iloc[:, ::-1])


@pytest.mark.parametrize(
    ("columns", "value", "words"),
    [
        ("gene 4", -1, r"Negative values.*-1 in row 2 \('c'\), column 'gene 4'"),
        ("gene 4", np.nan, r"NaN in row 2 \('c'\), column 'gene 4'"),
        (slice(None), 0, r"row 2 \('c'\) is empty"),
    ],
)
def test_what_is_no_count_is_named(columns, value, words):
    bad = FRAME.copy()
    bad.loc["c", columns] = value
    for call in (ct.LogCPM().fit, ct.LogCPM().fit(FRAME).transform):
        with pytest.raises(ValueError, match=words):
            call(bad)
    with pytest.raises(ValueError, match="row 2"):
        ct.LogCPM().fit(sparse.csr_array(bad.to_numpy()))


def test_unequal_depth_is_named_and_the_remedy_helps():
    rng, y = np.random.default_rng(0), np.arange(12) % 2
    counts = rng.poisson(
        np.exp(rng.normal(5, 1.5, 500)) * rng.gamma(50, 0.02, (12, 500)) / (1 + y[:, None])
    )
    for form in (np.array, sparse.csr_array):
        assert "raw sequencing counts" in (text := doubts(form(counts), y)) and "LogCPM" in text
    selector, text = fit(np.log2(counts + 1), y)
    assert "one direction" in text and "one direction" in selector.report()
    pipeline = make_pipeline(ct.LogCPM(), selector).fit(counts, y)
    assert pipeline[-1].get_support().sum() <= 1 and "Warning" not in pipeline[-1].report()


def test_other_whole_numbers_and_mixed_directions_are_left_alone():
    rng, y = np.random.default_rng(0), np.arange(12) % 2
    equal_depth = rng.poisson(np.exp(rng.normal(3, 2.5, 500)) * rng.gamma(5, 0.2, (12, 500)))
    scores = np.clip(rng.normal(size=(12, 200)) + rng.normal(3, 1, (12, 1)), 1, 5).round()
    for values in (equal_depth, scores, rng.poisson(0.05, (12, 500))):
        assert "raw" not in doubts(values, y)
    assert not fit(rng.normal(size=(12, 200)) + 4 * np.outer(y, rng.choice([-1, 1], 200)), y)[1]
