"""Counts that are mostly 0."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulatest as ct
from copulatest.studies.counts.model import CountModel
from copulatest.studies.margins import rare
from tests.fitting import fit, is_rare, said
from tests.laws import standard_error
from tests.simulations.depth_designs import bursts, dominated, microbes, plant, two
from tests.studies.counts.test_depth import compare
from tests.studies.counts.test_safeguards import design_of


@pytest.mark.parametrize("scale", [np.log10, np.positive])
def test_depth_that_follows_y_takes_the_common_depth_and_is_no_covariate(scale):
    rng = np.random.default_rng(0)
    counts, y, options = microbes(two(50, 50), 0.2, rng)
    sheet = pd.DataFrame({"reads": scale(counts.sum(axis=1)), "age": y + rng.normal(size=100)})
    found, text = said(compare, counts, y, covariates=sheet, n_permutations=2, **options)
    assert found.selector().test_ == "counts" and not found.table.rejected.any()
    assert "'reads' of covariates repeats" in text and "'age'" not in text
    assert "'reads'" not in found.report().methods and "'age'" in found.report().methods
    without = compare(counts, y, covariates=sheet.age, n_permutations=2, **options)
    assert_allclose(found.table.pvalue, without.table.pvalue)


def test_depth_that_does_not_follow_y_stays_a_covariate():
    counts, y, options = microbes(two(50, 50), 1, np.random.default_rng(0))
    options |= {"covariates": np.log(counts.sum(axis=1)), "counts": "common-depth"}
    assert "adjusting for" in compare(counts, y, n_permutations=2, **options).report().methods


def test_a_taxon_that_takes_half_of_the_reads_makes_the_others_shallow():
    counts, y, options, _ = dominated(two(50, 50), np.random.default_rng(0))
    found = said(compare, counts, y, **options)[0]
    assert found.selector().test_ == "counts" and found.table.rejected[0]
    assert "depth after normalisation" in said(ct.LogCPM(**options).fit, counts, y)[1]


def test_a_small_shallow_class_gets_its_true_size():
    rng, y, errors = np.random.default_rng(0), two(30, 8), []
    for _ in range(8):
        counts = rng.poisson(np.where(y, 0.1, 1)[:, None] * rng.gamma(0.2, 10, (38, 300)))
        sizes = np.log(CountModel.learn(design_of(y), 1.0 * counts.sum(axis=1), 1.0 * counts).sizes)
        errors.append(sizes[30:].mean() - sizes[:30].mean() - np.log(0.1))
    assert abs(np.mean(errors)) + 3 * standard_error(errors) < 0.25


@pytest.mark.parametrize("way", [True, "logcpm", "common-depth"])
def test_fold_changes_are_recovered_and_their_intervals_cover(way):
    rng, tables = np.random.default_rng(0), []
    for _ in range(4):
        counts, y, options = microbes(two(50, 50), 1, rng)
        counts, truth = plant(counts, y, rng, fold=4)
        found = said(compare, counts, y, counts=way, n_permutations=2, **options)[0]
        tables.append(found.table.assign(truth=truth).query("truth != 0").dropna())
    real = pd.concat(tables)
    ratios, covered = real.effect / real.truth, real.truth.between(real.ci_low, real.ci_high)
    assert abs(ratios.mean() - 1) < 3 * standard_error(ratios) < 0.15
    assert is_rare(~covered, 0.05)
    if way == "logcpm":
        values = ct.LogCPM(**options).fit_transform(counts, y)
        assert_allclose(found.selector().pvalues_, fit(values, y, n_permutations=2)[0].pvalues_)
        assert "intervals come from a log-linear model" in found.report().methods


def test_a_filter_that_asks_for_more_than_a_class_is_named_and_the_advice_helps():
    counts, y, options = microbes(two(100, 8), 1, np.random.default_rng(0))
    counts[:, 0] = 200 * y
    found, text = said(compare, counts, y, **options)
    assert not found.kept()[0] and "asks for 11 samples, but class 1 has only 8" in text
    assert "min_prevalence=0.0694" in text
    found, text = said(compare, counts, y, min_prevalence=0.0694)
    assert found.table.rejected[0] and "min_prevalence" not in text


def test_rare_taxa_in_a_small_shallow_class_need_the_floor(monkeypatch):
    def alarms():
        rng = np.random.default_rng(0)
        tables = (bursts(two(30, 8), 0.1, rng) for _ in range(25))
        found = (said(compare, X, y, n_permutations=2, **options)[0] for X, y, options in tables)
        return [ct.lsu(each.table.pvalue).any() for each in found]

    assert is_rare(alarms(), 0.05)
    monkeypatch.setattr(rare, "_SHUFFLES_PER_FEATURE", np.inf)
    assert not is_rare(alarms(), 0.05)


@pytest.mark.parametrize("options", [{}, {"contrast": (0, 1)}, {"alternative": "greater"}])
def test_two_bursts_get_no_smaller_pvalue_than_a_shuffle_gives_and_eight_are_found(options):
    counts, y, _ = microbes(two(30, 8), 0.1, np.random.default_rng(0))
    counts[:, :2] = 0
    counts[[0, 1, 30, 31], 0], counts[30:, 1] = [1, 1, 44, 51], 40
    p = said(ct.permutation_pvalues, counts, y, test="counts", n_permutations=2, **options)[
        0
    ].observed
    assert p[0] > 0.5 * (8 * 7) / (38 * 37) and p[1] < 1e-5
