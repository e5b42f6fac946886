"""BLAS at one thread while we compute, which makes the rounding the same for every n_jobs.

Under MKL and OpenMP a limit belongs to the thread that set it. OpenBLAS with its own threads has
one limit for the process, and threadpoolctl lets only the thread that set it change it back. So
every limit here is undone by the very thread that set it.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from uuid import uuid4

from threadpoolctl import ThreadpoolController

_SETTING = threading.Lock()


@contextmanager
def limit_this_thread() -> Iterator[None]:
    """Limit the libraries that this thread does not see at one thread already."""
    with ExitStack() as limit:
        with _SETTING:
            if unlimited := _unlimited():
                limit.enter_context(_libraries().select(filepath=unlimited).limit(limits=1))
                if _unlimited() == unlimited:  # a user's thread holds them, and will restore them
                    limit.close()
        yield


class _Keeper(threading.Thread):
    """Holds the process's limit, since the call that began first need not end last."""

    def __init__(self) -> None:
        super().__init__(name="copulatest BLAS limit", daemon=True)
        self.holding, self.released = threading.Event(), threading.Event()

    def run(self) -> None:
        try:
            with limit_this_thread():
                self.holding.set()
                self.released.wait()
        finally:
            self.holding.set()


class _OneBlasThread:
    """Counts the calls of this process that need the limit."""

    def __init__(self) -> None:
        self.process = uuid4()
        self._lock, self._users, self._keeper = threading.Lock(), 0, _Keeper()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Hold the limit for this thread, and for the process until its last call ends."""
        with self._lock:
            if self._users == 0:
                self._keeper = _Keeper()
                self._keeper.start()
            self._users += 1
        try:
            self._keeper.holding.wait()
            with limit_this_thread():
                yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._keeper.released.set()
                    self._keeper.join()


ONE_BLAS_THREAD = _OneBlasThread()


def _unlimited() -> list[str]:
    return [each["filepath"] for each in _libraries().info() if each["num_threads"] != 1]


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
