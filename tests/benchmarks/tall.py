"""The selector on tall tables, beside SelectFdr and beside release 0.6.0, which a git clone holds.

Needs an idle machine. Run: python -m tests.benchmarks.tall [repeats]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.timing import ROOT, unpack

PROGRAM = """import time, numpy as np, copulatest as ct
from sklearn.datasets import load_diabetes, load_digits
from sklearn.feature_selection import SelectFdr, f_classif, f_regression
def table(n, m, n_classes):
    rng = np.random.default_rng(0)
    y = rng.integers(n_classes, size=n) if n_classes else rng.normal(size=n)
    X = rng.normal(size=(n, m)) + 0.5 * rng.normal(size=(n, 1))
    return X + 0.1 * np.outer(y, np.arange(m) < 5), y
X, y = {data}
selector = ct.SelectCopulaFdr(random_state=0, **{options})
ct.SelectCopulaFdr(n_permutations=100, **{options}).fit(X[:100], np.arange(100) % 2)
for each in (selector, SelectFdr({peer})):
    start = time.perf_counter()
    each.fit(X, y)
    print(time.perf_counter() - start)"""
JOBS = {
    "200,000 x 50, two classes": ("table(200_000, 50, 2)", {}, "f_classif"),
    "the same, five classes": ("table(200_000, 50, 5)", {}, "f_classif"),
    "the same, a numeric y": ("table(200_000, 50, 0)", {}, "f_regression"),
    "the same, bootstrap": ("table(200_000, 50, 2)", {"resampling": "bootstrap"}, "f_classif"),
    "20,000 x 200": ("table(20_000, 200, 2)", {}, "f_classif"),
    "digits": ("load_digits(return_X_y=True)", {}, "f_classif"),
    "diabetes as classes": ("load_diabetes(return_X_y=True)", {"test": "f"}, "f_classif"),
}


def seconds(folder, source, data, options, peer):
    """Return those of the selector and of SelectFdr, in a process of their own."""
    program = PROGRAM.format(data=data, options=options, peer=peer)
    environment = {**os.environ, "PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-W", "ignore", "-c", program]
    return np.array(subprocess.check_output(command, cwd=folder, env=environment).split(), float)


if __name__ == "__main__":
    repeats = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    with tempfile.TemporaryDirectory() as folder:
        sources = ROOT, unpack("533efc5", Path(folder))
        for name, job in JOBS.items():
            runs = [[seconds(folder, each, *job) for each in sources] for _ in range(repeats)]
            (ours, peer), (released, _) = np.moveaxis(runs, 0, -1)
            print(
                f"{name}: {np.median(ours):.2f} s, {np.median(ours / peer):.0f} times SelectFdr, "
                f"{np.median(ours / released):.3f} of 0.6.0 ({np.median(released):.1f} s)",
                flush=True,
            )
