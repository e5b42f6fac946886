import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import copulatest as ct

NAMES = list("abcd")
CORRELATION = pd.DataFrame(0.9 ** np.abs(np.subtract.outer(range(4), range(4))), NAMES, NAMES)
Z = pd.Series([3.0, 2.4, -1, 0.2], NAMES)


def run(z=Z, correlation=CORRELATION, **options):
    return ct.gaussian_pvalues(z, correlation, **{"n_resamples": 200, "random_state": 0, **options})


@pytest.mark.parametrize("side", ["two-sided", "greater", "less"])
def test_many_to_one_agrees_with_dunnett(side):
    rng, sizes = np.random.default_rng(0), np.array([4, 6, 9, 5])
    control = rng.normal(size=5)
    samples = [
        rng.normal(shift, size=n) for shift, n in zip([1.5, -1.5, 0.8, 0], sizes, strict=True)
    ]
    peer = stats.dunnett(*samples, control=control, alternative=side, rng=0)
    loadings = np.sqrt(sizes / (sizes + 5))
    correlation = np.where(np.eye(4), 1, np.outer(loadings, loadings))
    result = run(peer.statistic, correlation, df=24, alternative=side, n_resamples=40_000)
    for place, adjusted in enumerate(peer.pvalue):
        reach = 4 * np.sqrt(adjusted * (1 - adjusted) / 40_000) + 1e-3  # scipy integrates to 1e-3
        for alpha in (adjusted - reach, adjusted + reach):
            if 1e-3 < alpha < 1:
                assert ct.AdaptiveFDX(0, alpha).fit_predict(result)[place] == (alpha > adjusted)


def test_observed_p_values_and_the_law_of_the_rows():
    result = run(alternative="greater", n_resamples=20_000)
    assert_allclose(result.observed, stats.norm.sf(Z))
    assert_allclose(run(df=7).observed, 2 * stats.t(7).sf(Z.abs()))
    scores = stats.norm.isf(result.null)
    assert_allclose(scores.T @ scores / 20_000, CORRELATION, atol=4 * (2 / 20_000) ** 0.5)
    report = ct.AdaptiveLSU().fit(result).report(result)
    assert "a z-test (one-sided, greater)" in report and "jointly normal" in report


def test_labels_are_matched_by_name():
    expected, shuffled = run(), CORRELATION.loc[list("cadb"), list("bdca")]
    assert run(Z, shuffled).null.equals(expected.null)
    assert run(Z.to_numpy()).observed.equals(expected.observed)
    assert run(Z[["d", "a"]]).null.equals(run(Z[["d", "a"]], [[1, 0.9**3], [0.9**3, 1]]).null)
    with pytest.raises(ValueError, match="missing from correlation: 'z'"):
        run(Z.rename({"a": "z"}))


def test_a_missing_statistic_does_not_count():
    with pytest.warns(ct.CopulaTestWarning, match="1 of 4 statistics"):
        result = run(Z.mask(Z == 2.4))
    assert result.null.b.isna().all()
    assert_array_equal(result.null.drop(columns="b"), run(Z.drop("b")).null)


def test_singular_and_rounded_matrices_work():
    null = run([1, 1, -1], [[1, 1, -1], [1, 1, -1], [-1, -1, 1]]).null
    assert_allclose(null[:, 0], null[:, 2], atol=1e-6)
    rounded = np.corrcoef(np.random.default_rng(0).normal(size=(300, 10))).round(3)
    assert np.linalg.eigvalsh(rounded)[0] < -0.005
    assert stats.kstest(run(np.zeros(300), rounded).null[:, 0], "uniform").pvalue > 1e-3


HIDDEN = np.eye(1000)
HIDDEN[:3, :3] = [[1, 0.6, 0.6], [0.6, 1, -0.4], [0.6, -0.4, 1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlation": np.triu(CORRELATION)}, "not symmetric: for 'a' and 'b'"),
        ({"correlation": 2 * CORRELATION}, "no unit diagonal"),
        ({"z": np.zeros(1000), "correlation": HIDDEN}, "not positive semi-definite"),
        ({"correlation": CORRELATION.mask(CORRELATION == 0.9)}, "holds nan for 'a' and 'b'"),
        ({"correlation": np.eye(3)}, r"4 statistics.*\(3, 3\)"),
        ({"correlation": np.ones(4)}, "square"),
        ({"z": [1, np.inf, 0, 0]}, "infinity at place 1"),
        ({"df": 0}, "df=0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        run(**options)
