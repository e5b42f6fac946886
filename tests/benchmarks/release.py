"""Fits on one core beside those of release 0.2.0, which a git clone holds.

Needs R with Debian's r-bioc-all. Run: python -m tests.benchmarks.release
"""

import io
import os
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from tests.benchmarks.timing import show
from tests.studies import datasets

ROOT, COMMIT, REPEATS = Path(__file__).parents[2], "8f745bd", 3
RECOMMENDED = 'margins="auto", rule="storey"'
# The samples, the options, what follows the fit, and whether the kernels are compiled beforehand.
JOBS = {
    "recommended, permutation margins": (":", RECOMMENDED, "", True),
    "recommended, moderated margins": ("few", RECOMMENDED, "", True),
    "the defaults": (":", "", "", True),
    "the defaults and summary()": (":", "", ".summary()", True),
    "first fit, recommended": (":", RECOMMENDED, "", False),
}
PROGRAM = """import time, numpy as np, copulatest as ct
X, y = np.load("X.npy"), np.load("y.npy")
few = np.r_[np.flatnonzero(y)[:4], np.flatnonzero(1 - y)[:4]]
def fit(X): ct.SelectCopulaFdr({options}).set_params(random_state=0).fit(X[{rows}], y[{rows}]){then}
if {warm}: fit(X[:, :200])
start = time.perf_counter()
fit(X if {warm} else X[:, :200])
print(time.perf_counter() - start)"""


def seconds(source, folder, rows, options, then, warm):
    environment = {**os.environ, "PYTHONPATH": str(source), "OMP_NUM_THREADS": "1"}
    program = PROGRAM.format(rows=rows, options=options, then=then, warm=warm)
    command = [sys.executable, "-W", "ignore", "-c", program]
    with tempfile.TemporaryDirectory() as empty:
        if not warm:
            environment["NUMBA_CACHE_DIR"] = empty
        return float(subprocess.check_output(command, cwd=folder, env=environment))


def main(folder):
    archive = subprocess.check_output(
        ["git", "archive", "--format=zip", COMMIT, "copulatest"], cwd=ROOT
    )
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder / "release")
    for name, values in zip("Xy", datasets.leukaemia(), strict=True):
        np.save(folder / name, values)
    for name, job in JOBS.items():
        times = [
            [seconds(source, folder, *job) for source in (ROOT, folder / "release")]
            for _ in range(REPEATS)
        ]
        show(name, *np.median(times, axis=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
