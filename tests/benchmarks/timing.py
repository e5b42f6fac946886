"""What the benchmarks share."""

import sys
import time

import numpy as np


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


def run_jobs(*jobs):
    """Run the jobs that the command line names, or all."""
    for job in jobs:
        if job.__name__ in sys.argv or len(sys.argv) == 1:
            job()
