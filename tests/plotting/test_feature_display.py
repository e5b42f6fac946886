"""The picture of a few features."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import copulatest as ct
from tests.fitting import said

rng = np.random.default_rng(0)
VALUES = pd.DataFrame(rng.normal(size=(48, 60))).add_prefix("gene ")
COUNTS = pd.DataFrame(rng.poisson(rng.uniform(20, 60, (48, 1)) * rng.gamma(9, 1 / 9, (48, 60))))
COUNTS = COUNTS.add_prefix("gene ")
COUNTS.iloc[5] = 0
ROW, GENES = np.arange(48), ["gene 9", "gene 2"]
TWO, THREE = np.array(["b", "a"] * 24), np.array(list("cab") * 16)


def shown(X, y, features=GENES, level=None, **options):
    found = said(ct.compare, X, y, n_permutations=20, **options)[0]
    found = pickle.loads(pickle.dumps(found))
    return found, ct.FeatureDisplay.from_estimator(found, X, features, level=level)


@pytest.mark.parametrize("counts", [False, "logcpm", "common-depth"])
@pytest.mark.parametrize(
    ("y", "options"),
    [
        (TWO, {}),
        (TWO, {"subjects": ROW // 4}),
        (TWO, {"subjects": np.minimum(ROW // 4, 10) + 11 * (ROW == 0)}),  # one lacks a class
        (TWO, {"subjects": -(ROW % 12), "by": ROW // 24, "level": 1, "min_cells": 0}),
        (THREE, {"contrast": ("a", "b")}),
        (THREE, {"contrast": ("a", "b"), "subjects": ROW // 6}),
    ],
)
def test_the_values_have_the_means_of_the_table(counts, y, options):
    found, display = shown(COUNTS if counts else VALUES, y, counts=counts, **options)
    rows = found.table.drop_duplicates("feature", keep="last").set_index("feature").loc[GENES]
    means = display.values.groupby("class").mean()
    assert list(display.values) == GENES
    assert_allclose(means.loc[rows.contrast.iloc[0].split(" vs ")].T, rows[["mean_a", "mean_b"]])
    assert f"q = {rows.qvalue.iloc[0]:.2g}" in display.ax_.get_title()


def test_log_cpm_is_that_of_the_transformer():
    X, y = COUNTS.drop(index=5), np.delete(TWO, 5)
    expected = ct.LogCPM().set_output(transform="pandas").fit_transform(X, y)
    assert_allclose(shown(X, y, counts="logcpm")[1].values, expected[GENES])


@pytest.mark.parametrize("design", ["subjects", "groups"])
def test_pairs_are_joined(design):
    display = shown(VALUES, TWO, "gene 2", **{design: ROW // 2})[1]
    lines = {tuple(line.get_ydata()) for line in display.ax_.lines[:-1]}
    assert lines == set(map(tuple, VALUES["gene 2"].to_numpy().reshape(24, 2)[:, ::-1]))


@pytest.mark.parametrize("test", ["correlation", "slope"])
def test_a_numeric_y_gets_its_line(test):
    dose = pd.Series(rng.normal(size=48), name="dose")
    ax = shown(VALUES, dose, "gene 2", test=test)[1].ax_
    assert_allclose(np.polyfit(*ax.lines[-1].get_data(), 1), np.polyfit(dose, VALUES["gene 2"], 1))
    assert ax.get_xlabel() == "dose"


@pytest.mark.parametrize("y", [None, TWO, ROW + 0.5])
@pytest.mark.parametrize("periods", [False, True])
def test_a_series_is_drawn_in_the_order_of_time(y, periods):
    time = pd.date_range("2000", periods=48, freq="MS")[::-1]
    display = shown(VALUES, y, "gene 2", time=time.to_period("M") if periods else time)[1]
    assert_allclose(display.ax_.lines[0].get_ydata(), VALUES["gene 2"][::-1])
    display.figure_.canvas.draw()


def test_every_container_gives_the_same_values():
    anndata, xr = pytest.importorskip("anndata"), pytest.importorskip("xarray")
    values = VALUES.to_numpy()
    adata = anndata.AnnData(0 * values, layers={"own": sparse.csr_matrix(values)})
    field = xr.DataArray(values.reshape(48, 6, 10), {"y": ("t", TWO)}, ["t", "u", "v"])
    for X, y, options in [
        (VALUES.assign(y=TWO), "y", {}),
        (adata, TWO, {"layer": "own"}),
        (values.reshape(48, 6, 10), TWO, {}),
        (field.transpose("u", "t", "v").chunk(t=7), "y", {}),
    ]:
        found = ct.compare(X, y, n_permutations=20, **options)
        display = ct.FeatureDisplay.from_estimator(found, X, found.table.iloc[[19, 2]])
        assert_allclose(display.values, values[:, [19, 2]])
    assert display.ax_.get_title().startswith("u 1, v 9")


def test_another_table_or_an_unknown_name_is_refused():
    found = shown(COUNTS, TWO, counts=True)[0]
    for X in (COUNTS[::-1], np.log1p(COUNTS), COUNTS[1:], COUNTS.iloc[:, ::-1]):
        with pytest.raises(ValueError, match="not the table"):
            ct.FeatureDisplay.from_estimator(found, X, GENES)
    with pytest.raises(ValueError, match="no feature named 'gene 99'"):
        ct.FeatureDisplay.from_estimator(found, COUNTS, "gene 99")
    with pytest.raises(ValueError, match="each of the 2 features"):
        ct.FeatureDisplay.from_estimator(found, COUNTS, GENES, ax=plt.subplots()[1])


def test_reordered_rows_are_noticed_among_mostly_empty_features():
    X = np.full((48, 160), np.nan)
    X[:, [3, 5]] = VALUES.iloc[:, :2]
    found = said(ct.compare, X, TWO, n_permutations=20)[0]
    with pytest.raises(ValueError, match="not the table"):
        ct.FeatureDisplay.from_estimator(found, X[::-1], [3])
