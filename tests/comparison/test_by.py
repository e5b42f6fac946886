"""One study for each cell type or tissue, and the FDR over all of them."""

import pickle
import tracemalloc
from contextlib import ExitStack

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import copulatest as ct
from tests.comparisons import DISPLAYS_OF_A_LIST, assert_survives_files
from tests.fitting import said

anndata = pytest.importorskip("anndata")
rng = np.random.default_rng(0)
# Cells of ten donors. The ill have few B cells, one donor has four T cells, and only the ill have
# blasts.
SIZES = {
    "T": [4] + [60] * 9,
    "B": [80] * 5 + [12] * 5,
    "rare": [2] * 10,
    "blast": [0] * 5 + [30] * 5,
}
OBS = pd.DataFrame(
    [
        (kind, f"d{i}", i >= 5)
        for kind, sizes in SIZES.items()
        for i, n in enumerate(sizes)
        for _ in range(n)
    ],
    columns=["type", "donor", "ill"],
).sample(frac=1, random_state=0)
FOLDS = np.r_[np.full(10, 3), np.full(10, 1 / 3), np.ones(130)]
means = (
    rng.lognormal(0.5, 0.7, 150) * rng.lognormal(0, 0.15, (10, 150))[OBS.donor.str[1].astype(int)]
)
DATA = anndata.AnnData(
    sparse.csr_matrix(rng.poisson(means * FOLDS ** OBS.ill.to_numpy()[:, None])),
    OBS.reset_index(drop=True).rename(index=str),
)
OPTIONS = {"subjects": "donor", "counts": True, "n_permutations": 300}


def by_type(**options):
    return said(ct.compare, DATA, "ill", by="type", **OPTIONS | options)


@pytest.fixture(scope="module")
def found():
    return by_type()[0]


def test_each_level_is_a_call_on_its_rows_alone(found):
    assert list(found.selectors) == [("B", "True vs False"), ("T", "True vs False")]
    assert list(found.table)[-2:] == ["overall_qvalue", "type"]
    for kind in "BT":
        rows = (DATA.obs.type == kind) & ~((DATA.obs.donor == "d0") & (kind == "T"))
        alone = ct.compare(DATA[rows], "ill", **OPTIONS)
        own = found.table[found.table.type == kind].reset_index(drop=True)
        pd.testing.assert_frame_equal(own.iloc[:, :-2], alone.table.iloc[:, :-1])
        assert found.true_discoveries(level=kind) == alone.true_discoveries() > 10
    assert [each.test_ for each in found.selectors.values()] == ["counts", "t"]
    assert by_type(min_cells=4)[0].overview().n_b[1] == 5


def test_levels_without_counts_and_with_several_contrasts():
    y, tissue = np.arange(36) % 3, np.repeat([20, 10, 30], 12)
    y[24:] %= 2  # so that one tissue lacks a class
    X = np.random.default_rng(0).normal(size=(36, 40)) + 5 * np.outer(y == 2, np.arange(40) < 5)
    seed = {"n_permutations": 200, "random_state": np.random.default_rng(0)}
    found, text = said(ct.compare, X, y, by=tissue, reference=0, **seed)
    alone = ct.compare(X[:12], y[:12], contrast=(2, 0), n_permutations=200)
    assert_array_equal(found.selector("2 vs 0", level=20).qvalues_, alone.table.qvalue)
    assert "skipped: '30, 2 vs 0'" in text and list(found.table.by.unique()) == [10, 20, 30]
    top = found.discoveries().query("by == 20 and contrast == '2 vs 0'")[:5]
    assert found.true_discoveries(top) == alone.true_discoveries(range(5)) > 0
    whole = ct.compare(X, y, by=tissue, n_permutations=50)
    assert list(whole.selectors) == [(10, "any class"), (20, "any class"), (30, "1 vs 0")]
    with pytest.raises(ValueError, match="level must name one of 10, 20, 30"):
        found.selector("2 vs 0")


def test_levels_that_cannot_be_tested_are_skipped_in_one_warning():
    with pytest.warns(ct.CopulaTestWarning) as caught:
        found = ct.compare(DATA, "ill", by="type", **OPTIONS)
    assert [str(each.message).count("'blast', 'rare'") for each in caught] == [1]
    overview = found.overview().set_index("type")
    assert "one class" in overview.skipped["blast"] and "min_cells=10" in overview.skipped["rare"]
    assert overview.loc["T", ["n_a", "n_b", "tested", "skipped"]].tolist() == [5, 4, 150, ""]
    t_cells = found.discoveries().query("type == 'T'").effect
    assert overview.loc["T", ["up", "down"]].tolist() == [(t_cells > 0).sum(), (t_cells < 0).sum()]
    with pytest.raises(ValueError, match="could not be tested.*min_cells"):
        found.selector(level="rare")
    with pytest.raises(ValueError, match="No level of by can be tested.*min_cells=500"):
        by_type(min_cells=500)


def test_rows_that_are_sums_already_are_not_too_few_cells(found):
    sums = DATA.to_df().groupby([DATA.obs[each] for each in OBS], observed=True).sum().reset_index()
    again = said(ct.compare, sums, "ill", by="type", **OPTIONS)[0]
    assert_allclose(again.selector(level="B").pvalues_, found.selector(level="B").pvalues_)


def test_overall_q_values_are_benjamini_and_hochbergs_after_each_correction():
    rng, y = np.random.default_rng(0), np.arange(16) % 2
    X = rng.normal(size=(16, 200)) + 3 * np.outer(y, np.arange(200) < 30)
    X[:8] += 1.5 * np.array([-1.5, 1, 1.5, 0, 0, -1, 0, 0])[:, None]
    found = ct.compare(X, y, by=np.arange(16) // 8, n_permutations=500)
    assert [each.margins_corrected_ for each in found.selectors.values()] == [True, False]
    p = np.r_[found.selector(level=0).summary().corrected_pvalue, found.selector(level=1).pvalues_]
    assert_allclose(found.table.overall_qvalue, stats.false_discovery_control(p))
    assert len(found.discoveries(overall=True)) == ct.lsu(p).sum() > 10
    assert len(found.discoveries(0.2, overall=True)) == ct.lsu(p, 0.2).sum()


def test_the_report_and_the_notebook_say_each_thing_once():
    y, by = np.arange(240) % 2, np.arange(240) // 12
    counts = np.random.default_rng(0).poisson(80 * (1 + y * (by < 3))[:, None], (240, 60))
    found = ct.compare(counts, y, by=pd.Series(by, name="contrast"), counts=True, n_permutations=50)
    report = found.report()
    assert len(report.split()) < 800 and report.count("We used copulatest") == 1
    assert "For 0, 1 and 2: The counts were tested at a common depth" in report
    assert report.count("6 against 6 samples") == 20 and "by" in found.table
    assert found._repr_html_().index("<th>discoveries</th>") < 400


@pytest.mark.parametrize(
    "backend",
    [None, "threading", "dask", pytest.param("loky", marks=pytest.mark.slow)],
)
def test_the_workers_change_nothing_and_show_one_bar(found, backend, capsys):
    with ExitStack() as stack:
        if backend == "dask":
            distributed = pytest.importorskip("distributed")
            local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            stack.enter_context(distributed.Client(processes=False, threads_per_worker=2, **local))
        if backend:
            stack.enter_context(joblib.parallel_config(backend=backend))
        again, text = by_type(n_jobs=2, verbose=True)
    assert again.table.equals(found.table) and again.report() == found.report()
    bars = capsys.readouterr().err
    assert "Lists" in bars and "2/2" in bars and "Resampling" not in bars and "skipped" in text


def test_it_is_stored_whole(found, tmp_path):
    assert pickle.loads(pickle.dumps(found)).overview().equals(found.overview())
    for table in (found.table, found.samples):
        assert_survives_files(table, tmp_path, dtype={"feature": str})


@pytest.mark.parametrize("kind", DISPLAYS_OF_A_LIST)
def test_the_pictures_take_a_level(found, kind):
    assert kind.from_estimator(found, level="T", ax=Figure().gca()).ax_.has_data()


@pytest.mark.slow
def test_a_million_cells_are_not_copied_for_each_type(found):
    n, rng = 10**6, np.random.default_rng(0)
    X = sparse.csr_array(
        (rng.integers(1, 9, 10 * n), rng.integers(200, size=10 * n), 10 * np.arange(n + 1))
    )
    donor, kind = np.arange(n) % 8, np.arange(n) // 8 % 30
    tracemalloc.start()
    result = said(
        ct.compare, X, donor % 2, subjects=donor, by=kind, counts=True, n_permutations=20
    )[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(result.selectors) == 30 and peak < 3 * (X.data.nbytes + X.indices.nbytes)


def test_lists_keep_the_order_of_the_levels_whatever_their_lengths():
    by, y = np.repeat([1, 2, 3], 12), np.arange(36) % 2
    counts = np.random.default_rng(0).poisson(100, (36, 60))
    counts[by == 1, 40:] = counts[by == 2, 50:] = 0
    counts[by == 3, 45:] = 0
    found = ct.compare(counts, y, by=by, counts=True, n_permutations=100)
    assert list(found.overview().tested) == [40, 50, 45]


def summed():
    keys = [DATA.obs[each] for each in OBS]
    sums = DATA.to_df().groupby(keys, observed=True).sum()
    return sums.assign(n_cells=DATA.obs.groupby(keys, observed=True).size()).reset_index()


@pytest.mark.parametrize("subjects", ["donor", None])
def test_sums_with_their_numbers_of_cells_give_what_the_cells_give(found, subjects):
    sums = summed() if subjects else summed().drop(columns="donor")
    options = OPTIONS | {"subjects": subjects, "n_cells": "n_cells"}
    again = said(ct.compare, sums, "ill", by="type", **options)[0]
    assert list(again.selectors) == list(found.selectors)
    assert_allclose(again.table.pvalue, found.table.pvalue)
    columns = ["cells", "total", "used"]
    assert_array_equal(again.samples[columns], found.samples[columns])
    alone = ct.compare(sums[sums.type == "T"].drop(columns="type"), "ill", **options)
    assert_allclose(alone.selector().pvalues_, found.selector(level="T").pvalues_)
    assert alone.samples.used.tolist() == [False] + [True] * 9


def test_numbers_of_cells_feed_the_warning_on_few_cells():
    sums = summed().query("type == 'B'").drop(columns=["type", "n_cells"])
    cells = np.where(sums.ill, 4, 80)
    text = said(ct.compare, sums, "ill", n_cells=cells, min_cells=0, **OPTIONS)[1]
    assert "median of 4 cells in True" in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"n_cells": [1.5] * 8}, "whole numbers, but it holds 1.5"),
        ({"n_cells": ["many"] * 8}, "whole numbers, but it holds 'many'"),
        ({"n_cells": [-1] * 8}, "cannot be negative"),
        ({"n_cells": [20] * 8, "counts": False}, "needs counts=True"),
        ({"n_cells": [0] * 8}, "Only 0 of the 8 samples.*min_cells=0"),
    ],
)
def test_bad_numbers_of_cells(options, words):
    with pytest.raises(ValueError, match=words):
        ct.compare(np.full((8, 5), 50), np.arange(8) % 2, **{"counts": True} | options)


def test_replicates_that_are_taken_for_few_cells_are_named_and_the_advice_helps():
    patient = np.repeat(np.arange(12), [5, 5, 12, 12] * 3)
    counts = np.random.default_rng(0).poisson(200, (len(patient), 50))
    options = OPTIONS | {"subjects": patient, "by": 0 * patient}
    found, text = said(ct.compare, counts, patient % 2, **options)
    assert "leaves out 6 of 12" in text and "min_cells=0" in text and text[:40] in found.report()
    assert ct.compare(counts, patient % 2, min_cells=0, **options).samples.used.all()


def test_a_min_cells_that_cannot_apply_is_named():
    sums = summed().query("type == 'B'").drop(columns="n_cells")
    assert "a sum already" in said(ct.compare, sums, "ill", by="type", min_cells=10, **OPTIONS)[1]
    text = said(ct.compare, sums.drop(columns="type"), "ill", min_cells=5, **OPTIONS)[1]
    assert "min_cells=5 leaves nothing out" in text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"alternative": "grater"}, "^alternative must be"),
        ({"test": "welsh"}, "^test must be"),
        ({"q": 5}, "^q must"),
        ({"test": "f", "alternative": "less"}, "^test='f' has no direction"),
        ({"test": "f", "contrast": (1, 0)}, "^test='f' cannot take a contrast"),
        ({"test": "wilcoxon", "covariates": np.arange(12.0)}, "^test='wilcoxon' cannot take cov"),
    ],
)
def test_a_wrong_argument_is_not_blamed_on_the_levels(options, words):
    with pytest.raises(ValueError, match=words):
        ct.compare(np.eye(12), np.arange(12) % 2, by=np.arange(12) // 6, **options)
