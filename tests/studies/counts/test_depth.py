"""Counts at unequal depth, from a user's table to the results."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import copulatest as ct
from tests.fitting import fit, said
from tests.laws import standard_error

M = 400
EFFECTS = np.r_[np.full(20, 2.0), np.full(20, -2.0), np.zeros(M - 40)]
HALVES, ALTERNATE = np.arange(16) // 8, np.arange(16) % 2


def draw(depths, pattern, rng, effects=EFFECTS, shared=0.0):
    """Return counts whose log2 means rise by `effects` along `pattern`."""
    logs = rng.normal(4.5, 1.2, M) + np.log(2) * np.outer(pattern - np.mean(pattern), effects)
    noise = 0.25 * np.exp(0.3 * rng.normal(size=M)) * rng.normal(size=logs.shape)
    return rng.poisson(np.reshape(depths, (-1, 1)) * np.exp(logs + shared + noise))


def compare(*data, **options):
    return ct.compare(*data, **{"counts": True, "n_permutations": 300} | options)


def study(design, rng):
    """Return counts, y and the design's arguments, with depths that follow y."""
    dose, age = np.linspace(0, 1, 16), rng.normal(size=16) + HALVES
    pairs, of_pairs = np.arange(16) // 2, rng.normal(0, 0.7, (8, M)).repeat(2, axis=0)
    main = sum(np.outer(each, rng.normal(size=M)) for each in (HALVES, ALTERNATE))
    y, pattern, shared, options = {
        "classes": (HALVES, HALVES, 0, {}),
        "trend": (dose, dose, 0, {}),
        "whole doses": (np.arange(16) // 4, np.arange(16) // 4 / 3, 0, {"test": "correlation"}),
        "covariate": (HALVES, HALVES, np.outer(age, rng.normal(0, 0.3, M)), {"covariates": age}),
        "groups": (ALTERNATE, ALTERNATE, of_pairs[::8].repeat(8, axis=0), {"groups": HALVES}),
        "pairs": (ALTERNATE, ALTERNATE, of_pairs, {"subjects": pairs}),
        "contrast": (np.arange(16) % 3, np.arange(16) % 3 == 2, 0, {"contrast": (2, 0)}),
        "F": (np.arange(16) % 3, np.arange(16) % 3 == 2, 0, {}),
        "interaction": (
            np.c_[HALVES, ALTERNATE],
            HALVES * ALTERNATE,
            main / 2,
            {"contrast": "interaction"},
        ),
        "arm by visit": (
            np.c_[HALVES, ALTERNATE],
            HALVES * ALTERNATE,
            main / 2 + of_pairs,
            {"contrast": "interaction", "subjects": pairs},
        ),
    }[design]
    return draw(20.0 ** -(1.0 * pattern), 1.0 * pattern, rng, shared=shared), y, options


@pytest.mark.parametrize(
    "design",
    [
        "classes",
        "trend",
        "whole doses",
        "covariate",
        "groups",
        "pairs",
        "contrast",
        "F",
        "interaction",
        "arm by visit",
    ],
)
def test_the_fdr_holds_and_fold_changes_are_recovered(design):
    rng, tables = np.random.default_rng(0), []
    for _ in range(6):
        counts, y, options = study(design, rng)
        found = said(compare, counts, y, n_permutations=100, **options)[0]
        assert found.selector().test_.startswith("counts")
        tables.append(found.table.assign(truth=EFFECTS / (3 if design == "whole doses" else 1)))
    errors = [each.rejected[40:].sum() / max(each.rejected.sum(), 1) for each in tables]
    assert np.mean(errors) < 0.05 + 3 * standard_error(errors)
    table = pd.concat(tables).dropna(subset="pvalue")
    real = table[table.truth != 0]
    assert real.rejected.mean() > 1 / 3
    if design != "F":
        assert np.mean(real.effect / real.truth) == pytest.approx(1, abs=0.1)
        covered = [
            each.truth.between(each.ci_low, each.ci_high)[each.pvalue >= 0].mean()
            for each in tables
        ]
        assert 0.95 - 3 * standard_error(covered) < np.mean(covered) < 0.99


@pytest.mark.parametrize(("fold", "test"), [(1, "t"), (3, "counts")])
def test_depths_that_cancel_in_an_interaction_still_choose_the_common_depth(fold, test):
    counts = draw(np.where(HALVES, fold, 1), HALVES, np.random.default_rng(0), 0 * EFFECTS)
    found = said(compare, counts, np.c_[HALVES, ALTERNATE], contrast="interaction")[0]
    assert found.selector().test_ == test
    assert ("among the classes of the contrast" in " ".join(found.report().split())) == (fold > 1)


def test_log_cpm_fails_where_the_common_depth_holds_and_says_so():
    y = np.arange(60) // 30
    counts = draw(np.where(y, 0.01, 1), y, np.random.default_rng(0), 0 * EFFECTS)
    found, text = said(compare, counts, y, counts="logcpm")
    assert found.table.rejected.sum() > 30 and "Log-CPM can give false discoveries" in text
    found, text = said(compare, counts, y)
    assert found.table.rejected.sum() <= 1 and not text
    assert "at a common depth, because the samples' depth differs" in found.report()
    assert "median depth is" in found.report() and "smallest library" in found.report().methods
    assert "test='counts'" in said(ct.LogCPM().fit, counts, y)[1]


@pytest.mark.parametrize(
    ("depths", "effects", "words"),
    [
        (1, EFFECTS, "Log-CPM was used"),
        (np.where(ALTERNATE, 0.02, 0.3), EFFECTS, "equal weights would waste"),
        (
            np.where(HALVES, 0.65, 1),
            np.where(np.arange(M) < 120, 2.0, 0),
            "TMM normalisation leaves",
        ),
    ],
)
def test_the_report_says_which_way_was_taken(depths, effects, words):
    counts = draw(depths, HALVES, np.random.default_rng(0), effects)
    found = compare(counts, HALVES)
    way = "logcpm" if words.startswith("Log") else "common-depth"
    assert words in found.report() and found.table.equals(compare(counts, HALVES, counts=way).table)
    rejected = found.table.rejected
    assert (
        rejected[effects != 0].mean() > 0.5
        and rejected[effects == 0].sum() <= 0.12 * rejected.sum()
    )


def test_a_user_can_do_the_same_with_the_estimators():
    counts, y, options = study("pairs", np.random.default_rng(0))
    found = pickle.loads(pickle.dumps(compare(counts, y, **options)))
    kept = counts[:, found.kept()]
    selector = fit(kept, y, options, test="counts", weights="auto", n_permutations=300)[0]
    assert_allclose(selector.qvalues_, found.table.qvalue[found.kept()])
    assert selector.true_discoveries() == found.true_discoveries() > 20
    result = ct.permutation_pvalues(
        sparse.csr_array(kept), y, test="counts", n_permutations=200, **options
    )
    assert_allclose(result.observed, selector.pvalues_)
    assert np.mean(result.null < 0.1) == pytest.approx(0.1, abs=0.02)
    assert (
        ct.SelectCopulaFdx(test="counts", n_permutations=200)
        .fit(kept, y, **options)
        .get_support()
        .sum()
        > 20
    )
    greater = fit(kept, y, options, test="counts", alternative="greater")[0]
    assert_allclose(
        greater.pvalues_[selector.scores_ > 0], selector.pvalues_[selector.scores_ > 0] / 2
    )
    assert (
        "log₂ fold change"
        in ct.VolcanoDisplay.from_estimator(found, ax=Figure().gca()).effect_title
    )
    with pytest.raises(ValueError, match="cannot be used here"):
        fit(kept, y, test="counts", margins="permutation")


def test_a_gene_that_is_off_on_one_side_has_a_finite_effect():
    counts = draw(np.where(HALVES, 0.2, 1), HALVES, np.random.default_rng(0))
    counts[:, -2], counts[:, -1] = 300 * HALVES + HALVES * np.arange(16), 0
    selector, text = fit(counts, HALVES, test="counts")
    assert 8 < selector.effects_[-2] < 20 and selector.get_support()[-2]
    assert "1 of 400 features cannot be tested" in text


@pytest.mark.parametrize("way", ["logcpm", "common-depth"])
def test_a_gene_that_is_off_in_other_classes_keeps_its_variance(way):
    rng, y, small = np.random.default_rng(0), np.arange(18) % 6, []
    for _ in range(5):
        counts = draw(1, y, rng, 0 * EFFECTS)
        counts[np.ix_(y > 1, np.arange(M) < 100)] = 0
        found = said(compare, counts, y, contrast=(1, 0), counts=way, n_permutations=2)[0]
        small += list(found.table.pvalue[:100].dropna() < 0.05)
    assert abs(np.mean(small) - 0.05) < 3 * np.sqrt(0.05 * 0.95 / len(small))


@pytest.mark.parametrize(("depth", "words"), [(0, "have no counts"), (0.01, "under a twentieth")])
def test_a_failed_library_is_named_and_left_out(depth, words):
    counts = pd.DataFrame(draw(np.r_[depth, np.ones(15)], HALVES, np.random.default_rng(0)))
    found, text = said(compare, counts.add_prefix("s", axis=0), HALVES)
    assert words in text and "row 0 ('s0')" in text and words in found.report()
    pd.testing.assert_frame_equal(found.table, compare(counts[1:], HALVES[1:]).table)
    assert words in fit(counts, HALVES, test="counts")[1]


def test_a_class_with_few_cells_is_named_and_cells_stay_sparse():
    donor = np.repeat(np.arange(8), [25_000] * 4 + [6] * 4)
    cells = sparse.random_array((len(donor), 1000), density=0.01, format="csr", rng=0) > 0
    compare(draw(1, HALVES, np.random.default_rng(0)), HALVES, counts="common-depth")
    tracemalloc.start()
    found, text = said(compare, cells.astype(np.int32), donor >= 4, subjects=donor)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "median of 6 cells in True" in text and "from 25,000 cells for each" in found.report()
    assert peak < 8 * len(donor) * 1000 / 8


def test_a_design_that_the_test_cannot_take_keeps_log_cpm_with_a_warning():
    visit, subjects = np.arange(18) % 3, np.arange(18) // 3
    counts = draw(0.2**visit, visit, np.random.default_rng(0))
    curve = {"subjects": subjects, "contrast": {0: 1, 1: -2, 2: 1}}
    for options, words in (
        ({"subjects": subjects, "test": "correlation"}, "more than two sums"),
        ({"subjects": subjects, "contrast": "one-vs-rest"}, "more than two sums"),
        (curve | {"counts": "common-depth"}, "more than two sums"),
        ({"contrast": (1, 0), "test": "wilcoxon"}, "test='wilcoxon' was asked for"),
    ):
        found, text = said(compare, counts, visit, **options)
        assert words in text and "TMM" in found.report().methods
    with pytest.raises(ValueError, match="cannot take this design.*LogCPM"):
        fit(counts, visit, {"subjects": subjects}, test="counts", contrast=curve["contrast"])
    with pytest.raises(ValueError, match="more than two sums.*leave test out") as caught:
        compare(counts, visit, test="counts", **curve)
    copy = pickle.loads(pickle.dumps(caught.value))
    assert str(copy) == str(caught.value) and "counts=True" not in str(copy)


def test_microbes_are_kept_by_their_prevalence():
    rng, y = np.random.default_rng(0), np.arange(80) % 2
    chance = np.r_[np.ones(30), np.full(150, 0.2), np.full(20, 0.01)] + 0.6 * np.outer(
        y, np.arange(200) == 99
    )
    counts = rng.poisson(rng.lognormal(5, 1, (80, 200)) * (rng.random((80, 200)) < chance))
    assert "min_prevalence=0.1" in said(compare, counts, y)[1]
    found, text = said(compare, counts, y, min_prevalence=0.1)
    assert_array_equal(found.kept(), np.sum(counts > 0, axis=0) >= 8)
    assert_array_equal(found.kept(), ct.LogCPM(min_prevalence=0.1).fit(counts).support_)
    assert found.table.rejected[99] and "min_prevalence" not in text
    assert "present in 10 % of the samples" in found.report().methods


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"counts": "yes"}, "counts must be True or False, 'logcpm' or 'common-depth'"),
        ({"counts": "logcpm", "test": "counts"}, "cannot be combined"),
        ({"counts": "common-depth", "test": "welch"}, "cannot be combined"),
        ({"min_prevalence": 10}, "share above 0"),
        ({"min_prevalence": 0.1, "counts": False}, "needs counts=True"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(ValueError, match=words):
        compare(np.ones((16, 3)), HALVES, **options)


def test_a_few_deep_samples_do_not_borrow_the_certainty_of_the_shallow_ones():
    """Real cells have heavier tails than these, so here the far tail must keep a margin."""
    rng, depths, tails = np.random.default_rng(0), np.tile([1, 0.1, 0.1, 0.1], 4)[:, None], []
    for _ in range(12):
        noise = 0.2 * np.exp(0.6 * rng.normal(size=1000)) * rng.normal(size=(16, 1000))
        counts = rng.poisson(depths * np.exp(rng.normal(4.5, 0.7, 1000) + noise))
        pvalues = ct.permutation_pvalues(counts, HALVES, test="counts", n_permutations=1).observed
        tails.append([np.mean(pvalues < 0.005), np.mean(pvalues < 0.2)])
    far, near = np.transpose(tails)
    assert far.mean() < 0.005 - 2 * standard_error(far)
    assert near.mean() > 0.15
