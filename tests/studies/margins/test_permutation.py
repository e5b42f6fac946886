from itertools import combinations, product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.feature_selection import f_classif

import copulatest as ct
from tests.laws import standard_error

pytestmark = pytest.mark.filterwarnings(
    "error::RuntimeWarning",
    "ignore:.*(cannot be tested|differ in spread|respond differently|lowest possible)",
)
SIDES = ["two-sided", "greater", "less"]
NOISES = {
    "normal": lambda rng, shift: rng.normal(shift),
    "log-normal": lambda rng, shift: rng.lognormal(shift),
    "counts": lambda rng, shift: rng.poisson(0.3 * np.exp(1.5 * shift)),
    "mostly zero": lambda rng, shift: (
        (rng.random(shift.shape) < 0.2 * np.exp(shift)) * rng.lognormal(size=shift.shape)
    ),
}


def run(X, y, **options):
    options = {"margins": "permutation", "n_permutations": 2, "random_state": 0, **options}
    return ct.permutation_pvalues(X, y, **options)


def assignments(y, groups):
    """Return every assignment as a row of 0 and 1."""
    members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
    choices = list(product(*(combinations(rows, y[rows].sum()) for rows in members)))
    rows = np.zeros((len(choices), len(y)))
    np.put_along_axis(rows, np.array([sum(each, ()) for each in choices]), 1, axis=1)
    return rows


def enumerated(sums, observed, side):
    upper, lower = (sums >= observed - 1e-9).mean(axis=0), (sums <= observed + 1e-9).mean(axis=0)
    both = np.minimum(2 * np.minimum(upper, lower), 1)
    return {"greater": upper, "less": lower, "two-sided": both}[side]


def assert_close_to_exact(p, exact, mostly_zero):
    ratios = (p / exact)[exact < 0.05]
    low, high = (0.6, 2.2) if mostly_zero else (0.7, 1.4)
    assert len(ratios) > 40 and 1 - 1e-9 < np.median(ratios) < 1.2
    assert np.mean((low <= ratios) & (ratios <= high)) >= 0.9


def test_the_check_value_and_scipy():
    x = np.array(
        [
            "0.3",
            "1.1",
            "0.2",
            "7.5",
            "0.9",
            "2.2",
            "0.1",
            "0.4",
            "3",
            "0.6",
            "1.4",
            "0.8",
            "12",
            "0.5",
            "5.1",
            "4.4",
            "0.7",
            "1.9",
            "6.3",
            "2.6",
        ],
        float,
    )
    y = np.isin(range(20), [1, 3, 5, 12, 14, 18])
    result = run(x[:, None], y)
    assert result.observed[0] == pytest.approx(0.002735, abs=5e-7)
    assert result.statistic[0] == pytest.approx(stats.ttest_ind(x[y], x[~y]).statistic)
    peer = stats.permutation_test((x[y], x[~y]), lambda a, b, axis: a.sum(axis), n_resamples=np.inf)
    assert result.observed[0] == pytest.approx(peer.pvalue, rel=0.1)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("design", ["classes", "ranks", "groups", "pairs", "triples", "one-sample"])
def test_close_to_enumeration(design, noise, side):
    y, groups = {
        "groups": (np.arange(21) % 7 < 2, np.arange(21) // 7),
        "pairs": (np.arange(26) % 2 == 0, np.arange(26) // 2),
        "one-sample": (np.arange(26) % 2 == 0, np.arange(26) // 2),
        "triples": (np.arange(24) % 3 == 0, np.arange(24) // 3),
    }.get(design, (np.arange(18) < 6, np.zeros(18)))
    X = NOISES[noise](np.random.default_rng(0), np.tile(1.2 * y[:, None], 400))
    X = -X if side == "less" else X
    scores = stats.rankdata(X, axis=0) if design == "ranks" else X
    exact = enumerated(assignments(y, groups) @ scores, y @ scores, side)
    if design == "one-sample":
        p = run(X[y] - X[~y], None, alternative=side).observed
    else:
        test, groups = "wilcoxon" if design == "ranks" else "t", groups if groups.any() else None
        p = run(X, y, test=test, groups=groups, alternative=side).observed
    tested = ~np.isnan(p)
    assert_close_to_exact(p[tested], exact[tested], noise in ("counts", "mostly zero"))


def test_a_tail_of_few_assignments_is_exact():
    y, groups = np.arange(21) % 7 < 2, np.arange(21) // 7
    X = np.random.default_rng(0).lognormal(2 * y[:, None], size=(21, 200)).round(1)
    exact = enumerated(assignments(y, groups) @ X, y @ X, "greater")
    few = exact <= 32 / 21**3
    assert few.sum() > 100
    for sign, side in ((1, "greater"), (-1, "less")):
        assert_allclose(run(sign * X, y, groups=groups, alternative=side).observed[few], exact[few])


def test_far_into_the_tail_of_counts_against_exact_convolution():
    rng, y = np.random.default_rng(0), np.arange(300) < 15
    X = rng.poisson(0.05 + np.outer(y, np.linspace(0, 1.5, 200)))
    exact = []
    for x in X.T:
        ways = np.zeros((16, x.sum() + 1))  # by the number of samples chosen and by their sum
        ways[0, 0] = 1
        for value in x:
            ways[1:, value:] += ways[:-1, : ways.shape[1] - value].copy()
        exact.append(ways[15, x[y].sum() :].sum() / ways[15].sum())
    assert min(exact) < 1e-12
    assert_close_to_exact(run(X, y, alternative="greater").observed, np.array(exact), True)


@pytest.mark.parametrize("test", ["t", "wilcoxon"])
def test_the_most_extreme_assignment_has_its_own_chance(test):
    y = np.arange(8) < 3
    X = np.c_[np.arange(8, 0, -1), y, [1, 0, 0, 0, 0, 0, 0, 0], np.arange(8)]
    assert_allclose(
        run(X, y, test=test, alternative="greater").observed, [1 / 56, 1 / 56, 3 / 8, 1]
    )
    assert run(X[:, ::3], y, test=test, n_permutations=56).null.min() >= 2 / 56 * 0.999


@pytest.mark.parametrize("test", ["t", "wilcoxon", "one-sample"])
def test_gaps_sparse_input_and_scale(test):
    rng = np.random.default_rng(0)
    X, y = rng.poisson(1, (30, 20)) - 1.0, None if test == "one-sample" else np.arange(30) % 3 == 0
    full = run(X, y, test=test, n_permutations=20)
    assert_array_equal(run(sparse.csr_array(X), y, test=test, n_permutations=20).null, full.null)
    assert_allclose(run(X * 0.1 * 1e200, y, test=test).observed, full.observed, 1e-5)
    holes = np.where(rng.random(X.shape) < 0.15, np.nan, X)
    alone = [
        run(x[kept, None], None if y is None else y[kept], test=test).observed[0]
        for x, kept in zip(holes.T, ~np.isnan(holes.T), strict=True)
    ]
    assert_allclose(run(holes, y, test=test).observed, alone, 1e-5)


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize("design", ["t", "gaps", "wilcoxon", "pairs", "one-sample"])
def test_null_rows_are_uniform_on_skewed_data(design, side):
    rng = np.random.default_rng(0)
    X, y, options = rng.lognormal(size=(66, 100)), np.arange(66) < 6, {}
    if design == "gaps":
        X[rng.random(X.shape) < 0.03] = np.nan
    elif design == "wilcoxon":
        options = {"test": "wilcoxon"}
    elif design == "pairs":
        y, options = np.arange(66) % 2, {"groups": np.arange(66) // 2}
    elif design == "one-sample":
        X, y = X * rng.choice([-1, 1], X.shape), None
    null = run(X, y, alternative=side, n_permutations=2000, **options).null
    for u in (0.001, 0.01, 0.5):
        shares = np.mean(null <= u, axis=1) / u
        # The saddlepoint's own range, on top of the simulation's error.
        assert 0.7 - 3 * standard_error(shares) < shares.mean() < 1.4 + 3 * standard_error(shares)


def test_false_alarms_on_sparse_counts_and_the_stream_equals_the_two_steps():
    rng, y = np.random.default_rng(0), np.arange(300) < 15
    alarms = {"parametric": [], "permutation": []}
    for _ in range(60):
        X = rng.poisson(0.05, (300, 200))
        for margins, found in alarms.items():
            found.append(ct.lsu(run(X, y, margins=margins).observed).any())
    assert (
        np.mean(alarms["permutation"])
        < 0.05 + 3 * (0.05 * 0.95 / 60) ** 0.5
        < np.mean(alarms["parametric"])
    )

    options = {"margins": "permutation", "n_permutations": 1500, "random_state": 0}
    selector = ct.SelectCopulaFdr(**options, n_jobs=2).fit(X, y)
    result = run(X, y, **options)
    assert selector.report() == ct.AdaptiveLSU().fit(result).report(result)
    assert (selector.margins_, result.margins) == ("permutation",) * 2
    assert not selector.margins_corrected_


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "welch"}, "test='welch' does not offer.*'t', 'wilcoxon', 'one-sample'"),
        ({"test": "f"}, "test='f' does not offer"),
        ({"test": "correlation"}, "test='correlation' does not offer"),
        ({"test": f_classif}, "does not offer"),
        ({"covariates": np.arange(12.0)}, "covariates"),
        ({"margins": "exact"}, "margins='exact'"),
    ],
)
def test_other_combinations_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        run(np.eye(12), np.arange(12) % 2, **options)
