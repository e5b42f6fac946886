"""Running fixed chunks of work through joblib, with a progress bar on request."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self, TypeVar
from uuid import UUID

from joblib import Parallel, delayed, effective_n_jobs, parallel_config

from copulatest._utils.blas import ONE_BLAS_THREAD, limit_this_thread

T = TypeVar("T")

# Overlapping uses of catch_warnings would put back each other's filters.
_FILTERS = threading.Lock()


def progress(items: Iterable[T], text: str, verbose: bool, total: int | None = None) -> Iterable[T]:
    """Return the items, behind a bar for the terminal or notebook if `verbose`."""
    if not verbose:
        return items
    from tqdm.auto import tqdm

    return tqdm(items, desc=text, total=total)


@dataclass(frozen=True)
class Workers:
    """Maps functions over chunks, in order and with one BLAS thread each.

    The workers are threads, unless the user chose a backend with `joblib.parallel_config`. Those
    that are `local` are threads on any backend, for work that costs less than sending its data.
    """

    n_jobs: int | None = None
    verbose: bool = False
    local: bool = False

    def __post_init__(self) -> None:
        if (n_jobs := self.n_jobs) is not None and (not isinstance(n_jobs, Integral) or not n_jobs):
            raise ValueError(f"n_jobs must be None or a non-zero integer, got {n_jobs=}.")

    @property
    def count(self) -> int:
        """The number of workers. Without `n_jobs`, any `parallel_config` sets it."""
        with parallel_config(backend=self._backend):
            return int(effective_n_jobs(self.n_jobs))

    def here(self) -> Self:
        """Return the same number of threads of this process, without a bar."""
        return replace(self, verbose=False, local=True)

    def for_users_code(self) -> Self:
        """Return workers for a user's function, which need not be safe in threads.

        Only a backend that the user chose may run it more than once at a time.
        """
        return replace(self, n_jobs=1) if self._backend == "threading" else self

    def share(self, value: object) -> object:
        """Return a large argument, or its stand-in if the workers are Dask's."""
        client = getattr(self._backend, "client", None)
        return value if client is None or self.count == 1 else send_once(client, value)

    @contextmanager
    def map(
        self, function: Callable[..., T], chunks: Sequence[object], *shared: object, text: str = ""
    ) -> Iterator[Iterable[T]]:
        """Give function(chunk, *shared) for each chunk, within a `with` block."""
        n_jobs = 1 if self.local and len(chunks) < 2 else self.count
        backend = self._backend if n_jobs > 1 else "sequential"
        options = {"n_jobs": n_jobs, "backend": backend, "batch_size": 1}
        try:
            parallel = Parallel(return_as="generator", **options)
        except ValueError:  # this backend returns lists only
            parallel = Parallel(**options)
        with ONE_BLAS_THREAD.held():
            caller = ONE_BLAS_THREAD.process
            results = parallel(delayed(as_worker)(caller, function, x, *shared) for x in chunks)
            try:
                yield progress(results, text, self.verbose, total=len(chunks))
            except BaseException as error:
                if hasattr(results, "throw"):  # stops the workers, without joblib's warning
                    results.throw(error)
                raise

    def each(
        self, function: Callable[..., T], chunks: Sequence[object], *shared: object, text: str = ""
    ) -> list[T]:
        """Return all results of `map` at once."""
        with self.map(function, chunks, *shared, text=text) as results:
            return list(results)

    @property
    def _backend(self) -> object:
        with parallel_config() as config:
            backend = config["backend"]
        # A backend at a deeper level is one that joblib itself set, within a worker.
        chosen = getattr(backend, "nesting_level", None) == 0
        return backend if chosen and not self.local else "threading"


def send_once(client: Any, value: object) -> object:
    """Return a stand-in for a large argument that travels to each Dask worker once.

    Data that is scattered dies with its worker. The result of a task is made again.
    """
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Sending large graph")
        return client.submit(_identity, value, pure=False)


def as_worker(caller: UUID, function: Callable[..., T], *arguments: object) -> T:
    """Call a function with one BLAS thread, in the `caller`'s process or in another."""
    # A thread may outlive an interrupted call, so only the caller limits its whole process.
    with limit_this_thread() if caller == ONE_BLAS_THREAD.process else ONE_BLAS_THREAD.held():
        return function(*arguments)


def _identity(value: T) -> T:
    return value
