"""Times as people have them, and the doubts about rows in time order."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import copulatest as ct
from tests.comparisons import DISPLAYS_OF_A_LIST
from tests.fitting import doubts, fit, is_rare, said
from tests.simulations.series_designs import index, red

pytestmark = pytest.mark.filterwarnings("error::copulatest.CopulaTestWarning")
rng, STEPS = np.random.default_rng(0), np.arange(72)
MONTHS = pd.date_range("2000-01-01", periods=72, freq="MS", name="month")
NINO = index(72, 0.8, rng)
X = red(72, 0.6, rng)[:, :120] + 2 * np.outer(NINO, np.arange(120) < 20)


def compare(*data, **options):
    return ct.compare(*data, n_permutations=200, **options)


@pytest.fixture(scope="module")
def found():
    return compare(X, NINO, time=STEPS)


@pytest.mark.parametrize(
    "time",
    [
        2000 + STEPS / 12,
        MONTHS,
        MONTHS.to_numpy(),
        pd.Series(MONTHS.tz_localize("Europe/Berlin")),
        MONTHS.to_period("M"),
        list(MONTHS.date),
        MONTHS - MONTHS[0],
        "360_day",
        "noleap",
    ],
)
def test_any_kind_of_time_in_any_order(found, time):
    if isinstance(time, str):
        cftime = pytest.importorskip("cftime")
        time = [cftime.datetime(1 + i // 12, 1 + i % 12, 15, calendar=time) for i in range(72)]
    assert_allclose(compare(X, NINO, time=time).table.pvalue, found.table.pvalue)
    order, time = np.random.default_rng(0).permutation(72), np.asarray(time)
    again = compare(X[order], NINO[order], time=time[order]).table
    assert_allclose(again[["pvalue", "qvalue"]], found.table[["pvalue", "qvalue"]], 1e-3)
    slopes = ct.bootstrap_pvalues(X, time, time=time, n_resamples=1).effect
    # A month is a twelfth of a year, one period, or about 30 days.
    assert np.isclose(np.median(np.polyfit(STEPS, X, 1)[0] / slopes), [1 / 12, 1, 30.4], 0.02).any()


def test_compare_takes_the_name_of_a_column_an_index_or_a_coordinate(found):
    xr = pytest.importorskip("xarray")
    table = pd.DataFrame(X, MONTHS).assign(nino=NINO)
    field = xr.DataArray(X, {"month": MONTHS, "nino": ("month", NINO)}, ["month", "cell"])
    for data in (table, table.reset_index(), field):
        assert_allclose(compare(data, "nino", time="month").table.pvalue, found.table.pvalue)


def test_the_report_the_pictures_and_a_stored_copy(found):
    assert set(range(20)) <= set(found.discoveries().index) and found.true_discoveries() >= 15
    report = pickle.loads(pickle.dumps(found)).report()
    worth = float(report.partition("72 steps are worth about ")[2].split()[0])
    assert 18 < worth < 40 and "A cycle longer than the record" in report
    assert "serial correlation" in report.methods and "shuffl" not in report
    for kind in DISPLAYS_OF_A_LIST:
        assert kind.from_estimator(found, ax=Figure().gca()).ax_.has_data()
    correlation = compare(X, NINO, time=STEPS, test="correlation").table
    assert_allclose(correlation.effect, np.corrcoef(NINO, X.T)[0, 1:])
    assert_allclose(correlation.pvalue, found.table.pvalue)


def test_pipelines_levels_and_exceedance(found):
    with sklearn.config_context(enable_metadata_routing=True):
        selector = ct.SelectCopulaFdr(n_permutations=200).set_fit_request(time=True)
        make_pipeline(selector).fit(X, NINO, time=STEPS)
    assert_allclose(selector.pvalues_, found.table.pvalue)
    design = {"time": np.r_[STEPS, STEPS], "by": [1] * 72 + [2] * 72}
    twice = compare(np.r_[X, X[::-1]], np.r_[NINO, NINO], **design)
    assert_allclose(twice.selector(level=1).pvalues_, found.table.pvalue)
    assert "time series" in twice.report() and "shuffl" not in twice.report()
    exceedance = ct.SelectCopulaFdx(n_permutations=200, random_state=0).fit(X, NINO, time=STEPS)
    assert exceedance.get_support()[:20].all()


def test_counts_in_time_keep_log_cpm():
    counts = np.random.default_rng(0).poisson(100 * np.exp(0.2 * X + STEPS[:, None] / 50))
    found, text = said(compare, counts, STEPS, time=STEPS, counts=True)
    assert found.selector().margins_ == "serial" and "cannot take time" in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": STEPS // 2}, "time holds 0 in 2 rows.*subjects=.*difference.*groupby"),
        ({"time": MONTHS.strftime("%d.%m.%Y")}, "pandas.to_datetime"),
        ({"time": STEPS[1:]}, "time has 71"),
        ({"groups": np.minimum(STEPS, 63)}, "needs 8 steps"),
        ({"y": list("abc") * 24}, r"test='f' cannot take time.*contrast=\(a, b\)"),
        ({"y": STEPS % 2, "test": "wilcoxon"}, "cannot take time.*test='auto'"),
        ({"y": STEPS % 2, "test": "welch"}, "cannot take time.*test='auto'"),
        ({"X": np.full((72, 5), 20), "counts": "common-depth"}, "counts='logcpm'"),
    ],
)
def test_what_time_cannot_take_is_refused_with_a_remedy(options, words):
    with pytest.raises(ValueError, match=words):
        said(compare, **{"X": X, "y": NINO, "time": STEPS} | options)


def test_permutations_and_their_margins_are_refused():
    with pytest.raises(ValueError, match="Use bootstrap_pvalues"):
        ct.permutation_pvalues(X, NINO, time=STEPS)
    with pytest.raises(ValueError, match="take the rows to be independent.*takes margins='auto'"):
        fit(X, NINO, {"time": STEPS}, margins="moderated")
    with pytest.raises(ValueError, match="they need time="):
        fit(X, NINO, margins="serial")


@pytest.mark.parametrize("y", [NINO, STEPS + 0.5, STEPS // 36, STEPS // 24, None])
def test_memory_without_time_is_named_where_it_matters(y):
    text = doubts(X[:, 20:], y)
    assert all(each in text for each in ("Neighbouring rows", "time=", "groups=", "subjects="))


def test_memory_does_not_matter_for_a_y_that_alternates():
    assert not doubts(X[:, 20:], STEPS % 2)


def test_dates_order_the_rows_and_lower_the_hurdle():
    order = np.random.default_rng(0).permutation(72)
    assert "Neighbouring" in doubts(pd.DataFrame(X, MONTHS).iloc[order], NINO[order])
    assert "Neighbouring" not in doubts(X[order], NINO[order])
    rng, years, alarms = np.random.default_rng(0), np.arange(1990, 2020), []
    for _ in range(30):
        values = red(30, 0.25, rng, shared=0.8)[:, :20]
        alarms.append(["Neighbouring" in doubts(values, y) for y in (years, years - 1990)])
    dated, undated = np.mean(alarms, axis=0)
    assert dated > undated + 0.15


def test_independent_rows_seldom_raise_the_doubt():
    rng = np.random.default_rng(0)
    tables = (rng.normal(size=(16, 30)) + rng.normal(size=(16, 1)) for _ in range(100))
    assert is_rare(["Neighbouring" in doubts(each, np.arange(16) // 8) for each in tables], 0.01)


def test_a_yearly_cycle_in_both_is_named_and_the_advice_helps():
    season = np.cos(2 * np.pi * STEPS / 12)
    values, y = X[:, 20:] + 2 * season[:, None], NINO + 2 * season
    assert "groups=dates.month" in said(compare, values, y, time=MONTHS)[1]
    assert "yearly cycle" in doubts(pd.DataFrame(values, MONTHS), y)
    assert not compare(values, y, time=MONTHS, groups=MONTHS.month).table.rejected.any()
    assert "A cycle of 12 time steps" in said(compare, values, NINO, time=MONTHS)[1]


def test_dates_that_repeat_as_y_are_named():
    years = MONTHS.to_period("Y").to_timestamp()
    values = np.random.default_rng(0).normal(size=(72, 20))
    assert "6 classes" in doubts(values, years) and "test='slope'" in doubts(values, years.year)
    assert not doubts(values, years, test="slope") and not doubts(values, years, test="f")


def test_warming_everywhere_is_no_reason_to_normalise():
    assert compare(X + STEPS[:, None] / 3, STEPS, time=STEPS).table.rejected.mean() > 0.9


def test_sorted_classes_that_are_pooled_into_a_rest_are_no_memory():
    rng, y = np.random.default_rng(0), np.arange(30) // 10
    values = rng.normal(size=(30, 50)) + 2 * rng.normal(size=(3, 50))[y]
    assert "Neighbouring" not in said(compare, values, y, contrast="one-vs-rest")[1]
