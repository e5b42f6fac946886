"""A discovery as an effect beyond a least size."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import copulatest as ct
from tests.fitting import fit, two
from tests.laws import standard_error
from tests.simulations.scenarios import genes, log_normal
from tests.studies.margins import treat

rng, y = np.random.default_rng(0), np.arange(24) % 2
X = rng.normal(size=(24, 30)) + np.outer(y, np.linspace(-3, 3, 30))


@pytest.mark.parametrize("name", treat.NAMES)
def test_equals_limmas_treat(name):
    values, labels, options = treat.case(name)
    result = ct.permutation_pvalues(
        values, labels, margins="auto", min_effect=treat.SIZE, n_permutations=1, **options
    )
    assert_allclose(
        treat.numbers(result.observed, result.statistic),
        json.loads(treat.FILE.read_text())[name],
        1e-6,
    )


@pytest.mark.parametrize("design", ["t", "welch", "one-sample", "pairs", "slopes"])
def test_equals_shifted_t_tests(design):
    def shifted(by, alternative):
        if design in ("t", "welch"):
            return stats.ttest_ind(
                X[1::2] - by, X[::2], equal_var=design == "t", alternative=alternative
            ).pvalue
        scores = {"one-sample": X, "pairs": X[1::2] - X[::2], "slopes": (X[2::3] - X[::3]) / 4}[
            design
        ]
        return stats.ttest_1samp(scores, by, alternative=alternative).pvalue

    labels, options = {
        "one-sample": (None, {}),
        "pairs": (y, {"subjects": np.arange(24) // 2}),
        "slopes": (np.arange(24) % 3 * 2, {"subjects": np.arange(24) // 3, "test": "correlation"}),
    }.get(design, (y, {"test": design}))
    greater, less = shifted(0.7, "greater"), shifted(-0.7, "less")
    up = shifted(0, "greater") < 0.5
    both = np.where(up, greater + shifted(-0.7, "greater"), less + shifted(0.7, "less"))
    for alternative, expected in (("greater", greater), ("less", less), ("two-sided", both)):
        found = ct.permutation_pvalues(
            X, labels, min_effect=0.7, alternative=alternative, n_permutations=1, **options
        )
        assert_allclose(found.observed, expected)


def test_the_fdr_holds_with_every_true_null_at_the_threshold():
    rng, labels, errors, powers = np.random.default_rng(0), two(6, 6), [], []
    sizes = np.where(np.arange(300) < 60, 5, 1) * (-1) ** np.arange(300)
    for _ in range(20):
        values = genes(0)(12, rng) + np.outer(labels, sizes)
        found = ct.compare(values, labels, min_effect=1, n_permutations=200).table.rejected
        errors.append(found[60:].sum() / max(found.sum(), 1))
        powers.append(found[:60].mean())
    assert np.mean(errors) < 0.05 + 3 * standard_error(errors) and np.mean(powers) > 0.8


@pytest.mark.parametrize("sign", [1, -1])
def test_on_skewed_data_the_correction_is_that_of_the_heavier_tail(sign):
    rng, labels = np.random.default_rng(0), two(5, 50)
    values = sign * log_normal(55, rng) + sign * labels[:, None]
    options = {"margins": "moderated", "min_effect": 1, "n_permutations": 2000}
    both, heavy, light = (
        fit(values, labels, alternative=each, **options)[0].procedure_.calibration_.correction
        for each in ("two-sided", *("greater", "less")[::sign])
    )
    assert light is None and both(np.array(1e-3)) == pytest.approx(heavy(np.array(1e-3)), rel=0.15)


def test_counts_are_tested_against_a_log2_fold_change():
    rng, labels = np.random.default_rng(0), two(8, 8)
    logs = np.r_[np.full(20, 0.7), np.full(20, -2.5), np.zeros(260)]
    counts = rng.poisson(
        300
        * 2 ** np.outer(labels, logs)
        / (1 + 4 * labels[:, None])
        * rng.gamma(40, 1 / 40, (16, 300))
    )
    plain, large = (
        ct.compare(counts, labels, counts=True, min_effect=size, n_permutations=500)
        for size in (0, 1)
    )
    assert plain.table.rejected[:40].mean() > 0.9 and large.selector().test_ == "counts"
    assert list(np.flatnonzero(large.table.rejected)) == list(range(20, 40))
    assert large.true_discoveries(range(20)) == 0 and large.true_discoveries(range(20, 40)) > 15
    assert_allclose(large.table.effect, plain.table.effect)
    assert "effect beyond 1 in size" in large.report() and "McCarthy" in large.report().methods
    drawn = ct.VolcanoDisplay.from_estimator(large, ax=Figure().gca())
    assert sorted(
        line.get_xdata()[0] for line in drawn.ax_.lines if line.get_linestyle() == ":"
    ) == [-1, 1]


def test_exceedance_speaks_of_the_same_effects():
    selector = ct.SelectCopulaFdx(min_effect=1, n_permutations=500, random_state=0).fit(X, y)
    assert selector.get_support().sum() > 0 and not selector.get_support()[10:20].any()


@pytest.mark.parametrize(
    ("labels", "options", "words"),
    [
        (
            y,
            {"margins": "permutation"},
            "cannot allow for a min_effect.*'parametric' or 'moderated'",
        ),
        (y, {"test": "wilcoxon"}, "rank-sum test has none.*test='t'"),
        (np.arange(24) % 3, {}, "F-test has none.*name a contrast"),
        (rng.normal(size=24), {}, "correlation with y has none"),
        (y, {"min_effect": -1}, "at least 0"),
    ],
)
def test_what_has_no_such_effect_is_refused(labels, options, words):
    with pytest.raises(ValueError, match=words):
        fit(X, labels, **{"min_effect": 1} | options)


def test_auto_passes_over_permutation_margins():
    assert [fit(X, y, min_effect=size)[0].margins_ for size in (0, 1)] == [
        "permutation",
        "moderated",
    ]
