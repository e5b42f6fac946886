"""Time and peak memory of a fit on 100 samples with 5,000 permutations, on Linux.

Run: python -m tests.benchmarks.scale
"""

import resource
import subprocess
import sys
import time

import numpy as np

from copulatest import SelectCopulaFdr, SelectCopulaFdx

SELECTORS = {
    "default": SelectCopulaFdr(),
    "permutation": SelectCopulaFdr(margins="permutation"),
    "exceedance": SelectCopulaFdx(),
}


def measure(name, m):
    rng, y = np.random.default_rng(0), np.arange(100) % 2
    X = rng.normal(size=(100, m))
    X += rng.normal(size=(100, 1))
    selector = SELECTORS[name].set_params(n_jobs=2, random_state=0)
    selector.fit(X[:, :100], y)
    start = time.perf_counter()
    selector.fit(X, y)
    seconds = time.perf_counter() - start
    beyond = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - X.nbytes
    print(
        f"{name}, m = {m:,}: {seconds:.1f} s, peak {beyond / 1e9:.2f} GB beyond the input",
        flush=True,
    )


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(sys.argv[1], int(sys.argv[2]))
    else:  # a process for each size, so that each has its own peak
        for name, size in [
            ("default", 10**4),
            ("default", 10**5),
            *((each, 10**6) for each in SELECTORS),
        ]:
            subprocess.check_call([sys.executable, "-m", __spec__.name, name, str(size)])
