"""Large items are shared between the caller and processes."""

import os
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import nullcontext

import joblib
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from copulatest._parallel import Workers

pytestmark = pytest.mark.slow


def each(function, items, *shared, n_jobs=2):
    return Workers(n_jobs).each(function, items, *shared, worth_processes=True)


def wait_until(holds):
    deadline = time.monotonic() + 120
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.01)


def together(function, folder, n_jobs=2, items=range(6)):
    """Return function(item) for each item, once every worker has taken one."""

    def work(item):
        (folder / str(os.getpid())).touch()
        wait_until(lambda: len(list(folder.iterdir())) >= n_jobs)
        return function(item)

    folder.mkdir()
    return each(work, items, n_jobs=n_jobs)


def processes(folder, n_jobs=2):
    return set(together(lambda _: os.getpid(), folder, n_jobs)) - {os.getpid()}


@pytest.mark.parametrize("n_jobs", [3, 2])
def test_the_caller_is_one_worker_and_the_others_are_kept(n_jobs, tmp_path):
    first = processes(tmp_path / "first", n_jobs)
    assert len(first) == n_jobs - 1
    assert (tmp_path / "first" / str(os.getpid())).exists()
    assert processes(tmp_path / "second", n_jobs) == first


def test_every_item_is_done_once_in_order_with_one_blas_thread(tmp_path):
    def work(item):
        (tmp_path / f"item {item}").touch(exist_ok=False)
        blas = max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")
        return item, blas

    with threadpool_limits(2):
        assert together(work, tmp_path / "met", items=range(30)) == [(i, 1) for i in range(30)]


def test_the_callers_items_stay_as_they_were(tmp_path):
    shared = []
    together(lambda item: item.append(1), tmp_path / "met", items=[shared] * 4)
    assert shared == []


@pytest.mark.parametrize("backend", ["threading", "loky", None])
def test_a_chosen_backend_or_little_work_is_left_to_joblib(backend):
    def where(_):
        time.sleep(0.1)
        return os.getpid()

    with joblib.parallel_config(backend=backend) if backend else nullcontext():
        places = Workers(2).each(where, range(4), worth_processes=backend is not None)
    assert {place == os.getpid() for place in places} == {backend != "loky"}


def test_an_interrupt_stops_the_processes_and_the_next_call_works(tmp_path):
    caller, (other,) = os.getpid(), processes(tmp_path / "before")

    def work(_):
        if os.getpid() == caller:
            raise KeyboardInterrupt
        time.sleep(60)
        (tmp_path / "went on").touch()

    with pytest.raises(KeyboardInterrupt):
        together(work, tmp_path / "interrupted")
    assert not psutil.pid_exists(other) and not (tmp_path / "went on").exists()
    assert len(processes(tmp_path / "after") - {other}) == 1


def test_an_error_in_a_process_reaches_the_caller(tmp_path):
    caller = os.getpid()
    with pytest.raises(ZeroDivisionError):
        together(lambda _: 1 / (os.getpid() == caller), tmp_path / "met")


def test_an_error_in_one_call_spares_another_that_runs_meanwhile(tmp_path):
    def work(item):
        (tmp_path / "started").touch()
        wait_until((tmp_path / "failed").exists)
        return item

    with ThreadPoolExecutor(1) as thread:
        spared = thread.submit(together, work, tmp_path / "met")
        wait_until((tmp_path / "started").exists)
        with pytest.raises(ZeroDivisionError):
            each(lambda _: 1 / 0, range(4))
        (tmp_path / "failed").touch()
        assert spared.result() == list(range(6))


def test_a_process_that_died_between_calls_is_replaced(tmp_path):
    (other,) = processes(tmp_path / "before")
    psutil.Process(other).kill()
    places = each(lambda _: time.sleep(0.2) or os.getpid(), range(4))
    assert len(set(places) - {other}) == 2


def test_a_process_that_always_dies_is_an_error():
    caller = os.getpid()
    with pytest.raises(BrokenExecutor):
        each(lambda _: time.sleep(0.2) if os.getpid() == caller else os._exit(1), range(4))
