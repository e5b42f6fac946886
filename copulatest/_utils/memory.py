"""How much memory this process may use, and a quick refusal of what would need more."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
# Large temporaries are made in parts of this many values, 8 MB. Random draws are made in the same
# parts, so another number would change seeded results.
VALUES_AT_ONCE = 2**20
_SURELY_FITS = 2**27  # bytes; asking the system costs more than such a job


def memory_limit() -> int:
    """Return the bytes of the machine, container or job, or that a cap leaves this process."""
    limits = [psutil.virtual_memory().total]
    for path in _limit_files():
        with suppress(ValueError, OSError):
            limits.append(int(path.read_text()))
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(max(cap - process.memory_info().vms, 0))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """Yield the limits of this process's control group, and of each group above it.

    SLURM and systemd set theirs on the way, and a container at the root.
    """
    own = {}
    with suppress(ValueError, OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, place = line.split(":", 2)
            own.update(dict.fromkeys(controllers.split(","), place.lstrip("/")))
    # Version 2 names no controller.
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = Path(own.get(controller, ""))
        yield from (_GROUPS / controller / each / name for each in (group, *group.parents))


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


def check_results(m: int, bytes_each: int) -> None:
    """Refuse more features than there is room for the results of."""
    check_memory(
        bytes_each * m,
        f"A result for each of {m:,} cells or features",
        "Test a part of them, or a coarser grid, as from X.coarsen(lat=4, lon=4).mean().",
    )
