"""Calls that overlap in a user's threads must leave the process as they found it."""

import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import joblib
import numpy as np
import pandas as pd

import copulatest as ct
from copulatest._utils import blas as _blas

y = np.arange(20) % 2
X = np.random.default_rng(0).normal(size=(20, 6)) + 3 * y[:, None]

# The first fit ends while the second is at work. A new process holds no limit of a test's own.
OVERLAP = """
import os, threading
os.environ["OPENBLAS_NUM_THREADS"] = "2"
import numpy as np, copulatest as ct
from threadpoolctl import threadpool_info

def threads():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

def fit(began, go_on):
    calls = []
    def test(X, y):
        calls.append(y)
        if len(calls) == 2:
            began.set(), go_on.wait(60), seen.extend(threads())
        return X[0], np.full(X.shape[1], 0.5)
    ct.permutation_pvalues(np.eye(8), np.arange(8) % 2, test=test, n_permutations=5)

before, seen, (first, second, ended) = threads(), [], (threading.Event() for _ in range(3))
other = threading.Thread(target=lambda: (first.wait(60), fit(second, ended)))
other.start(), fit(first, second), ended.set(), other.join()
assert threads() == before and set(seen) == {1}, (before, seen, threads())
"""


def test_overlapping_fits_give_blas_its_threads_back():
    subprocess.check_call([sys.executable, "-c", OVERLAP])


class LimitOfEachThread(threading.local):
    """Stands in for MKL and OpenMP."""

    n_threads = 4

    def info(self):
        return [{"filepath": "library", "num_threads": self.n_threads}]

    def select(self, filepath):
        return self

    @contextmanager
    def limit(self, limits):
        before, self.n_threads = self.n_threads, limits
        yield
        self.n_threads = before


def test_a_limit_of_each_thread_reaches_the_workers_and_is_undone(monkeypatch):
    library, seen = LimitOfEachThread(), []
    monkeypatch.setattr(_blas, "_libraries", lambda: library)

    def test(X, labels):
        if not np.array_equal(labels, y):
            seen.append(library.n_threads)
        return X[0], np.full(X.shape[1], 0.5)

    def fit(n_jobs):
        with joblib.parallel_config(backend="threading", n_jobs=n_jobs):
            ct.permutation_pvalues(X, y, test=test, n_permutations=1100, random_state=0)
        return library.n_threads

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(fit, [1, 2])) == [4, 4]
    assert set(seen) == {1}


def test_transform_in_threads_gives_every_warning_and_silences_none():
    selector = ct.SelectCopulaFdr(n_permutations=20, random_state=0)
    selector.fit(pd.DataFrame(X).add_prefix("x"), y)
    interval = sys.getswitchinterval()
    with warnings.catch_warnings(record=True, action="always") as caught:
        sys.setswitchinterval(1e-6)
        try:
            with ThreadPoolExecutor(4) as pool:
                list(pool.map(selector.transform, [X] * 500))  # each lacks the names
        finally:
            sys.setswitchinterval(interval)
        warnings.warn("later", stacklevel=1)
    assert [each.category for each in caught] == [ct.CopulaTestWarning] * 500 + [UserWarning]
