"""`compare` beside release 0.4.0, which a git clone holds, and with one worker and with two.

Needs an idle machine, R with r-bioc-all, and COPULATEST_DATA; see simulations/datasets.py.
Run: python -m tests.benchmarks.release [repeats [a part of the name of each job to run]]
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks.timing import ROOT, show_pairs, unpack
from tests.simulations import datasets

COMMIT = "ab645a1"
PROGRAM = """import time, numpy as np, pandas as pd, copulatest as ct
from concurrent.futures import ThreadPoolExecutor
X, y, covid = np.load("X.npy"), np.load("y.npy"), pd.read_pickle("covid.pickle")
few = np.r_[np.flatnonzero(y)[:4], np.flatnonzero(1 - y)[:4]]
def product(n_jobs, rows=np.ones((32, len(X))), X=np.ascontiguousarray(X)):
    def share(_):
        for _ in range(5000 // 32 // n_jobs): rows @ X
    list(ThreadPoolExecutor(n_jobs).map(share, range(n_jobs)))
if {warm}: ct.compare(X[:, :200], y), ct.compare(X[few, :200], y[few], n_permutations=200)
start = time.perf_counter()
{job}
print(time.perf_counter() - start)"""
SMALL, WHOLE = "ct.compare(X[few, :1000], y[few])", "ct.compare(X, y, n_jobs={})"
CELL_TYPES = "ct.compare(covid, 'y', by='cell_type', counts=True, n_jobs={})"


def seconds(folder, job, source=ROOT, warm=True):
    environment = {
        **os.environ,
        "PYTHONPATH": str(source),
        "PYTHONDONTWRITEBYTECODE": "",  # an installed package has bytecode, which workers import
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, "-W", "ignore", "-c", PROGRAM.format(job=job, warm=warm)]
    with tempfile.TemporaryDirectory() as empty:
        if not warm:
            environment["NUMBA_CACHE_DIR"] = empty
        return float(subprocess.check_output(command, cwd=folder, env=environment))


def main(folder, repeats, chosen):
    release = unpack(COMMIT, folder)
    for name, values in zip("Xy", datasets.leukaemia(), strict=True):
        np.save(folder / name, values)
    covid = datasets.covid()
    halves = covid["sample"].isin(covid["sample"].unique()[::2])
    covid.iloc[:, 6:].assign(cell_type=covid.cell_type, y=halves).to_pickle(folder / "covid.pickle")

    first = "ct.compare(X[:, :200], y)"
    for name, *sides in (
        ("8 x 1,000 / release", [SMALL], [SMALL, release]),
        ("ALL / release", [WHOLE.format(1)], [WHOLE.format(1), release]),
        ("ALL / its bare product", [WHOLE.format(1)], ["product(1)"]),
        ("that product, one thread / two", ["product(1)"], ["product(2)"]),
        ("ALL, one worker / two", [WHOLE.format(1)], [WHOLE.format(2)]),
        ("first fit / release", [first, ROOT, False], [first, release, False]),
        ("14 cell types / release", [CELL_TYPES.format(1)], [CELL_TYPES.format(1), release]),
        ("14 cell types, one worker / two", [CELL_TYPES.format(1)], [CELL_TYPES.format(2)]),
    ):
        if not chosen or any(part in name for part in chosen):
            show_pairs(name, *(partial(seconds, folder, *side) for side in sides), repeats)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 3, sys.argv[2:])
