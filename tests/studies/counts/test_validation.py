"""Tables that are no raw counts, or that hold more than genes."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import copulatest as ct
from tests.fitting import said

pytestmark = pytest.mark.filterwarnings("error")
rng, y = np.random.default_rng(0), np.arange(12) % 2
BULK = rng.poisson(np.exp(rng.normal(5, 1.5, 300)) * rng.gamma(20, 0.05, (12, 300)))
GENES = pd.DataFrame(BULK).add_prefix("gene ")
donor = np.arange(600) % 6
CELLS = rng.poisson(np.exp(rng.normal(-1, 0.7, 300)) * rng.uniform(0.5, 2, (600, 1)))
OBS = pd.DataFrame(
    {"ill": donor % 2, "origin": [f"d{i}" for i in donor], "phase": rng.choice(list("GSM"), 600)},
    [f"cell {i}" for i in range(600)],
)


def compare(*data, **options):
    return ct.compare(*data, n_permutations=50, **options)


@pytest.mark.parametrize("log", [np.log, np.log2, np.log10])
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_logarithms_are_refused(log, form):
    per_cell = 1e4 * CELLS / CELLS.sum(axis=1, keepdims=True)
    for values in (per_cell, CELLS):
        with pytest.raises(ValueError, match="look like logarithms"):
            compare(form(log(1 + values).astype("f4")), donor % 2, subjects=donor, counts=True)
    with pytest.raises(ValueError, match="look like logarithms"):
        compare(form(log(BULK + 1)), y, counts=True)
    assert "may hold logarithms" in said(ct.LogCPM().fit, log(BULK + 1))[1]


def test_the_error_lists_the_layers_and_its_advice_works():
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(np.log1p(CELLS), OBS, layers={"counts": CELLS, "z": CELLS - 0.5})
    for layer in (None, "z"):
        with pytest.raises(ValueError, match="logarithms.*layer=.*'counts', 'z'"):
            compare(data, "ill", subjects="origin", counts=True, layer=layer)
    assert compare(data, "ill", subjects="origin", counts=True, layer="counts").table.pvalue.all()


def test_estimated_counts_pass_and_shares_get_a_warning():
    compare(BULK * rng.uniform(0.9, 1, BULK.shape), y, counts=True)
    per_million = (1e6 * BULK / BULK.sum(axis=1, keepdims=True)).round(2)
    assert "every sample sums to 1,000,000" in said(compare, per_million, y, counts=True)[1]
    with pytest.warns(match="sums to 1,"), pytest.raises(ValueError, match="raw counts"):
        compare(per_million / 1e6, y, counts=True)


@pytest.mark.parametrize(
    "name", ["age", "Age (years)", "total_reads", "libSize", "RIN", "__no_feature", "N_unmapped"]
)
def test_columns_that_are_no_genes_are_named(name):
    table = GENES.assign(**{name: rng.integers(20, 90, 12)})
    for text in (
        said(compare, table, y, counts=True)[1],
        said(compare, np.log2(table + 1), y)[1],
        said(ct.LogCPM().fit, table)[1],
    ):
        assert "describe the samples" in text and repr(name) in text
    compare(table, y, covariates=name, counts=True)


def test_a_sum_is_named_whatever_it_is_called_and_genes_are_not():
    assert "'all'" in said(compare, GENES.assign(all=BULK.sum(axis=1)), y, counts=True)[1]
    names = dict(zip(GENES, ["RIN1", "age-1", "AGER", "SUM1", "TIMELESS", "Sxl"], strict=False))
    compare(GENES.rename(columns=names), y, counts=True)


def test_cells_without_their_subjects_are_named():
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(np.log1p(CELLS), OBS.copy())
    assert "subjects='origin'" in (text := said(compare, data, "ill")[1]) and "phase" not in text
    compare(data, "ill", subjects="origin")
    compare(data, "phase")
    data.obs["donor_id"] = data.obs.pop("origin")
    assert "subjects='donor_id'" in said(compare, data, "phase")[1]


def test_a_lazy_anndata_is_read_or_explained(tmp_path):
    anndata, array = pytest.importorskip("anndata"), pytest.importorskip("dask.array")
    data, options = anndata.AnnData(sparse.csr_matrix(CELLS), OBS), {"subjects": "origin"}
    expected = compare(data, "ill", counts=True, **options).table
    chunked = anndata.AnnData(array.from_array(data.X, chunks=(200, 300)), OBS)
    pd.testing.assert_frame_equal(compare(chunked, "ill", counts=True, **options).table, expected)
    pytest.importorskip("xarray")
    data.write_h5ad(tmp_path / "cells.h5ad")
    lazy = anndata.experimental.read_lazy(tmp_path / "cells.h5ad")
    with pytest.raises(ValueError, match=r"lazy AnnData.*to_memory"):
        compare(lazy, "ill", counts=True, **options)
    assert compare(lazy.to_memory(), "ill", counts=True, **options).table.equals(expected)


def test_errors_name_a_remedy():
    table = GENES.assign(ill=np.where(y, "yes", "no"), site=y, number=np.arange(12) // 2)
    tabs, blank = table.to_csv(sep="\t"), table.reindex(range(13))
    with_length = GENES.rename(index=str).reindex(["Length", *map(str, range(12))], fill_value=900)
    for data, labels, options, words in (
        (table.assign(ill=table.ill.mask(table.index < 3)), "ill", {}, r"3 of the 12.*\['ill'\]"),
        (blank, "ill", {}, "row 12.*blank lines or totals"),
        (table, "ill", {"subjects": ["site", "number"]}, "subjects.*join those first"),
        (with_length, y, {}, "13 samples, but y has 12.*no samples: 'Length'"),
        (pd.read_csv(io.StringIO(tabs), index_col=0), "ill", {}, "wrong separator"),
        (pd.read_csv(io.StringIO(tabs)), "ill", {}, "wrong separator"),
        (GENES.reindex(columns=[*GENES, np.nan]), y, {"counts": True}, "blank line"),
    ):
        with pytest.raises(ValueError, match=words):
            compare(data, labels, **options)


@pytest.mark.parametrize("name", ["S03", "s3", "S3 "])
def test_a_sample_that_failed_to_join_is_no_blank_line(name):
    sheet = pd.DataFrame({"ill": np.arange(6) % 2}, [f"S{i}" for i in range(6)])
    counts = pd.DataFrame(50, sheet.index, list("abc"))
    with pytest.raises(ValueError, match="'S3'.*name differs between the two"):
        ct.compare(sheet.join(counts.rename({"S3": name})), "ill", counts=True)
    halves = pd.concat([counts[:3], counts[3:].rename(columns={"b": "B "})])
    with pytest.raises(ValueError, match="headers 'b', 'B ' differ only in case"):
        ct.compare(halves, sheet.ill, counts=True)
