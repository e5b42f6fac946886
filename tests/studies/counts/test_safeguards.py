"""The limits, floors and switches that hold the FDR on counts. Each test fails without its own."""

import numpy as np
import pytest
from scipy import stats

import copulatest as ct
from copulatest.inputs.design import make_design
from copulatest.inputs.variables import read_variable
from copulatest.studies.counts.choice import depth_follows_y
from copulatest.studies.counts.model import CountModel
from tests.fitting import said

HALVES = np.arange(8) // 4


def observe(counts, y, **options):
    return said(ct.permutation_pvalues, counts, y, test="counts", n_permutations=1, **options)[0]


def design_of(y, groups=None):
    groups = None if groups is None else read_variable(groups, "groups", len(y))
    return make_design(read_variable(y, "y", len(y)), False, [], groups)


def test_shallow_sums_never_look_certain_of_their_variance():
    counts = np.random.default_rng(0).poisson(8, (8, 2000))
    counts[4:, :20] *= 5
    found = observe(counts, HALVES)
    t, p = np.abs(found.statistic[:20]), found.observed[:20]
    # Six degrees of freedom are the gene's own, and the prior adds up to 16.
    assert np.all(p > 0.999 * 2 * stats.t.sf(t, 22)) and np.all(p < 2 * stats.t.sf(t, 12))


def test_no_count_varies_less_than_poissons_law_says():
    counts = np.random.default_rng(0).binomial(22, 0.9, (8, 500))
    counts[:, 0] = 20 + 6 * HALVES
    assert observe(counts, HALVES).statistic[0] == pytest.approx(24 / np.sqrt(184), rel=0.1)


def test_pairs_without_any_count_add_no_degrees_of_freedom():
    counts = 1.0 * np.random.default_rng(0).poisson(20, (16, 100))
    counts[6:, 0] = 0
    model = CountModel.learn(design_of(np.arange(16) % 2, np.arange(16) // 2), np.ones(16), counts)
    assert model.fit(counts, full=False)[0].df[:2].tolist() == [2, 7]


@pytest.mark.parametrize(
    ("fold", "scatter", "follows"),
    [(1.3, 0.05, True), (1.3, 1, False), (1.15, 0.01, False), (1.6, 1, True)],
)
def test_a_small_difference_in_depth_counts_if_it_is_significant(fold, scatter, follows):
    totals = fold**HALVES * np.exp(scatter * np.resize([1, -1], 8))
    assert bool(depth_follows_y(design_of(HALVES), totals)) == follows


def test_deep_counts_take_all_that_the_prior_is_worth():
    rng = np.random.default_rng(0)
    counts = rng.poisson(100 * rng.gamma(20, 0.05, (8, 2000)))
    counts[4:, :20] *= 3
    found = observe(counts, HALVES)
    assert np.all(found.observed[:20] < 2 * stats.t.sf(np.abs(found.statistic[:20]), 40))


@pytest.mark.parametrize("factor", [0, 0.15])
def test_three_pairs_keep_the_limit_if_their_noise_has_a_common_factor(factor):
    rng, y = np.random.default_rng(0), np.arange(6) % 2
    shared = factor * np.outer([1, -1, -1, 1, 0, 0], rng.normal(size=2000))
    counts = rng.poisson(200 * np.exp(shared) * rng.gamma(20, 0.05, (6, 2000)))
    counts[1::2, :20] *= 4
    found = observe(counts, y, groups=np.arange(6) // 2)
    limited = found.observed[:20] > 2 * stats.t.sf(np.abs(found.statistic[:20]), 18)
    assert limited.all() if factor else not limited.any()
