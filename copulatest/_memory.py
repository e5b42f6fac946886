"""How much memory this process may use, and a quick refusal of what would need more."""

from contextlib import suppress
from pathlib import Path

import psutil

# Where version 2 and version 1 of Linux's control groups state a container's limit.
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"
_SURELY_FITS = 2**27  # bytes; asking the system costs more than such a job


def memory_limit() -> int:
    """Return the bytes of the machine, of its container, or that a cap leaves this process."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(max(cap - process.memory_info().vms, 0))
    return min(limits)


def check_memory(n_bytes: int, job: str, remedy: str) -> None:
    """Refuse a job that needs more memory than there is. `job` names the argument and its size."""
    if n_bytes > _SURELY_FITS and n_bytes > 0.9 * (memory := memory_limit()):
        raise MemoryError(
            f"{job} needs {n_bytes / 10**9:,.1f} GB, and {memory / 1e9:,.1f} GB can be had. "
            + remedy
        )


def check_null_matrix(n_rows: int, m: int, argument: str) -> None:
    """Refuse a matrix of null p-values that cannot be held; `argument` set its rows."""
    check_memory(
        8 * n_rows * m,
        f"With {argument}={n_rows:,}, the null matrix of {m:,} columns",
        f"Lower {argument}, or use SelectCopulaFdr, which streams the rows.",
    )
