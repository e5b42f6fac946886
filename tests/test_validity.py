"""A small seeded part of the validity study."""

import numpy as np
import pandas as pd
import pytest

from copulatest import SelectCopulaFdr
from tests.studies.validity import DESIGNS, Q, noise_matrix, run_cell


@pytest.mark.parametrize("design", DESIGNS)
def test_fdr_holds_from_data_to_selection(design):
    records = pd.DataFrame(run_cell((design, 30, "one-factor", "normal"), 30, seed=0))
    for _, part in records.groupby("effects"):
        # A proportion with mean q has a variance of at most q (1 - q).
        limit = Q + 3 * np.sqrt(Q * (1 - Q) / len(part))
        assert max(part["FDR ours"].mean(), part["FDR two-stage"].mean()) < limit
    assert records["power ours"].mean() > records["power BH"].mean()


@pytest.mark.filterwarnings("ignore:.*too liberal")
@pytest.mark.parametrize("resampling", ["permutation", "bootstrap"])
@pytest.mark.parametrize("tails", ["normal", "heavy", "unequal"])
@pytest.mark.parametrize("n", [8, 12, 30])
@pytest.mark.parametrize("test", ["t", "welch", "wilcoxon"])
def test_independent_features_keep_the_level_near_q(test, n, tails, resampling):
    # Under independence the FDR is the level itself, so any rise is an excess.
    rng = np.random.default_rng(0)
    X = np.hstack([noise_matrix(n, "independent", tails, rng) for _ in range(4)])
    selector = SelectCopulaFdr(test=test, resampling=resampling, n_permutations=500, random_state=0)
    assert selector.fit(X, np.arange(n) % 2).q_adjusted_ < 1.01 * Q
