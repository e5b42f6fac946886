"""Large items shared between the calling thread and a pool of processes.

A process takes seconds to load this package, and the caller has loaded it already. joblib's
`Parallel` cannot count the caller among its workers, so we use the executor that lies beneath it.
That must be joblib's own copy of loky: importing a second one breaks joblib's cleaning of files.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from typing import TypeVar

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

T = TypeVar("T")
Item = TypeVar("Item")

_IDLE_SECONDS = 300  # after which a process ends, as joblib's do
# Otherwise every process would start a thread for each core, and never use it.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# The last call's pool, under its size and the process that owns it: a forked child cannot use it.
# A call takes the pool out while it runs, so that its errors cannot stop another thread's call.
_KEPT: dict[tuple[int, int], ProcessPoolExecutor] = {}


def here_and_in_processes(
    function: Callable[[Item], T],
    items: Sequence[Item],
    n_processes: int,
    show: Callable[[Sequence[Item]], Iterable[Item]],
) -> list[T]:
    """Return function(item) for each item. Whoever is free takes the next one.

    `show` puts the items behind a progress bar.
    """
    try:
        return _share(function, items, n_processes, show)
    except BrokenProcessPool:  # any Ctrl-C since the last call has ended the idle processes
        return _share(function, items, n_processes, show)


def _share(
    function: Callable[[Item], T],
    items: Sequence[Item],
    n_processes: int,
    show: Callable[[Sequence[Item]], Iterable[Item]],
) -> list[T]:
    key = n_processes, os.getpid()
    pool = _KEPT.pop(key, None) or ProcessPoolExecutor(
        n_processes, timeout=_IDLE_SECONDS, env=_ONE_THREAD
    )
    # The pool would claim items before it is free. So each process gets one at a time, from a
    # thread, and the caller can take back any item that no thread has sent.
    with ThreadPoolExecutor(n_processes) as senders:
        try:
            sent = [senders.submit(_send, pool, function, item) for item in items]
            # Items may share parts, which must not change while a thread is sending them.
            own = {
                future: function(deepcopy(item))
                for item, future in zip(show(items), sent, strict=True)
                if future.cancel()
            }
            results = [own[future] if future.cancelled() else future.result() for future in sent]
        except BaseException:
            senders.shutdown(wait=False, cancel_futures=True)
            pool.shutdown(kill_workers=True)
            raise
    _KEPT.clear()
    _KEPT[key] = pool
    return results


def _send(pool: ProcessPoolExecutor, function: Callable[[Item], T], item: Item) -> T:
    result: T = pool.submit(function, item).result()
    return result
