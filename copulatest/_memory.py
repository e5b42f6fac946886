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
