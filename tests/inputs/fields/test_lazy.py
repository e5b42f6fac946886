"""Fields that are not in memory."""

import shutil
import tempfile
import tracemalloc
from collections import Counter

import joblib
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import copulatest as ct
from copulatest._utils.parallel import Workers
from copulatest.inputs import lazy, remote
from tests.globe import FIELD, MONTHS, assert_same, compare

dask = pytest.importorskip("dask")
dask_array = pytest.importorskip("dask.array")
ICE = FIELD.where((FIELD.lat < 60) | (FIELD.time.dt.month > 3)).transpose("lat", "time", "lon")


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(lazy, "_TILE_BYTES", 6000)


@pytest.fixture
def only_threads(monkeypatch):
    """Fail before a scratch file is sent to another process, which can hang a cluster."""
    original = Workers.map

    def checked(self, *arguments, **options):
        assert self.local or self.count == 1
        return original(self, *arguments, **options)

    monkeypatch.setattr(Workers, "map", checked)


def test_a_lazy_field_stays_in_this_process(only_threads):
    with joblib.parallel_config("loky"):
        found = compare(FIELD.chunk(), by=MONTHS.year > 1991, n_jobs=2)
    assert len(found.selectors) == 2


@pytest.mark.parametrize("chunks", [{"time": 1}, {"lat": 1, "lon": 5}, {"time": 13, "lon": 7}])
@pytest.mark.parametrize(("options", "passes"), [({}, 3), ({"time": None, "by": "time.year"}, 1)])
def test_the_chunks_are_read_seldom_and_the_result_is_that_in_memory(chunks, options, passes):
    X, reads = ICE.chunk(chunks), Counter()

    def counted(block, block_id):
        reads[block_id] += 1
        return block

    X = X.copy(data=X.data.map_blocks(counted, meta=np.empty((0, 0, 0))))
    found, expected = compare(X, **options), compare(ICE, **options)
    assert_same(found, expected)
    assert found.samples.equals(expected.samples)
    assert list(reads.values()) == [passes] * X.data.npartitions


@pytest.mark.slow
def test_the_field_is_never_held_whole(monkeypatch):
    monkeypatch.setattr(remote, "_BLOCK_BYTES", 2**21)
    X = dask_array.random.default_rng(0).normal(size=(1000, 100, 400), chunks=(20, -1, -1))
    time = np.arange(1000)
    compare(X[:50, :2], time[:50], time=time[:50])  # which imports and compiles
    tracemalloc.start()
    try:
        with dask.config.set(num_workers=2):
            compare(X, time, time=time, n_permutations=20)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.7 * X.nbytes


@pytest.mark.parametrize("encoding", [{}, {"chunksizes": (3, 20, 5)}])
def test_a_large_file_without_dask_is_read_in_parts(tmp_path, encoding):
    pytest.importorskip("netCDF4")
    ICE.rename("sst").to_netcdf(tmp_path / "ice.nc", encoding={"sst": encoding})
    with xr.open_dataarray(tmp_path / "ice.nc") as X:
        assert lazy.is_lazy(X)
        assert_same(compare(X), compare(ICE))


def test_any_columns_of_an_array_of_dask_are_read():
    values, columns = np.arange(6720, dtype="f4").reshape(8, 70, 12), np.array([95, 3, 4, 40, 3])
    scratch = lazy.Scratch(dask_array.from_array(values, (3, 9, 5)), 1)
    assert_array_equal(scratch[:, columns], np.moveaxis(values, 1, 0).reshape(70, -1)[:, columns])


def test_a_full_disk_is_named_before_anything_is_read(monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=100)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with pytest.raises(OSError, match="TMPDIR"):
        compare(FIELD.chunk(), time=None)


def test_a_write_that_fails_names_the_folder(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda: open(tmp_path / "file", "rb"))  # noqa: SIM115
    with pytest.raises(OSError, match=f"{tmp_path.name}, and writing it failed.*TMPDIR"):
        compare(FIELD.chunk(), time=None)


@pytest.mark.parametrize("options", [{"counts": True, "subjects": np.arange(48) // 4}, {}])
def test_whole_numbers_and_their_mask_are_kept(options):
    X = np.ma.masked_greater(
        np.random.default_rng(0).poisson(50, (48, 8, 12)), 999 if options else 65
    )
    y, options = np.arange(48) % 2, {"time": None, **options}
    assert_same(compare(dask_array.from_array(X, 5), y, **options), compare(X, y, **options))


def test_tiles_of_small_integers_are_no_larger_than_those_of_floats():
    X = dask_array.ones((40, 10, 30), chunks=(1, 10, 30))
    small, floats = (lazy.Scratch(X.astype(kind), 0) for kind in ("int8", "float32"))
    assert small._bands == floats._bands and len(small._bands) == 8


@pytest.mark.parametrize(("declared", "real"), [("f4", "f8"), ("f8", "f4"), ("i2", "f8")])
@pytest.mark.parametrize("time", [None, "time"])
def test_blocks_may_have_another_type_than_they_declare(declared, real, time):
    X = FIELD.astype(real)
    lazy = X.copy(
        data=X.chunk(time=20, lat=4).data.map_blocks(np.copy, meta=np.empty((0, 0, 0), declared))
    )
    found, expected = (compare(each, time=time, n_permutations=20).table for each in (lazy, X))
    assert_allclose(found.pvalue, expected.pvalue, 1e-6)


@pytest.mark.parametrize("time", [None, np.arange(40)])
def test_a_field_whose_results_cannot_be_held_is_refused_at_once(time, monkeypatch):
    monkeypatch.setattr("copulatest._utils.memory.memory_limit", lambda: 8e9)
    X = dask_array.zeros((40, 10_000, 10_000), chunks=(40, 5000, 5000))
    with pytest.raises(MemoryError, match="100,000,000 cells.*coarser"):
        ct.compare(X, np.arange(40) % 2, time=time)


@pytest.mark.parametrize("featurewise", [False, True])
def test_cells_whose_tests_cannot_be_held_are_refused(featurewise, monkeypatch):
    monkeypatch.setattr("copulatest.studies.planning.plan._BYTES_FOR_A_TEST", 10**15)
    X = dask_array.from_array(np.random.default_rng(0).normal(size=(40, 3, 4)))
    with pytest.raises(MemoryError, match="each of 12 cells"):
        ct.compare(X, X[::-1] if featurewise else np.arange(40) % 2, featurewise=featurewise)
