"""Running fixed chunks of work through joblib, with a progress bar on request."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from numbers import Integral
from typing import TypeVar
from uuid import UUID, uuid4

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

T = TypeVar("T")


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
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            return client.submit(_identity, value, pure=False)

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
        with _ONE_BLAS_THREAD:
            caller = _ONE_BLAS_THREAD.process
            results = parallel(delayed(_call)(caller, function, each, *shared) for each in chunks)
            try:
                yield progress(results, text, self.verbose, total=len(chunks))
            except BaseException as error:
                if hasattr(results, "throw"):  # stops the workers, without joblib's warning
                    results.throw(error)
                raise


class _OneBlasThread:
    """Holds BLAS at one thread while any thread of this process asks for that.

    It also makes the rounding the same for every n_jobs and backend.
    """

    def __init__(self) -> None:
        self.process = uuid4()
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.close()


_ONE_BLAS_THREAD = _OneBlasThread()


def _call(caller: UUID, function: Callable[..., T], *arguments: object) -> T:
    # The caller's own threads leave the limit to the caller: they may outlive an interrupted call.
    if caller == _ONE_BLAS_THREAD.process:
        return function(*arguments)
    with _ONE_BLAS_THREAD:
        return function(*arguments)


def _identity(value: T) -> T:
    return value


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
