"""Large fields, on Linux. Each job has a process of its own, and so its own peak of memory.

Needs xskillscore, zarr, and distributed, 20 GB of memory, and 20 GB in the temporary folder.
Run: python -m tests.benchmarks.fields [in_memory] [featurewise] [gaps] [lazy]
"""

import logging
import pickle
import resource
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import dask.array as da
import numpy as np
import xarray as xr
from statsmodels.stats.multitest import multipletests

import copulatest as ct
from tests.benchmarks.timing import run_jobs, show_pairs, timed

PAIRS = 3


def field(n, height, width):
    """Return a lazy field in single precision, of which a tenth warms."""
    rng, time = da.random.default_rng(0), np.arange(n) + 0.5
    noise = rng.standard_normal((n, height, width), dtype="f4", chunks=(10, -1, -1))
    shared = np.random.default_rng(1).normal(0, 0.5, (n, 1))
    shared = shared + np.outer(time / n, np.arange(height) < height / 10)
    values = noise + shared[..., None].astype("f4")
    return xr.DataArray(values, {"time": time}, ["time", "y", "x"], "sst")


def ours(X):
    warnings.simplefilter("ignore")
    return ct.compare(X, "time", time="time").table


def peer(X, y=None):
    import xskillscore

    p = xskillscore.pearson_r_eff_p_value(X, X.time.astype("f4") if y is None else y, dim="time")
    return multipletests(p.to_numpy().ravel(), method="fdr_bh")[0]


def apart(job, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def measure(call, height):
    lazy = field(500, height, 1000)
    X = lazy.copy(data=np.empty(lazy.shape, "f4"))
    da.store(lazy.data, X.data)
    call(X[:, :1])
    seconds = timed(lambda: call(X), 1)[0]
    print(f"  {call.__name__}: peak {(peak() - X.nbytes) / 1e9:.2f} GB beyond X", flush=True)
    return seconds


def in_memory():
    for height in (100, 1000):
        calls = (partial(apart, measure, call, height) for call in (ours, peer))
        show_pairs(f"{1000 * height:,} cells, ours / xskillscore", *calls, PAIRS)


def against(other):
    """Test 65,000 cells of 60 steps against an index or a field, or let xskillscore do that."""
    both = field(120, 65, 1000).compute()
    X, Y = both[:60], both[:60].copy(data=both[60:])
    warnings.simplefilter("ignore")

    def call(X, Y):
        if other == "xskillscore":
            return peer(X, Y)
        y = Y if other == "field" else Y[:, 0, 0]
        return ct.compare(X, y, time="time", featurewise=other == "field")

    call(X[:, :1], Y[:, :1])
    seconds = timed(lambda: call(X, Y), 1)[0]
    print(f"  {other}: peak {peak() / 1e9:.2f} GB", flush=True)
    return seconds


def featurewise():
    for other in ("index", "xskillscore"):
        calls = (partial(apart, against, each) for each in ("field", other))
        show_pairs(f"65,000 cells, against a field / {other}", *calls, PAIRS)


def gaps():
    X = field(20_000, 1, 200).compute()
    with_gaps = X.where(np.random.default_rng(0).random(X.shape) > 0.02)
    ours(X[:100])
    calls = (lambda x=x: timed(lambda: ours(x), 1)[0] for x in (with_gaps, X))
    show_pairs("20,000 x 200, 2 % gaps / none", *calls, PAIRS)


def write(folder, chunks):
    X = field(2000, 1000, 1000)
    whole = X.copy(data=np.empty(X.shape, "f4"))
    da.store(X.data, whole.data)
    whole = whole.copy(data=da.from_array(whole.data, chunks, name=False))
    whole.to_zarr(folder, consolidated=False, encoding={"sst": {"compressors": None}})


def from_disk(folder, loaded):
    X = xr.open_zarr(folder, consolidated=False).sst
    if loaded:
        da.store(X.data, values := np.empty(X.shape, "f4"))
        X = X.copy(data=values)
    seconds, table = timed(lambda: ours(X), 1)
    return table, f"{seconds:.0f} s, peak {peak() / 1e9:.2f} GB"


def on_a_cluster(folder, n_workers):
    from distributed import Client

    class Counting(Client):
        n_bytes = 0

        def get(self, *arguments, **options):
            results = super().get(*arguments, **options)
            self.n_bytes += len(pickle.dumps(results))
            return results

    X = xr.open_zarr(folder, consolidated=False).sst
    options = {"threads_per_worker": 1, "memory_limit": "6GB", "dashboard_address": None}
    with Counting(n_workers=n_workers, silence_logs=logging.ERROR, **options) as client:
        seconds, table = timed(lambda: ours(X), 1)
    return table, f"{seconds:.0f} s, {client.n_bytes / 1e9:.2f} GB to the client"


def lazy():
    expected = None
    for chunks in ((2000, 100, 100), (10, 1000, 1000)):
        with tempfile.TemporaryDirectory() as folder:
            apart(write, path := f"{folder}/field", chunks)
            if expected is None:
                expected, cost = apart(from_disk, path, True)
                print(f"8 GB in memory: {cost}", flush=True)
            jobs = {"threads": (from_disk, path, False)}
            jobs |= {f"{n} workers": (on_a_cluster, path, n) for n in (1, 2)}
            for name, job in jobs.items():
                table, cost = apart(*job)
                print(f"{chunks}, {name}: {cost}, same: {table.equals(expected)}", flush=True)


if __name__ == "__main__":
    run_jobs(in_memory, featurewise, gaps, lazy)
