import itertools
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import BrokenExecutor
from functools import partial

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.feature_selection import f_classif
from threadpoolctl import threadpool_info, threadpool_limits

from copulatest import SelectCopulaFdr, SelectCopulaFdx, compare, permutation_pvalues
from copulatest.comparison import call
from copulatest.nulls import scanner
from copulatest.studies.feature_tests.student import StudentTest
from copulatest.studies.resampling.rows import ResampledRows

rng = np.random.default_rng(0)
y = np.arange(30) % 2
X = rng.normal(size=(30, 300)) + 2 * rng.normal(size=(30, 1))


def outcome(**options):
    selector = SelectCopulaFdr(n_permutations=2000, rule="storey", random_state=0, **options)
    test = selector.fit(X, y).procedure_
    critical = (
        SelectCopulaFdx(n_permutations=2000, random_state=0, **options).fit(X, y).critical_values_
    )
    return (
        critical.tolist(),
        test.estimator_.tau_,
        test.calibration_.rule,
        test.guard_estimates_.upper.tolist(),
    )


def corrected():
    selector = SelectCopulaFdr(n_permutations=2000, random_state=0)
    with pytest.warns(UserWarning, match="too liberal"):
        return selector.fit(np.exp(X), np.arange(30) < 3).adjusted_pvalues_.tolist()


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.slow)])
def test_every_backend_gives_the_same(backend):
    with joblib.parallel_config(backend=backend):
        assert outcome(n_jobs=2) == outcome(n_jobs=1)
        nulls = [permutation_pvalues(X, y, random_state=0, n_jobs=n).null for n in (1, 2)]
    assert np.array_equal(*nulls)


@pytest.mark.slow
def test_dask_gives_the_same_even_when_a_worker_is_lost(tmp_path):
    def dies_once(X, y, client_pid, counter):
        if os.getpid() != client_pid:
            with open(counter, "ab", buffering=0) as calls:
                calls.write(b".")
                if calls.tell() == 1000:
                    os._exit(1)
        return f_classif(X, y)

    expected = outcome(), outcome(test=f_classif), corrected()
    fatal = partial(dies_once, client_pid=os.getpid(), counter=tmp_path / "calls")
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert outcome() == expected[0]
        assert corrected() == expected[2]
        workers = set(client.nthreads())
        assert outcome(test=fatal) == expected[1]
        assert workers - set(client.nthreads())


def test_a_dask_cluster_of_one_thread():
    addresses = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    expected = outcome()
    with (
        Client(processes=False, n_workers=1, threads_per_worker=1, **addresses),
        joblib.parallel_config(backend="dask"),
    ):
        assert outcome() == outcome(n_jobs=-1) == outcome(n_jobs=2) == expected


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
@pytest.mark.parametrize("place", ["worker", "caller"])
def test_a_failure_gives_blas_its_threads_back(error, place, monkeypatch):
    calls = itertools.count()

    def fail(*_):
        raise error

    def test(X, y):
        time.sleep(0.001)  # so that the other worker is at work when this one fails
        return fail() if next(calls) == 40 and place == "worker" else f_classif(X, y)

    if place == "caller":
        monkeypatch.setattr(scanner, "reduce", lambda _, parts: fail(next(parts)))
    with threadpool_limits(2, "blas"):
        # A notebook holds the traceback too.
        with pytest.raises(error) as held, joblib.parallel_config(backend="threading"):
            outcome(test=test, n_jobs=2)
        for _ in range(2):  # at once, and when the workers have ended
            assert {
                each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"
            } == {2}
            time.sleep(0.5)
    assert held.traceback


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_long_fit():
    script = (
        "import signal, numpy as np; from copulatest import SelectCopulaFdr as S\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "X, y = np.random.default_rng(0).normal(size=(60, 100_000)), np.arange(60) % 2\n"
        "S(n_permutations=64).fit(X[:, :50], y); print(flush=True)\n"
        "S(n_permutations=1_000_000, n_jobs=2).fit(X, y)"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(5)
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_each_pass_has_a_bar_of_its_own_name(capsys):
    SelectCopulaFdr(rule="storey", resampling="bootstrap", n_permutations=200, verbose=True).fit(
        X, y
    )
    bars = [
        line.rpartition("\r")[2].partition(":")[0]
        for line in capsys.readouterr().err.split("\n")
        if "%" in line
    ]
    assert len(bars) == len(set(bars)) == 5


@pytest.mark.filterwarnings("ignore::copulatest.CopulaTestWarning")
@pytest.mark.parametrize(
    ("options", "margins"),
    [
        ({"alternative": "greater"}, "permutation"),
        ({"test": "welch"}, "parametric"),
        ({"counts": "common-depth"}, "moderated"),
    ],
)
def test_threads_that_share_the_observed_tests_change_nothing(options, margins):
    counts = np.random.default_rng(1).poisson(30 + 20 * np.outer(y, np.arange(4500) % 9 == 0))
    one, two = (compare(counts, y, n_permutations=200, n_jobs=n, **options) for n in (1, 2))
    assert one.table.rejected[::9].mean() > 0.9
    assert one.selector().margins_ == margins
    assert one.table.equals(two.table)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_selector_observes_with_its_workers_and_one_blas_thread(n_jobs, monkeypatch):
    observe, seen = StudentTest.observe, set()

    def watched(self, panel):
        blas = max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
        seen.add((threading.current_thread() is threading.main_thread(), blas))
        return observe(self, panel)

    monkeypatch.setattr(StudentTest, "observe", watched)
    with threadpool_limits(2):
        SelectCopulaFdr(n_permutations=2, n_jobs=n_jobs).fit(np.tile(X, 8), y)
    assert seen == {(n_jobs == 1, 1)}


LEVELS = np.arange(30) // 10


@pytest.mark.parametrize("by", [None, LEVELS])
@pytest.mark.parametrize("copies", [1, 8])
def test_a_users_function_runs_in_the_calling_thread_at_every_size(copies, by):
    lock, threads = threading.Lock(), set()  # no other process could be sent a lock

    def test(X, y):
        with lock:
            threads.add(threading.current_thread())
        warnings.warn("my own", RuntimeWarning, stacklevel=1)
        return f_classif(X, y)

    with pytest.warns(RuntimeWarning, match="my own"):
        found = compare(np.tile(X, copies), y, by=by, test=test, n_permutations=70, n_jobs=2)
    assert threads == {threading.current_thread()} and found.table.pvalue.notna().all()


@pytest.mark.parametrize("by", [None, LEVELS])
@pytest.mark.parametrize(("n_jobs", "alone"), [(None, False), (1, True)])
def test_parallel_config_sets_the_workers_unless_n_jobs_does(n_jobs, alone, by, monkeypatch):
    seen, batch = set(), ResampledRows.batch
    monkeypatch.setattr(
        ResampledRows, "batch", lambda *a: seen.add(threading.current_thread()) or batch(*a)
    )
    with joblib.parallel_config(n_jobs=2):
        compare(X, y, by=by, n_permutations=100, n_jobs=n_jobs)
    assert seen and (threading.current_thread() in seen) == alone


IN_CHILDREN = """
import multiprocessing, warnings, numpy as np, copulatest as ct

def work():
    X, rows = np.random.default_rng(0).normal(size=(16, 20_001)), np.arange(16)
    with warnings.catch_warnings(action="error"):
        found = ct.compare(X, rows % 2, by=rows // 8, n_jobs=2)
    assert len(found.selectors) == 2 and not multiprocessing.active_children()

if __name__ == "__main__":
    child = multiprocessing.Process(target=work)
    child.start(), child.join()
    assert child.exitcode == 0
    with multiprocessing.Pool(1) as pool:
        pool.apply(work)
"""


@pytest.mark.slow
def test_a_users_own_processes_end_and_get_no_warning(tmp_path):
    (script := tmp_path / "script.py").write_text(IN_CHILDREN)
    subprocess.check_call([sys.executable, script])


@pytest.mark.slow
def test_a_killed_worker_is_joblibs_error():
    caller = os.getpid()

    def test(X, y):
        return f_classif(X, y) if os.getpid() == caller else os._exit(1)

    with joblib.parallel_config(backend="loky"), pytest.raises(BrokenExecutor):
        compare(X, y, by=LEVELS, test=test, n_permutations=20, n_jobs=2)


@pytest.mark.parametrize("counts", [True, False])
def test_a_worker_is_sent_the_subjects_sums_and_not_their_cells(counts, monkeypatch):
    cells, sizes, fit = np.random.default_rng(0).poisson(2.0, (12_000, 200)), [], call._fit
    donor = np.arange(len(cells)) % 12
    monkeypatch.setattr(call, "_fit", lambda job: sizes.append(len(pickle.dumps(job))) or fit(job))
    with warnings.catch_warnings(action="ignore"):
        compare(
            cells, donor % 3, subjects=donor, contrast="pairwise", counts=counts, n_permutations=20
        )
    assert len(sizes) == 3 and max(sizes) < cells.nbytes / 50


FREED = """
import numpy as np, psutil, copulatest
before = psutil.Process().memory_info().rss
arrays = [np.ones(20 * 2**17) for _ in range(40)]
del arrays[:-1]
print((psutil.Process().memory_info().rss - before) / 2**20)
"""


@pytest.mark.slow
def test_importing_leaves_freed_memory_to_the_system():
    assert float(subprocess.check_output([sys.executable, "-c", FREED])) < 100
