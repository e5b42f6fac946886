"""Running fixed chunks of work through joblib, with a progress bar on request."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from typing import TypeVar
from uuid import UUID

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.parallel import get_active_backend

from copulatest._blas import ONE_BLAS_THREAD, limit_this_thread
from copulatest._processes import here_and_in_processes

T = TypeVar("T")
Item = TypeVar("Item")

# Overlapping uses of catch_warnings would put back each other's filters.
_FILTERS = threading.Lock()


def progress(items: Iterable[T], text: str, verbose: bool, total: int | None = None) -> Iterable[T]:
    """Return the items, behind a bar for the terminal or notebook if `verbose`."""
    if not verbose:
        return items
    from tqdm.auto import tqdm

    return tqdm(items, desc=text, total=total)


class Workers:
    """Maps functions over chunks, in order and with one BLAS thread each."""

    def __init__(self, n_jobs: int | None = None, verbose: bool = False) -> None:
        if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
            raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs=}.")
        self.n_jobs, self.verbose = n_jobs, verbose

    def share(self, value: object) -> object:
        """Return a stand-in for a large argument that travels to each Dask worker once.

        Data that joblib scatters dies with its worker. The result of a task is made again.
        """
        client = getattr(get_active_backend()[0], "client", None)
        if client is None or effective_n_jobs(self.n_jobs) == 1:  # then joblib runs locally
            return value
        with _FILTERS, warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            return client.submit(_identity, value, pure=False)

    def spreads(self, n_items: int) -> bool:
        """Return whether there are several workers, and so many items keep them all busy."""
        return 1 < effective_n_jobs(self.n_jobs) <= n_items

    def in_threads(self, function: Callable[[Item], T], items: Sequence[Item]) -> list[T]:
        """Return function(item) for each item, from threads of this process on any backend."""
        if self.n_jobs in (None, 1) or len(items) < 2:
            return _one_by_one(function, items)
        with (
            parallel_config(backend="threading"),
            Workers(self.n_jobs).map(function, items, text="") as results,
        ):
            return list(results)

    def each(
        self,
        function: Callable[..., T],
        items: Sequence[object],
        *shared: object,
        text: str = "",
        worth_processes: bool = False,
    ) -> list[T]:
        """Return function(item, *shared) for large items: from the workers, if they are many.

        The workers are processes if that is worth their start, and the user chose no backend.
        """
        show = partial(progress, text=text, verbose=self.verbose)
        if not self.spreads(len(items)):
            return _one_by_one(function, show(items), *shared)
        if worth_processes and _gives_threads("threads") and not _gives_threads("processes"):
            alone = partial(_with_one_blas_thread, function, shared)
            return here_and_in_processes(alone, items, effective_n_jobs(self.n_jobs) - 1, show)
        with self.map(function, items, *shared, text=text) as results:
            return list(results)

    @contextmanager
    def in_spare_time(self, steps: Iterable[None]) -> Iterator[None]:
        """Let an idle thread take some of the `steps`, for as long as a `with` block runs."""
        if effective_n_jobs(self.n_jobs) == 1 or not _gives_threads("threads"):
            yield
            return
        ended = threading.Event()

        def take() -> None:
            for _ in steps:
                if ended.is_set():
                    return

        with ONE_BLAS_THREAD.held(), ThreadPoolExecutor(1) as thread:
            taken = thread.submit(_call, ONE_BLAS_THREAD.process, take)
            try:
                yield
            finally:
                ended.set()
        taken.result()

    @contextmanager
    def map(
        self,
        function: Callable[..., T],
        chunks: Sequence[object],
        *shared: object,
        text: str,
    ) -> Iterator[Iterable[T]]:
        """Give function(chunk, *shared) for each chunk, within a `with` block."""
        options = {"n_jobs": self.n_jobs, "prefer": "threads", "batch_size": 1}
        try:
            parallel = Parallel(return_as="generator", **options)
        except ValueError:  # this backend returns lists only
            parallel = Parallel(**options)
        with ONE_BLAS_THREAD.held():
            caller = ONE_BLAS_THREAD.process
            results = parallel(delayed(_call)(caller, function, each, *shared) for each in chunks)
            try:
                yield progress(results, text, self.verbose, total=len(chunks))
            except BaseException as error:
                if hasattr(results, "throw"):  # stops the workers, without joblib's warning
                    results.throw(error)
                raise


def _gives_threads(prefer: str) -> bool:
    """Return whether joblib answers this preference with threads. A chosen backend ignores it."""
    return bool(getattr(get_active_backend(prefer=prefer)[0], "uses_threads", False))


def _one_by_one(function: Callable[..., T], items: Iterable[object], *shared: object) -> list[T]:
    with ONE_BLAS_THREAD.held():
        return [function(item, *shared) for item in items]


def _with_one_blas_thread(function: Callable[..., T], shared: Sequence[object], item: object) -> T:
    with ONE_BLAS_THREAD.held():
        return function(item, *shared)


def _call(caller: UUID, function: Callable[..., T], *arguments: object) -> T:
    # The caller's threads leave the process's limit to it: they may outlive an interrupted call.
    with limit_this_thread() if caller == ONE_BLAS_THREAD.process else ONE_BLAS_THREAD.held():
        return function(*arguments)


def _identity(value: T) -> T:
    return value
