"""Whether the discoveries in a time series rest on what is assumed about its memory."""

from collections.abc import Callable, Mapping

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.studies.time_series.assumptions import DEFAULT_MEMORY


def count_discoveries(
    by_memory: Mapping[str, Array], reject: Callable[[Array], Array]
) -> dict[str, int]:
    """Apply one rule to the p-values of each assumption."""
    return {memory: int(reject(p).sum()) for memory, p in by_memory.items()}


def doubt_memory(counts: Mapping[str, int]) -> None:
    """Warn if most of the default's discoveries would fall if the noise could drift."""
    found, kept = counts[DEFAULT_MEMORY], counts["drift"]
    if 2 * kept < found:
        warn(
            "memory",
            f"There are {found:,} discoveries, but about {kept:,} if the noise may drift. Giving "
            "memory ends this warning: 'long' if a lasting change counts as real, as in climate, "
            "or 'drift' if values wander by themselves, as prices do.",
        )
