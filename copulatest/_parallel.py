"""Running fixed chunks of work through joblib, with a progress bar on request."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from numbers import Integral
from typing import TypeVar

from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

T = TypeVar("T")


def progress(
    items: Iterable[T], description: str, verbose: bool, total: int | None = None
) -> Iterable[T]:
    """Return the items, behind a bar for the terminal or notebook if `verbose`."""
    if not verbose:
        return items
    from tqdm.auto import tqdm

    return tqdm(items, desc=description, total=total)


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
        if client is None or self.n_jobs == 1:
            return value
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message="Sending large graph")
            return client.submit(_identity, value, pure=False)

    def map(
        self,
        function: Callable[..., T],
        chunks: Sequence[object],
        *shared: object,
        description: str,
    ) -> Iterator[T]:
        """Yield function(chunk, *shared) for each chunk."""
        options = {"n_jobs": self.n_jobs, "prefer": "threads", "batch_size": 1}
        try:
            parallel = Parallel(return_as="generator", **options)
        except ValueError:  # this backend returns lists only
            parallel = Parallel(**options)
        # The outer limit holds while threads enter and leave their own in any order.
        with _thread_pools().limit(limits=1, user_api="blas"):
            results = parallel(delayed(_call)(function, chunk, *shared) for chunk in chunks)
            yield from progress(results, description, self.verbose, total=len(chunks))


def _call(function: Callable[..., T], *arguments: object) -> T:
    # One BLAS thread also makes the rounding the same for every n_jobs and backend.
    with _thread_pools().limit(limits=1, user_api="blas"):
        return function(*arguments)


def _identity(value: T) -> T:
    return value


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
