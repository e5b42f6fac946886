"""How much memory this process may use."""

from contextlib import suppress
from pathlib import Path

import psutil

# Where version 2 and version 1 of Linux's control groups state a container's limit.
_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def memory_limit() -> int:
    """Return the bytes of the machine or of its container."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def check_null_matrix(n_rows: int, m: int, argument: str) -> None:
    """Refuse a matrix of null p-values that cannot be held; `argument` set its rows."""
    if 8 * n_rows * m > 0.9 * (memory := memory_limit()):
        raise MemoryError(
            f"A null matrix of {n_rows:,} x {m:,} p-values needs {8 * n_rows * m / 1e9:,.1f} GB, "
            f"and this machine has {memory / 1e9:,.1f} GB. Lower {argument}, or use "
            "SelectCopulaFdr, which streams the rows."
        )
