import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import copulatest as ct
from tests.comparisons import DISPLAYS_OF_A_LIST, assert_survives_files
from tests.fitting import said

pytestmark = pytest.mark.filterwarnings("error")
rng = np.random.default_rng(0)
OBS = pd.DataFrame(
    {"dose": ["none", "low", "high"] * 6, "age": rng.normal(size=18), "day": np.arange(18) // 9}
)
X = pd.DataFrame(rng.normal(size=(18, 60))).add_prefix("gene ")
X.iloc[:, :6] += 5 * np.outer(OBS.dose == "high", np.linspace(1, 2, 6))
X.iloc[0, 7] = np.nan
TABLE = pd.concat([OBS.dose, X], axis=1)
COLUMNS = [
    "contrast",
    "feature",
    "effect",
    "ci_low",
    "ci_high",
    "statistic",
    "pvalue",
    "qvalue",
    "rejected",
]


def compare(*data, **options):
    return ct.compare(*data, n_permutations=200, **options)


def selector(**options):
    return ct.SelectCopulaFdr(
        margins="auto", rule="storey", weights="auto", n_permutations=200, random_state=0, **options
    )


@pytest.fixture(scope="module")
def found():
    return compare(TABLE, "dose", reference="none")


def test_the_table_holds_each_contrasts_selector(found):
    assert list(found.table) == [*COLUMNS, "mean_a", "mean_b", "n_a", "n_b", "overall_qvalue"]
    assert list(found.selectors) == ["high vs none", "low vs none"]
    rows = found.table[found.table.contrast == "high vs none"].set_index("feature")
    expected = selector(contrast=("high", "none")).fit(X, OBS.dose).summary()
    pd.testing.assert_frame_equal(rows[COLUMNS[2:]], expected[COLUMNS[2:]], check_names=False)
    by_class = X.groupby(OBS.dose)
    assert_allclose(rows[["mean_a", "mean_b"]].T, by_class.mean().loc[["high", "none"]])
    assert_array_equal(rows[["n_a", "n_b"]].T, by_class.count().loc[["high", "none"]])
    assert list(found.discoveries().feature) == list(
        expected[expected.rejected].pvalue.sort_values().index
    )
    pd.testing.assert_frame_equal(compare(TABLE, "dose", reference="none").table, found.table)


@pytest.mark.parametrize(
    ("y", "contrast", "names"),
    [
        (OBS.dose, None, ["any class"]),
        (OBS.day, None, ["1 vs 0"]),
        (OBS.age, None, ["trend"]),
        (OBS.dose, "pairwise", ["low vs high", "none vs high", "none vs low"]),
        (OBS.dose, ["high", "low"], ["high vs low"]),
        (
            OBS.dose,
            [("high", "low"), {"high": 2, "low": -1, "none": -1}],
            ["high vs low", "2 * high - low - none"],
        ),
        (np.c_[OBS.day, np.arange(18) % 2], "interaction", ["interaction"]),
    ],
)
def test_the_names_of_contrasts(y, contrast, names):
    result = compare(X, y, contrast=contrast)
    assert list(result.selectors) == list(result.table.contrast.unique()) == names
    assert ("mean_a" in result.table) == (" vs " in names[0])


def test_one_against_the_rest_pools_the_others():
    result = compare(TABLE, "dose", contrast="one-vs-rest")
    assert list(result.selectors) == ["high vs rest", "low vs rest", "none vs rest"]
    assert_allclose(result.table.pvalue[:60], selector().fit(X, OBS.dose == "high").pvalues_)
    assert_allclose(result.table.mean_b[:60], X[OBS.dose != "high"].mean())


def test_columns_are_named_in_frames_and_in_anndata():
    anndata = pytest.importorskip("anndata")
    options, whole = {"contrast": ("high", "low")}, pd.concat([OBS, X], axis=1)
    expected = selector(**options).fit(X, OBS.dose, covariates=OBS.age, groups=OBS.day).pvalues_
    data = anndata.AnnData(
        np.zeros(X.shape), OBS.rename(index=str), X.T[[]], layers={"log": sparse.csr_matrix(X)}
    )
    for table, layer in ((whole, None), (pl.from_dict(whole.to_dict("list")), None), (data, "log")):
        result = compare(table, "dose", covariates=["age"], groups="day", layer=layer, **options)
        assert_allclose(result.table.pvalue, expected)
        assert list(result.table.feature) == list(X) and "covariate 'age'" in result.report()
    assert not data.X.any() and whole.shape[1] == 63
    with pytest.raises(ValueError, match="no layer 'lg'.*'log'"):
        compare(data, "dose", layer="lg")
    with pytest.raises(ValueError, match="'dos', which X lacks.*'dose', 'age', 'day'"):
        compare(data, "dos")


@pytest.mark.parametrize(
    ("table", "y", "options", "words"),
    [
        (TABLE, "Dose", {}, "Did you mean 'dose'"),
        (TABLE, "dose", {"covariates": ["age"]}, "covariates names the column 'age'"),
        (TABLE, "dose", {"reference": "None"}, "reference names.*'high', 'low', 'none'"),
        (TABLE, "dose", {"contrast": "pairs"}, "'pairwise'"),
        (TABLE, "dose", {"contrast": "pairwise", "reference": "low"}, "either"),
        (TABLE, "dose", {"contrast": [("low", "none")] * 2}, "twice"),
        (TABLE, "dose", {"layer": "raw"}, "needs an AnnData"),
        (
            TABLE.assign(sample=list("abcdefghijklmnopqr")),
            "dose",
            {},
            "text or categories: 'sample'",
        ),
        (TABLE.assign(run=pd.Categorical(OBS.day)), "dose", {}, "text or categories: 'run'"),
        (X.to_numpy(), "dose", {}, "Pass the values themselves"),
        (TABLE.fillna(0), "dose", {"counts": True}, "Negative values"),
    ],
)
def test_errors(table, y, options, words):
    with pytest.raises(ValueError, match=words):
        compare(table, y, **options)


def test_counts_of_cells_are_summed_for_each_subject():
    subject, rng = np.arange(1200) % 12, np.random.default_rng(0)
    means = np.exp(rng.normal(-1.5, 1.5, 200) + 0.2 * rng.normal(size=(12, 200)))
    means[1::2, :10] = 3 * means[::2, :10] + 1
    cells, depth = sparse.csr_array(rng.poisson(means[subject])), rng.normal(size=1200)
    result = compare(cells, subject % 2, subjects=subject, covariates=depth, counts=True)

    scaler, y = ct.LogCPM(), np.arange(12) % 2
    values = scaler.fit_transform(cells.toarray().reshape(100, 12, -1).sum(axis=0), y)
    expected = selector().fit(values, y, covariates=depth.reshape(100, 12).mean(axis=0))
    assert_allclose(result.table.pvalue[scaler.support_], expected.pvalues_)
    dropped = result.table[~scaler.support_]
    assert len(dropped) > 10 and dropped.pvalue.isna().all() and not dropped.rejected.any()
    assert set(range(10)) <= set(result.discoveries().feature) and result.table.n_a.max() == 6
    assert "summed for each subject" in result.report().methods and "TMM" in result.report().methods


def test_paired_sums_of_cells_keep_their_classes_apart():
    rng, subject, y = np.random.default_rng(0), np.arange(480) % 6, np.arange(480) // 6 % 2
    folds = np.r_[np.full(5, 3), np.full(5, 1 / 3), np.ones(90)]
    cells = rng.poisson(3 * rng.gamma(9, 1 / 9, (6, 100))[subject] * folds ** y[:, None])
    result = compare(cells, y, subjects=subject, counts=True)
    sums, classes = pd.DataFrame(cells).groupby([subject, y]).sum(), np.arange(12) % 2
    values = ct.LogCPM().fit_transform(sums.to_numpy(), classes)
    expected = selector().fit(values, classes, groups=np.arange(12) // 2)
    assert_allclose(result.table.pvalue, expected.pvalues_)
    assert result.table.rejected[:10].all()
    with pytest.raises(ValueError, match="samples in several groups"):
        compare(cells, y, subjects=subject, groups=np.arange(480) // 240, counts=True)


def test_a_contrast_makes_classes_of_numbers():
    # As numbers, the doses would count as one class of 12, in which the filter drops this gene.
    dose, counts = np.arange(12) % 4 / 2, np.random.default_rng(0).poisson(200, (12, 300))
    counts[dose < 1.5, 0] = 0
    assert compare(counts, dose, contrast=(1.5, 0), counts=True).table.rejected[0]
    sides = compare(X, OBS.day + 0.5 * (OBS.dose == "high"), contrast=(1.5, 0)).table
    assert set(sides.n_a) == {3} and "0.5" in compare(X, dose.repeat(2)[:18], reference=0).report()


def test_other_rates_and_sets_with_dropped_features():
    rng, y = np.random.default_rng(0), np.arange(16) % 2
    folds = np.r_[np.ones(5), np.full(15, 2), np.linspace(0.8, 1, 20), np.ones(60)]
    means = np.r_[np.full(5, 0.1), np.full(95, 200)] * folds ** y[:, None]
    result = ct.compare(pd.DataFrame(rng.poisson(means)).add_prefix("g"), y, counts=True)
    table, names = result.table, [f"g{j}" for j in range(20)]
    assert set(result.discoveries(0.2).feature) == set(table.feature[table.qvalue <= 0.2])
    assert len(result.discoveries(0.002)) < len(result.discoveries()) < len(result.discoveries(0.2))
    assert result.true_discoveries(names) == result.true_discoveries(range(20)) == 15
    assert result.true_discoveries({"a": [*names, "x"]}).loc["a"].tolist() == [20, 15, 0.75, 1]


def test_welch_is_taken_where_unequal_spread_calls_for_it():
    y = np.arange(60) < 15
    values = np.random.default_rng(0).normal(size=(60, 300)) * (1 + y[:, None])
    result = compare(values, y)
    assert_allclose(
        result.table.pvalue, stats.ttest_ind(values[y], values[~y], equal_var=False).pvalue
    )
    assert "Welch's test was chosen because" in result.report()
    assert "differ in spread" in said(compare, values, y, test="t")[1]
    in_groups, text = said(compare, values, y, groups=np.arange(60) % 2)
    assert in_groups.selector().test_ == "sandwich" and not text


def test_a_warning_comes_once_and_names_its_contrasts():
    table = TABLE.assign(flat=1.0, gone=X["gene 9"].mask(OBS.dose == "low"))
    with pytest.warns(ct.CopulaTestWarning) as caught:
        result = compare(table, "dose", reference="none")
    assert [each.filename for each in caught] == [__file__]
    assert "cannot be tested" in (text := str(caught[0].message))
    assert "concerns 'high vs none', 'low vs none'" in text and "2 of 62" in result.report()
    assert said(compare, table.drop(columns="flat"), "dose", reference="none")[1].endswith(
        "concerns 'low vs none'."
    )


def test_warnings_are_merged_by_their_kind_and_variable():
    covariates = pd.DataFrame({"a": [*"x" * 9, *"y" * 8, "z"], "b": ["u", *"vw" * 8, "v"]})
    with pytest.warns(ct.CopulaTestWarning) as caught:
        compare(X.assign(flat=1.0), OBS.dose, reference="none", covariates=covariates)
    given = [pickle.loads(pickle.dumps(each.message)) for each in caught]
    assert [(each.kind, each.about) for each in given] == [
        ("one sample", "column 'a' of covariates"),
        ("one sample", "column 'b' of covariates"),
        ("untestable", ""),
    ]
    assert all(str(each).endswith("concerns 'high vs none', 'low vs none'.") for each in given)


def test_a_contrast_that_cannot_be_tested_is_skipped():
    y = OBS.dose.mask(OBS.index < 2, "rare")
    result, text = said(compare, X, y, reference="none", test="welch")
    assert list(result.selectors) == ["high vs none", "low vs none"]
    assert "'rare vs none' is skipped" in text and "three samples" in text
    assert "'rare vs none' is skipped" in result.report()
    with pytest.raises(ValueError, match="could not be tested.*three samples"):
        result.selector("rare vs none")
    with pytest.raises(ValueError, match="three samples"):
        compare(X, y, reference="rare", test="welch")


def test_welch_takes_a_multiple_of_a_difference():
    y = np.where(np.arange(60) < 15, "a", "b")
    values = np.random.default_rng(0).normal(size=(60, 300)) * np.where(y == "a", 2, 1)[:, None]
    half, whole = (compare(values, y, contrast={"a": w, "b": -w}).table for w in (0.5, 1))
    assert_allclose(half.pvalue, stats.ttest_ind(values[:15], values[15:], equal_var=False).pvalue)
    assert_allclose(2 * half[["effect", "ci_low"]], whole[["effect", "ci_low"]])


def test_a_contrasts_result_does_not_depend_on_the_others():
    def low(contrast):
        table = compare(
            TABLE, "dose", contrast=contrast, random_state=np.random.default_rng(1)
        ).table
        return table.qvalue[table.contrast == "high vs low"].to_numpy()

    assert_array_equal(low([("low", "none"), ("high", "low")]), low(("high", "low")))


def test_labels_get_the_warnings_that_they_deserve():
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(18) % 3, "D")
    assert len(compare(X, dates, reference=dates[0]).selectors) == 2
    mistyped = OBS.dose.mask((OBS.dose == "low") & (OBS.day == 0), "Low")
    assert "differ only in case" in said(compare, X, mistyped, contrast="one-vs-rest")[1]


def test_polars_names_reach_the_selectors():
    counts = pl.DataFrame(np.random.default_rng(0).poisson(90, (18, 60)), list(X))
    assert list(compare(counts, OBS.day, counts=True).selector().feature_names_in_) == list(X)
    assert selector().fit(counts, OBS.day).feature_names_in_[0] == "gene 0"


def test_one_bar(capsys):
    compare(TABLE, "dose", reference="none", verbose=True)
    bars = capsys.readouterr().err
    assert "Contrasts" in bars and "2/2" in bars and "Resampling" not in bars


def test_a_notebook_shows_text_as_text():
    table = TABLE.rename(columns={"gene 5": "<b>$x$"}).replace({"high": "<i>"})
    shown = compare(table, "dose", reference="none")._repr_html_()
    assert "&lt;b&gt;$x$" in shown and "&lt;i&gt; vs none: " in shown and "mathjax_ignore" in shown
    assert "<b>" not in shown and "<i>" not in shown


def test_it_is_stored_whole(found, tmp_path):
    again = pickle.loads(pickle.dumps(found))
    assert again.report() == found.report() and again.table.equals(found.table)
    again.format_version_ += 1
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(pickle.dumps(again))
    columns = pd.MultiIndex.from_product([["Cz", "Fz"], range(30)])
    for table in (found.table, compare(X.set_axis(columns, axis=1), OBS.day).table):
        assert_survives_files(table, tmp_path)


@pytest.mark.parametrize("kind", DISPLAYS_OF_A_LIST)
def test_the_pictures_take_a_comparison(found, kind):
    assert kind.from_estimator(found, contrast="high vs none").ax_.has_data()
    with pytest.raises(ValueError, match="'high vs none', 'low vs none'"):
        kind.from_estimator(found)


@pytest.mark.parametrize(
    "column", [pd.interval_range(0, 18), pd.cut(OBS.age, 2), OBS.dose, OBS.day.astype("category")]
)
def test_a_column_that_holds_no_numbers_is_named(column):
    with pytest.raises(ValueError, match="hold text or categories: 'band'"):
        ct.compare(TABLE.assign(band=column), "dose")
