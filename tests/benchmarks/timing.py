"""What the benchmarks share."""

import io
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]


def unpack(commit, folder):
    """Return a new folder within this one, which holds the package as a commit had it."""
    command = ["git", "archive", "--format=zip", commit, "copulatest"]
    zipfile.ZipFile(io.BytesIO(subprocess.check_output(command, cwd=ROOT))).extractall(
        folder / commit
    )
    return folder / commit


def timed(call, repeats=5):
    """Return the median time and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return np.median(times), result


def warm(call, repeats=5):
    call()
    return timed(call, repeats)


def show(job, ours, theirs):
    ratio = (
        f"{theirs / ours:.3g} times as fast"
        if ours < theirs
        else f"{ours / theirs:.3g} times as long"
    )
    print(f"{job}: {ours:.3f} s beside {theirs:.3f} s, {ratio}", flush=True)


def show_pairs(job, first, second, repeats):
    """Show the ratios of two calls that return their own seconds.

    A machine's speed drifts, so each ratio is of two neighbours, which take turns to lead.
    """
    turns = np.resize([1, -1], repeats)
    runs = np.array([[call() for call in (first, second)[::turn]][::turn] for turn in turns])
    ratios, medians = np.sort(runs[:, 0] / runs[:, 1]), np.median(runs, axis=0)
    print(
        f"{job}: median {np.median(ratios):.3f} of {ratios.round(2)}, "
        f"{medians[0]:.2f} s beside {medians[1]:.2f} s",
        flush=True,
    )


def run_jobs(*jobs):
    """Run the jobs that the command line names, or all."""
    for job in jobs:
        if job.__name__ in sys.argv or len(sys.argv) == 1:
            job()
