"""Time and peak memory of the recommended call on 100 samples with 5,000 permutations, on Linux.

Run: python -m tests.benchmarks.scale
"""

import resource
import subprocess
import sys
import time

import numpy as np

from copulatest import SelectCopulaFdr
from tests.simulations.methods import METHODS


def measure(m):
    rng, y = np.random.default_rng(0), np.arange(100) % 2
    X = rng.normal(size=(100, m))
    X += rng.normal(size=(100, 1))
    selector = SelectCopulaFdr(**METHODS["recommended"], n_jobs=2, random_state=0)
    selector.fit(X[:, :100], y)
    start = time.perf_counter()
    selector.fit(X, y)
    seconds = time.perf_counter() - start
    beyond = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - X.nbytes
    print(
        f"m = {m:,}: {seconds:.1f} s, peak {beyond / 1e9:.2f} GB beyond the input",
        flush=True,
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(int(sys.argv[1]))
    else:  # a process for each size, so that each has its own peak
        for size in (10**4, 10**5, 10**6):
            subprocess.check_call([sys.executable, "-m", __spec__.name, str(size)])
