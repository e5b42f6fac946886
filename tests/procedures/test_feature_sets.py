"""The ways in which users name a set of features, those of a comparison's own table included."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

import copulatest as ct
from tests.fitting import fit

pytestmark = pytest.mark.filterwarnings("error")
y, REAL = np.arange(30) % 3, (np.arange(40) >= 20) & (np.arange(40) < 30)
X = np.random.default_rng(0).normal(size=(30, 40)) + 6 * np.outer(y == 2, REAL)


def fitted(labels):
    return fit(pd.DataFrame(X, columns=labels), y == 2, n_permutations=3000)[0]


def test_zeros_and_ones_are_a_mask():
    selector = fitted(range(40))
    for mask in (REAL.astype(int), REAL.astype(float), REAL.astype(np.uint8).tolist()):
        assert selector.true_discoveries(mask) == 10
    assert selector.true_discoveries({"a": [0, 1]})["size"].item() == 2
    with pytest.raises(ValueError, match="each of the 40 features, got 39"):
        selector.true_discoveries(REAL[1:].astype(int))


def test_whole_numbers_where_the_names_are_digits():
    selector = fitted([str(j) for j in range(15, 55)])  # the real ones are named 35 to 44
    assert selector.true_discoveries(range(35, 45)) == 10  # which are no positions
    assert selector.true_discoveries({"a": range(10)})["size"].item() == 10  # which are no names
    assert selector.true_discoveries(np.arange(35.0, 45)) == 10
    with pytest.warns(ct.CopulaTestWarning, match="read as positions.*astype"):
        assert selector.true_discoveries(range(20, 30)) == 10
    assert fitted([str(j) for j in range(40)]).true_discoveries(range(20, 30)) == 10


def test_text_where_the_names_are_whole_numbers():
    selector = fitted(range(15, 55))
    assert selector.true_discoveries([str(j) for j in range(35, 45)]) == 10
    assert selector.true_discoveries(selector.discoveries()) >= 10


@pytest.mark.parametrize(
    "labels",
    [
        None,
        [f"g{j}" for j in range(40)],
        np.arange(40)[::-1] + 3,
        [str(j) for j in range(15, 55)],
        pd.MultiIndex.from_product([["Cz", "Fz"], np.arange(20)]),
    ],
    ids=["none", "text", "numbers", "digits", "two levels"],
)
def test_a_comparison_takes_its_own_output(labels):
    table = X if labels is None else pd.DataFrame(X, columns=labels)
    found = ct.compare(table, y, reference=0, n_permutations=2000)
    rows = found.table[found.table.contrast == "2 vs 0"]
    top = rows.sort_values("pvalue")
    for features in (top[:10], top.feature[:10], rows.effect > 3, top.effect > 3):
        assert found.true_discoveries(features, contrast="2 vs 0") == 10
    assert found.true_discoveries(top[:10]) == found.true_discoveries(found.table.effect > 3) == 10
    sets = pd.Series({"real": REAL, "null": np.flatnonzero(~REAL)[:5].tolist()})
    if labels is None:
        assert list(found.true_discoveries(sets, contrast="2 vs 0").true_discoveries) == [10, 0]
    elif isinstance(labels, pd.MultiIndex):
        assert found.true_discoveries(labels[REAL], contrast="2 vs 0") == 10
        assert found.true_discoveries(("Fz", 3), contrast="2 vs 0") == 1


def test_a_profile_takes_places_for_all_features_after_the_filter():
    counts = np.random.default_rng(0).poisson(np.r_[0, 0, np.full(38, 100)], (30, 40))
    found = ct.compare(counts, y == 2, counts=True, n_permutations=50)
    drawn = ct.ProfileDisplay.from_estimator(found, 10 * np.arange(40), ax=Figure().gca())
    assert_array_equal(drawn.x, 10 * np.arange(2, 40))
