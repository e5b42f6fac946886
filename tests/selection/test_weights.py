import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import copulatest as ct
from copulatest.procedures.rules.base import WeightedFamilies
from copulatest.selection.weights import learn_weights
from tests.fitting import fit
from tests.laws import fdp, plain_step_up, standard_error

rng, y = np.random.default_rng(0), np.arange(40) % 2
PEPTIDES = pd.Series(rng.random(600), name="peptides").add_prefix("p")
REAL = (PEPTIDES > 0.6) & (rng.random(600) < 0.6)
X = pd.DataFrame(rng.normal(size=(40, 600)) + 0.9 * np.outer(y, REAL), columns=PEPTIDES.index)


def weighted(X=X, y=y, side=PEPTIDES, **options):
    return fit(X, y, {"side_information": side}, weights="auto", **options)[0]


@pytest.mark.parametrize("rule", ["linear", "two-stage", "storey"])
def test_the_calibrated_rule_runs_on_p_over_w(rule):
    selector, plain = weighted(rule=rule), fit(X, y, rule=rule)[0]
    p, w, calibrated = selector.pvalues_, selector.weights_, plain.procedure_.calibration_.rule
    assert selector.procedure_.calibration_.rule == calibrated  # so the null rows are the same
    assert (
        w.mean() == pytest.approx(1)
        and w.min() >= 0.05
        and list(selector.summary())[-1] == "weight"
    )
    level, found = calibrated.t, plain_step_up((p / w)[None], 0.05 / 1.05).sum()
    if rule != "linear":
        share = max((w @ (p > 0.25) + w.max()) / (0.75 * 600), (1 - found / 600) ** 3)
        level = max(level, 0.05 / 1.05 * 600 / (600 - found), calibrated.c * 0.05 / share)
    assert selector.procedure_.level(p) == pytest.approx(level)
    assert_array_equal(selector.get_support(), plain_step_up((p / w)[None], level)[0])
    assert_array_equal(selector.qvalues_ <= 0.05, selector.get_support())
    assert np.all(np.diff(selector.qvalues_[np.argsort(p / w)]) >= 0)
    assert selector.true_discoveries() == plain.true_discoveries()
    added = selector.get_support().sum() - plain.get_support().sum()
    assert added > 10 and f"side information 'peptides', and added {added} " in selector.report()


def test_storeys_estimate_counts_by_weight_and_adds_the_largest():
    p, w = np.array([0.01, 0.2, 0.3, 0.9]), np.array([2.5, 0.5, 0.6, 0.4])
    assert WeightedFamilies(p / w, w).count_above(0.25) + 1 == pytest.approx(0.6 + 0.4 + 2.5)


def test_after_a_correction():
    values = (
        X
        + 1.5 * np.array([[-1.5], [1], [1.5], [0], [0], [-1]] + [[0]] * 34)
        + 7 * np.outer(y, REAL)
    )
    selector = weighted(values[:6], y[:6], rule="linear")
    table = selector.summary()
    assert selector.margins_corrected_ and table.weight.std() > 0
    assert_array_equal(table.rejected, ct.lsu(np.minimum(table.corrected_pvalue / table.weight, 1)))


def test_a_weight_never_depends_on_its_own_p_value():
    p, side = stats.ttest_ind(X[y == 1], X[y == 0]).pvalue, PEPTIDES.to_numpy()[:, None]
    before = learn_weights(p, side, 0.05, np.random.default_rng(0))
    own = np.random.default_rng(0).permutation(600) % 5 == 0
    after = learn_weights(np.where(own, 0, p), side, 0.05, np.random.default_rng(0))
    assert_array_equal(after[own], before[own])
    assert np.any(after[~own] != before[~own])


@pytest.mark.parametrize("useful", [True, False])
@pytest.mark.slow
def test_the_fdr_stays_as_it_is(useful):
    rng, gaps, found = np.random.default_rng(0), [], 0
    for _ in range(100):
        side = rng.random((1000, 1))
        real = rng.random(1000) < (0.4 * side[:, 0] if useful else 0.2)
        p = 2 * stats.norm.sf(np.abs(rng.normal(3 * real)))
        both = np.array([p / learn_weights(p, side, 0.05, rng), p])
        gaps.append(np.subtract(*fdp(rejected := plain_step_up(both, 0.05), real)))
        found += rejected[:, real].sum(axis=1)
    assert np.mean(gaps) < 3 * standard_error(gaps)
    assert found[0] > (1.02 if useful else 0.97) * found[1]


def test_few_discoveries_leave_all_weights_at_1():
    selector = weighted(y=np.arange(40) // 2 % 2)
    assert np.all(selector.weights_ == 1) and "all are 1" in selector.report()


@pytest.mark.parametrize(
    ("labels", "margins", "sources"),
    [
        (y, "permutation", ("means", "variances")),
        (y, "moderated", ("means",)),
        (None, "permutation", ("variances",)),
        (None, "moderated", ()),
    ],
)
def test_only_what_qualifies_is_learned_from(labels, margins, sources):
    learned = weighted(y=labels, side=None, margins=margins).procedure_.calibration_.weights_from
    assert learned == tuple(f"the features' {each}" for each in sources)


def test_what_sets_the_groups_apart_does_not_change_the_weights():
    pairs, values = np.arange(40) // 2, X.to_numpy() * np.where(REAL, 1, 3)
    offsets = np.random.default_rng(1).normal(0, 30, (20, 600))
    own, moved = (
        fit(each, y, {"groups": pairs}, weights="auto", margins="permutation")[0].weights_
        for each in (values, values + (offsets - offsets.mean(axis=0))[pairs])
    )
    assert own[REAL].mean() > 2 * own[~REAL].mean()
    assert_allclose(moved, own, rtol=1e-6)


def test_side_information_is_matched_by_name_and_checked():
    expected = weighted(side=PEPTIDES.to_numpy()).weights_
    more = pd.concat([PEPTIDES[::-1], pd.Series({"other": np.nan})]).to_frame()
    assert_allclose(weighted(side=more).weights_, expected)
    for side, words in (
        (PEPTIDES[1:], "missing from side_information: 'p0'"),
        (PEPTIDES.to_numpy()[1:], "each of the 600 features, got 599"),
        (PEPTIDES.mask(PEPTIDES.index == "p7"), "NaN.*'p7'"),
    ):
        with pytest.raises(ValueError, match=words):
            weighted(side=side)
    with pytest.raises(ValueError, match="set weights='auto'"):
        fit(X, y, {"side_information": PEPTIDES})
    with pytest.raises(ValueError, match="cannot take m0"):
        weighted(rule="linear", m0=500)
