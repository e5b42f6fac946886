import tracemalloc

import numpy as np
import pandas as pd
import pytest
import sklearn
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats
from sklearn.pipeline import make_pipeline

import copulatest as ct
from tests.fitting import said

pytestmark = pytest.mark.filterwarnings("error")
rng = np.random.default_rng(0)
# Twelve subjects in two arms, at three visits, with two to five trials at each.
CELLS = np.repeat(np.arange(36), rng.integers(2, 6, 36))
S = pd.DataFrame({"subject": CELLS // 3, "visit": CELLS % 3}).sample(
    frac=1, random_state=0, ignore_index=True
)
S["arm"], S["age"] = np.where(S.subject < 6, "a", "b"), rng.normal(size=12)[S.subject]
S["load"], S["room"] = rng.normal(size=len(S)), rng.choice(list("xyz"), len(S))
WHOLE = rng.normal(size=(len(S), 5)) + rng.normal(size=(36, 5))[3 * S.subject + S.visit]
GAPS = np.where(rng.random(WHOLE.shape) < 0.3, np.nan, np.maximum(WHOLE, 0))
FORMS = pytest.mark.parametrize(
    ("X", "form"),
    [(WHOLE, np.array), (GAPS, np.array), (GAPS, sparse.csr_array)],
    ids=["whole", "gaps", "sparse"],
)
ARM_BY_VISIT = {("b", 2): 1, ("b", 0): -1, ("a", 2): -1, ("a", 0): 1}
OMIT = {"nan_policy": "omit"}


def run(X, y, subjects=S.subject, **options):
    return ct.permutation_pvalues(
        X, y, subjects=subjects, n_permutations=20, random_state=0, **options
    )


def visits(X):
    """Return the means of subject by feature, at each visit."""
    return pd.DataFrame(X).groupby([S.visit, S.subject]).mean().to_numpy().reshape(3, 12, -1)


def assert_equals(result, test, effect=None):
    assert_allclose(result.observed, test.pvalue, 1e-9)
    assert_allclose(result.statistic, test.statistic, 1e-9)
    assert_allclose([result.ci_low, result.ci_high], test.confidence_interval(), 1e-9)


@FORMS
def test_between_subjects(X, form):
    means = pd.DataFrame(X).groupby(S.subject).mean().to_numpy()
    assert_equals(run(form(X), S.arm), stats.ttest_ind(means[6:], means[:6]))
    assert_equals(said(run, form(X), None)[0], stats.ttest_1samp(means, 0))
    welch = stats.ttest_ind(means[:6], means[6:], equal_var=False)
    assert_equals(run(form(X), S.arm, contrast=("a", "b"), test="welch"), welch)
    ages = S.groupby("subject").age.first().to_numpy()
    assert_allclose(run(form(X), S.age).observed, stats.pearsonr(ages[:, None], means).pvalue)
    at_one_visit = run(form(X), S[["arm", "visit"]], contrast=(("b", 1), ("a", 1)))
    assert_equals(at_one_visit, stats.ttest_ind(visits(X)[1, 6:], visits(X)[1, :6], **OMIT))


@FORMS
def test_within_subjects(X, form):
    v = visits(X)
    assert_equals(run(form(X), S.visit, contrast=(0, 2)), stats.ttest_rel(v[0], v[2], **OMIT))
    later = visits(X)[0], pd.DataFrame(X)[S.visit > 0].groupby(S.subject).mean().to_numpy()
    assert_equals(run(form(X), S.visit > 0), stats.ttest_rel(*later[::-1], **OMIT))
    curve = run(form(X), S.visit, contrast={0: 1, 1: -2, 2: 1})
    assert_equals(curve, stats.ttest_1samp(v[0] - 2 * v[1] + v[2], 0, **OMIT))


@FORMS
def test_arm_by_visit(X, form):
    v, y = visits(X), S[["arm", "visit"]]
    change, level = v[2] - v[0], (v[2] + v[0]) / 2
    assert_equals(
        run(form(X), y, contrast=ARM_BY_VISIT), stats.ttest_ind(change[6:], change[:6], **OMIT)
    )
    arms = {("a", 0): 0.5, ("a", 2): 0.5, ("b", 0): -0.5, ("b", 2): -0.5}
    welch = stats.ttest_ind(level[:6], level[6:], equal_var=False, **OMIT)
    assert_equals(run(form(X), y, contrast=arms, test="welch"), welch)
    two = (S.visit != 1).to_numpy()
    named = run(form(X[two]), y[two], S.subject[two], contrast="interaction")
    assert_equals(named, stats.ttest_ind(change[6:], change[:6], **OMIT))


@FORMS
@pytest.mark.parametrize("dates", [False, True])
def test_slopes_within_subjects(X, form, dates):
    days, v = np.array([0, 7, 30]), visits(X)
    y = np.datetime64("2020-01-01", "ns") + days.astype("m8[D]") if dates else days
    slopes = np.full((12, 5), np.nan)
    for i, j in np.ndindex(12, 5):
        if (has := ~np.isnan(v[:, i, j])).sum() > 1:
            slopes[i, j] = np.polyfit(days[has], v[has, i, j], 1)[0]
    assert_equals(
        run(form(X), y[S.visit], test="correlation"), stats.ttest_1samp(slopes, 0, **OMIT)
    )


def test_covariates_are_summarised_as_the_features_are():
    table = S[["age", "load", "room"]]
    z, v = visits(pd.get_dummies(table, drop_first=True, dtype=float)), visits(WHOLE)
    arm, one, dz = np.arange(12) >= 6, np.ones(12), (z[2] - z[0])[:, 1:]
    overall = pd.get_dummies(table, drop_first=True, dtype=float).groupby(S.subject).mean()
    for y, options, scores, model in (
        (S.arm, {}, pd.DataFrame(WHOLE).groupby(S.subject).mean().to_numpy(), [arm, one, overall]),
        (S.visit, {"contrast": (2, 0)}, v[2] - v[0], [one, dz]),
        (S.visit, {"contrast": {2: 2, 0: -2}}, 2 * (v[2] - v[0]), [one, dz]),
        (S.visit, {"test": "correlation"}, (v[2] - v[0]) / 2, [one, dz]),
        (S[["arm", "visit"]], {"contrast": ARM_BY_VISIT}, v[2] - v[0], [arm, one, dz, z[0, :, 0]]),
    ):
        result = run(WHOLE, y, covariates=table, **options)
        fits = [sm.OLS(column, np.column_stack(model)).fit() for column in scores.T]
        assert_allclose(
            [result.observed, result.effect],
            np.transpose([[each.pvalues[0], each.params[0]] for each in fits]),
        )


def test_groups_of_subjects():
    means, site = pd.DataFrame(WHOLE).groupby(S.subject).mean(), np.arange(12) % 2
    expected = run(means, np.arange(12) >= 6, None, groups=site)
    assert_allclose(run(WHOLE, S.arm, groups=site[S.subject]).null, expected.null)


def test_groups_of_subjects_hold_for_the_scores_of_two_arms():
    v, site = visits(WHOLE), np.arange(12) // 2 % 2
    result = run(WHOLE, S[["arm", "visit"]], contrast=ARM_BY_VISIT, groups=site[S.subject])
    model = np.c_[np.arange(12) >= 6, site, np.ones(12)]
    assert_allclose(result.observed, [sm.OLS(x, model).fit().pvalues[0] for x in (v[2] - v[0]).T])


def test_most_subjects_may_drop_out_after_a_shared_first_visit():
    kept, v = ((S.subject < 5) | (S.visit == 0)).to_numpy(), visits(WHOLE)[:, :5]
    with pytest.warns(ct.CopulaTestWarning, match="7 of the subjects lack a class"):
        result = run(WHOLE[kept], S.visit[kept], S.subject[kept], contrast=(2, 0))
    assert_equals(result, stats.ttest_rel(v[2], v[0]))


def test_a_subject_without_the_baseline_is_left_out():
    subject = np.r_[np.repeat(np.arange(12), 2), 12]
    y = np.r_[np.ravel([["base", "AB"[i % 2]] for i in range(12)]), ["A"]]
    X = np.random.default_rng(0).normal(size=(25, 5)) + np.random.default_rng(1).normal(
        size=(25, 1)
    )
    with pytest.warns(ct.CopulaTestWarning, match="lack a class"):
        found = ct.compare(X, y, subjects=subject, reference="base", n_permutations=20)
    assert_allclose(found.table.effect[:5], np.mean(X[1:24:4] - X[:24:4], axis=0))


@pytest.mark.parametrize("counts", [False, True])
def test_donors_that_are_spread_over_lanes(counts):
    rng, donor = np.random.default_rng(0), np.arange(2400) % 8
    X = rng.poisson(2, (2400, 50)) if counts else rng.normal(size=(2400, 50))

    def compare(lanes):
        lanes = None if lanes is None else pd.Series(lanes, name="lane", dtype="category")
        return ct.compare(
            X, donor % 2, subjects=donor, covariates=lanes, counts=counts, n_permutations=20
        )

    even = compare(rng.integers(10, size=2400))
    assert "same mix of 'lane'" in even.report()
    assert_allclose(even.table.pvalue, compare(None).table.pvalue)
    methods = compare(rng.integers(4, size=2400)).report().methods
    assert methods.count("'lane'") == 1 and "as 4 categories" in methods
    with pytest.raises(ValueError, match="confounded with column 'lane'"):
        compare(2 * rng.integers(5, size=2400) + donor % 2)


def test_the_advice_for_groups_within_subjects_works():
    rng, donor, treated = np.random.default_rng(0), np.arange(2400) % 6, np.arange(2400) // 6 % 2
    mixes = rng.dirichlet(np.ones(12), 12)[2 * donor + treated]
    cell_type = pd.Categorical((mixes.cumsum(axis=1) < rng.random((2400, 1))).sum(axis=1))
    X = rng.normal(size=(2400, 5))
    with pytest.raises(ValueError, match="each one on its own.*as a covariate"):
        run(X, treated, donor, groups=cell_type)
    with pytest.warns(ct.CopulaTestWarning, match="too few to adjust for all"):
        assert run(X, treated, donor, covariates=pd.Series(cell_type)).observed.all()


def test_what_no_class_changes_is_untestable_despite_rounding():
    X = np.c_[WHOLE, np.full(len(S), 0.1), 1e3 + S.age]
    for form in (np.array, sparse.csr_array):
        for options in (
            {"contrast": (0, 1)},
            {"contrast": {0: -1, 1: 1 / 3, 2: 2 / 3}},
            {"test": "correlation"},
        ):
            with pytest.warns(ct.CopulaTestWarning, match="2 of 7 features cannot be tested"):
                run(form(X), S.visit, **options)


@pytest.mark.parametrize("kind", [ct.SelectCopulaFdr, ct.SelectCopulaFdx])
def test_who_lacks_a_class_is_left_out_and_the_report_says_all(kind):
    kept = ((S.subject != 4) | (S.visit != 2)).to_numpy()
    own, selector = S[kept], kind(contrast=(2, 0), n_permutations=50, random_state=0)
    with pytest.warns(
        ct.CopulaTestWarning, match="1 of the subjects lack a class, and are left out: 4"
    ):
        selector.fit(WHOLE[kept], own.visit, subjects=own.subject, covariates=own[["age"]])
    v = np.delete(visits(WHOLE), 4, axis=1)
    assert_allclose(selector.pvalues_, stats.ttest_rel(v[2], v[0]).pvalue)
    first = selector.report().partition("\n\n")[0]
    for words in (
        "paired t-test",
        "units are the 11 subjects",
        "averaged",
        "2 to 5",
        "left out: 4",
        "'age' cancels",
    ):
        assert words in first


def test_subjects_are_routed_in_a_pipeline():
    selector = ct.SelectCopulaFdr(n_permutations=50, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        make_pipeline(selector.set_fit_request(subjects=True)).fit(WHOLE, S.arm, subjects=S.subject)
    assert_array_equal(
        selector.pvalues_,
        ct.bootstrap_pvalues(WHOLE, S.arm, subjects=S.subject, n_resamples=5).observed,
    )


def test_many_sparse_cells_are_not_made_dense():
    X = sparse.random_array((100_000, 1000), density=0.005, format="csr", rng=0)
    subjects = np.arange(100_000) % 20
    run(WHOLE, S.arm)
    tracemalloc.start()
    result = run(X, subjects % 2, subjects)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    means = np.array([X[subjects == each].mean(axis=0) for each in range(20)])
    assert_allclose(result.observed, stats.ttest_ind(means[1::2], means[::2]).pvalue, 1e-8)
    assert peak < 8 * 100_000 * 1000 / 8


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (S.visit, {}, r"need a contrast, such as contrast=\(1, 0\), or test='correlation'"),
        (
            S.arm.mask(S.index == S.index[S.subject == 7][0], "a"),
            {},
            "subject 7 has 'a', 'b'.*mislabelled",
        ),
        (S.age.mask(S.index == 0, 5), {}, "same throughout most subjects"),
        (S.visit > 0, {"test": "welch"}, "compared with itself"),
        (S.arm, {"groups": S.room}, "as a covariate"),
        (
            S.visit,
            {"contrast": {0: 1, 1: 1, 2: -2}, "covariates": S.visit},
            "confounded with column 'visit'",
        ),
        (
            np.c_[S.subject % 3, S.visit],
            {
                "contrast": {
                    (arm, visit): (visit - 1) * (arm - 0.5) for arm in range(3) for visit in (0, 2)
                }
            },
            "fall into 3 sets",
        ),
        (S.visit > 0, {"subjects": np.zeros(len(S))}, "at least 2 subjects"),
    ],
)
def test_designs_that_are_not_covered(y, options, words):
    with pytest.raises(ValueError, match=words):
        run(WHOLE, y, **options)
