"""The parts of test="counts", each against something independent."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import orth
from scipy.special import digamma

from copulatest.inputs.contrasts import read_contrast
from copulatest.inputs.design import make_design
from copulatest.inputs.variables import read_variable
from copulatest.studies.counts.common_depth import expected_harmonic, log_mean_of, thinned_harmonics
from copulatest.studies.counts.model import CountModel
from copulatest.studies.counts.scaling import commonest_effect
from copulatest.studies.linear_model.least_squares import LinearModel
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.linear_model.projections import WeightedProjections
from copulatest.studies.linear_model.weighted import WeightedModel


def harmonic(k):
    return digamma(k + 1.0) + np.euler_gamma


@pytest.mark.parametrize("p", [1, 0.4, 0.01, 1e-5])
def test_a_count_becomes_its_mean_harmonic_number_after_thinning(p):
    counts, left = np.array([0, 1, 2, 17, 300, 5000, 200_000]), np.arange(200_001)
    expected = [stats.binom.pmf(left, k, p) @ harmonic(left) for k in counts]
    assert_allclose(thinned_harmonics(1.0 * counts[None], np.array([p]))[0], expected, rtol=1e-7)
    between = thinned_harmonics(np.array([[1.25]]), np.array([p]))
    assert between == pytest.approx(0.75 * expected[1] + 0.25 * expected[2])


def test_the_link_is_the_mean_harmonic_number_of_a_poisson_count():
    logs, k = np.linspace(-12, 7, 40), np.arange(3000)
    expected = stats.poisson.pmf(k, np.exp(logs)[:, None]) @ harmonic(k)
    assert_allclose(expected_harmonic(logs), expected, rtol=1e-6)
    assert_allclose(log_mean_of(expected), logs, atol=1e-5)


def test_the_commonest_effect_ignores_a_large_minority():
    effects = np.random.default_rng(0).normal(np.repeat([0.3, 2], [600, 400]), 0.1)
    assert commonest_effect(effects, np.full(1000, 0.1)) == pytest.approx(0.3, abs=0.015)


N = 24
DESIGNS = {
    "two classes": (np.arange(N) % 2, None, None),
    "pairs": (np.arange(N) % 2, np.arange(N) // 2, None),
    "F in uneven groups": (np.arange(N) % 3, np.repeat([0, 1, 2, 3], [1, 2, 9, 12]), None),
    "ten classes": (np.arange(N) % 10, None, None),
    "contrast": (np.arange(N) % 3, np.arange(N) // 12, (2, 0)),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_the_test_and_its_null_rows_equal_weighted_least_squares(name):
    (labels, groups, contrast), rng = DESIGNS[name], np.random.default_rng(0)
    y, age = read_variable(labels, "y", N), rng.normal(size=N)
    blocks = None if groups is None else read_variable(groups, "groups", N)
    design = make_design(
        y, False, [read_variable(age, "age", N)], blocks, read_contrast(contrast, y)
    )
    values, precisions = rng.normal(size=(N, 4)), np.exp(2 * rng.normal(size=(N, 4)))
    precisions[4:6, 0] = 0
    weighted = WeightedModel(design, precisions)
    squares = weighted.squares(values, 0 * values)
    rows = WeightedProjections(LinearModel(design), 0, 1, lambda _: (weighted, values))
    shuffles = np.array([rng.permutation(labels) for _ in range(3)])
    null = rows.compute(rows.prepare(values, Storage(float)), rows.draws_of(shuffles))

    nuisance = np.c_[np.eye(N)[design.groups.codes], design.nuisance]
    full = np.c_[nuisance, design.tested[labels]]
    for j, (z, w) in enumerate(zip(values.T, precisions.T, strict=True)):

        def f_test(larger, smaller, z=z, w=w):
            fits = (
                sm.WLS(z[w > 0], orth(each[w > 0]), w[w > 0]).fit() for each in (larger, smaller)
            )
            return next(fits).compare_f_test(next(fits))

        assert squares.f[j] == pytest.approx(f_test(full, nuisance)[0])
        expected = [f_test(np.c_[full, design.tested[each]], full)[1] for each in shuffles]
        assert_allclose(null[:, j], expected, rtol=2e-3)


def test_the_sizes_and_the_noise_are_recovered():
    rng, y = np.random.default_rng(0), np.arange(30) % 2
    sizes, folds = np.exp(rng.uniform(-2, 2, 30)), np.where(np.arange(1200) < 400, 5, 1)
    means = sizes[:, None] * np.exp(rng.normal(2.5, 1, 1200)) * folds ** y[:, None]
    counts = 2.0 * rng.poisson(means * rng.gamma(20, 0.05, means.shape))  # so a is 2
    design = make_design(read_variable(y, "y", 30), False, [], None)
    model = CountModel.learn(design, counts.sum(axis=1), counts)
    assert (
        np.std(np.log(model.sizes / sizes)) < 0.03 < np.std(np.log(counts.sum(axis=1) / sizes)) / 10
    )
    assert np.median(model.noise.a) == pytest.approx(2, rel=0.25)
    assert np.median(model.noise.phi) == pytest.approx(0.05, rel=0.25)


@pytest.mark.parametrize(("deep", "expected"), [(1, 1), (9, 7 / (5 / 3))])
def test_the_concentration_of_one_deep_sample_in_each_class(deep, expected):
    # With the weights 9, 1, 1, 1 the leverages are w / 12, so the effect's mean weight is 84 / 12,
    # and the error's is (12 - 7) / 3.
    design = make_design(read_variable(np.arange(8) // 4, "y", 8), False, [], None)
    weights, values = np.tile([deep, 1.0, 1, 1], 2)[:, None], np.arange(8.0)[:, None]
    squares = WeightedModel(design, weights).squares(values, 0 * values)
    assert squares.concentration == pytest.approx(expected)
