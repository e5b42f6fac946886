"""A small seeded part of the validity study."""

import numpy as np
import pytest
from scipy import stats

from copulatest import SelectCopulaFdr
from tests.laws import assert_finds_as_many, fdp, plain_step_up, standard_error
from tests.simulations.scenarios import DESIGNS, M, layout, noise_matrix

Q = 0.05


def excess(proportions, of_bh, fdr_of_bh, error_of_bh=0.0):
    """Return the FDR in standard errors above q, as BH's plus the gap to BH on the same data."""
    gaps = proportions - of_bh
    return (fdr_of_bh + gaps.mean() - Q) / np.hypot(standard_error(gaps), error_of_bh + 1e-12)


def proportions(selectors, real):
    """Return the FDPs of the selections, of the same tests at twice their level, and of BH."""
    p = np.array([selector.pvalues_ for selector in selectors])
    levels = np.array([[each.procedure_.level(each.pvalues_)] for each in selectors])
    support = np.array([selector.get_support() for selector in selectors])
    assert_finds_as_many(support, p, real)
    return [
        fdp(each, real) for each in (support, plain_step_up(p, 2 * levels), plain_step_up(p, Q))
    ]


@pytest.mark.parametrize(
    "design", ["t", *(pytest.param(each, marks=pytest.mark.slow) for each in DESIGNS[1:])]
)
def test_fdr_holds_from_data_to_selection_and_a_doubled_level_fails(design):
    rng, real, selectors = np.random.default_rng(0), np.arange(20 * M) % 10 == 0, []
    for run in range(20):
        y, pattern, nuisance, extra = layout(design, 30, rng)
        X = np.hstack([noise_matrix(30, "block", "normal", rng) for _ in range(20)])
        selector = SelectCopulaFdr(
            rule=["linear", "two-stage"][run % 2],
            test=design if design in ("welch", "wilcoxon") else "auto",
            resampling="bootstrap" if design == "bootstrap" else "permutation",
            n_permutations=500,
            random_state=rng,
        )
        X += nuisance[:, None] + 1.2 * np.outer(pattern, real)
        selectors.append(selector.fit(X, y, **extra))
    ours, doubled, bh = proportions(selectors, real)
    assert excess(ours, bh, 0.9 * Q) < 3 < excess(doubled, bh, 0.9 * Q)


@pytest.mark.slow
def test_the_gain_under_a_common_factor_is_paid_for_by_what_bh_leaves():
    rng, y, real = np.random.default_rng(0), np.arange(30) % 2, np.arange(M) % 5 == 0

    def draw():
        return noise_matrix(30, "one-factor", "normal", rng) + 2.5 * np.outer(y, real)

    cheap = np.array([draw() for _ in range(10_000)])
    p = stats.ttest_ind(cheap[:, y == 1], cheap[:, y == 0], axis=1).pvalue
    of_bh = fdp(plain_step_up(p, Q), real)
    known = of_bh.mean(), standard_error(of_bh)
    # No other bound gives a higher level than the guard alone.
    options = {"bound": "empirical", "n_permutations": 1000, "random_state": rng}
    selectors = [SelectCopulaFdr(**options).fit(draw(), y) for _ in range(600)]
    ours, doubled, bh = proportions(selectors, real)
    assert excess(ours, bh, *known) < 3 < excess(doubled, bh, *known)
    assert np.mean([each.q_adjusted_ for each in selectors]) > 1.15 * Q


@pytest.mark.filterwarnings("ignore:.*too liberal")
@pytest.mark.parametrize("resampling", ["permutation", "bootstrap"])
@pytest.mark.parametrize("tails", ["normal", "heavy", "unequal"])
@pytest.mark.parametrize("n", [8, *(pytest.param(n, marks=pytest.mark.slow) for n in (12, 30))])
@pytest.mark.parametrize("test", ["t", "welch", "wilcoxon"])
def test_independent_features_keep_the_level_near_q(test, n, tails, resampling):
    # Under independence the FDR is the level itself, so any rise is an excess.
    rng = np.random.default_rng(0)
    X = np.hstack([noise_matrix(n, "independent", tails, rng) for _ in range(4)])
    selector = SelectCopulaFdr(test=test, resampling=resampling, n_permutations=500, random_state=0)
    assert Q <= selector.fit(X, np.arange(n) % 2).q_adjusted_ < 1.01 * Q
