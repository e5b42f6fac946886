"""With time, a lazy field is tested where Dask computes it."""

import os
import tempfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import copulatest as ct
from copulatest.inputs import features, remote
from tests.fitting import said

pytest.importorskip("dask.array")

rng = np.random.default_rng(0)
MONTHS = pd.date_range("1990", periods=72, freq="MS")
VALUES = rng.normal(size=(4, 72, 10, 30)) + np.outer(range(72), np.arange(10) < 3)[..., None] / 20
VALUES[rng.random(VALUES.shape) < 0.02] = np.nan
VALUES[..., 4:, 5:9], VALUES[:, 5:, 0, 0], VALUES[..., 1, 1] = np.nan, np.nan, 3
RUNS = xr.DataArray(VALUES.astype("f4"), {"time": MONTHS}, ["member", "time", "y", "x"])
RUNS["period"] = "time", np.repeat(list("abc"), 24)
FIELD = RUNS[0]


def compare(X, y="time", **options):
    return said(ct.compare, X, y, **{"time": "time", "n_permutations": 100} | options)


@pytest.fixture(autouse=True)
def small_blocks_and_no_file(monkeypatch):
    monkeypatch.setattr(features, "_PANEL_WIDTHS", (16, 16))
    monkeypatch.setattr(remote, "_BLOCK_BYTES", 10_000)
    monkeypatch.delattr(tempfile, "TemporaryFile")


@pytest.mark.parametrize("chunks", [{"time": 20}, {"y": 4, "x": 11}])
@pytest.mark.parametrize(
    ("X", "options"),
    [
        (FIELD, {"per": "decade", "groups": "time.month"}),
        (FIELD, {"by": MONTHS.month > 6, "n_jobs": 2}),
        (FIELD, {"y": "period", "reference": "a"}),
        ((FIELD + 3).where(FIELD.notnull() | (FIELD.x > 0), -999), {"y": None}),
        (RUNS.where((RUNS.member > 0) | (RUNS.period < "c")), {"subjects": "member"}),
        (
            RUNS,
            {"y": "period", "contrast": ("c", "a"), "subjects": "member", "groups": "time.month"},
        ),
    ],
)
def test_the_table_and_the_warnings_are_those_in_memory(X, options, chunks):
    (found, text), (expected, expected_text) = (compare(x, **options) for x in (X.chunk(chunks), X))
    pd.testing.assert_frame_equal(found.table, expected.table, check_exact=True)
    assert found.samples.equals(expected.samples) and text == expected_text
    assert found.table.rejected.any()
    ct.FeatureDisplay.from_estimator(found, X.chunk(chunks), found.discoveries().head(1))


def test_only_a_sample_of_the_cells_comes_back(monkeypatch):
    fetched, original = [], remote.Remote.fetch
    monkeypatch.setattr(remote.Remote, "fetch", lambda *x: fetched.append(x[1]) or original(*x))
    monkeypatch.setattr(features, "_PANEL_WIDTHS", (64, 2048))
    monkeypatch.setattr(remote, "_BLOCK_BYTES", 2**21)
    X = xr.DataArray(rng.normal(size=(30, 20_000)), {"time": MONTHS[:30]}, ["time", "cell"])
    compare(X.chunk(time=10))
    assert len(fetched) == 1 and len(fetched[0]) <= 4500


def test_infinity_is_named_by_its_place():
    X = FIELD.copy()
    X[7, 2, 3] = np.inf
    with pytest.raises(ValueError, match=r"infinity in row 7 .*column 63"):
        compare(X.chunk(time=20))


@pytest.mark.slow
def test_a_cluster_does_the_work_and_survives_the_loss_of_a_worker(tmp_path, monkeypatch):
    distributed = pytest.importorskip("dask.distributed")
    monkeypatch.undo()
    monkeypatch.setattr(remote, "_BLOCK_BYTES", 10_000)

    def dies_in_the_third_pass(block, block_id):
        assert distributed.get_worker()
        if not any(block_id):
            with open(tmp_path / "reads", "a") as file:
                file.write("x")
            if (tmp_path / "reads").read_text() == "xxx":
                os._exit(1)
        return block

    with distributed.Client(n_workers=2, threads_per_worker=1, dashboard_address=None):
        for X, options in ((FIELD, {}), (RUNS, {"subjects": "member"})):
            lazy = X.chunk(time=20)
            lazy = lazy.copy(data=lazy.data.map_blocks(dies_in_the_third_pass, meta=X.data[:0]))
            assert compare(lazy, **options)[0].table.equals(compare(X, **options)[0].table)
    assert len((tmp_path / "reads").read_text()) > 3
