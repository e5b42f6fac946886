"""A least fold change, on counts that are absent from a class or mostly 0."""

import numpy as np
import pytest

from tests.fitting import said
from tests.simulations.depth_designs import microbes, two
from tests.studies.counts.test_depth import compare


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_genes_that_are_switched_on_are_found(alternative):
    rng, y = np.random.default_rng(0), two(4, 4)
    counts = rng.poisson(100 * rng.gamma(10, 0.1, (8, 1000)) * (1 + y[:, None]))
    counts[:4, :10] = 0
    found = compare(counts, y, min_effect=1, alternative=alternative)
    assert list(found.discoveries().index.sort_values()) == list(range(10))


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
@pytest.mark.parametrize("way", ["common-depth", "logcpm"])
def test_a_least_effect_never_gives_a_smaller_p_value(way, alternative):
    counts, y, options = microbes(two(15, 15), 1 / 3, np.random.default_rng(0))
    options |= {"counts": way, "alternative": alternative, "n_permutations": 2}
    plain, *others = (
        said(compare, counts, y, min_effect=size, **options)[0].table.pvalue.dropna()
        for size in (0, 0.01, 1)
    )
    assert all((each >= plain).all() for each in others) and (others[1] > plain).mean() > 0.8


def test_a_slope_that_no_counts_could_show_finds_nothing():
    rng, days = np.random.default_rng(0), np.linspace(0.5, 2000, 12)
    counts = rng.poisson(50, (12, 100))
    found = compare(counts, days, counts="common-depth", min_effect=1, n_permutations=2)
    assert (found.table.pvalue == 1).all()
