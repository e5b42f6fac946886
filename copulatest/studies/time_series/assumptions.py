"""What a user may assume about the memory of the noise.

One record cannot tell a real change that is curved from a faint drift. So the data cannot make this
choice, and the user must see it.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from copulatest.studies.time_series.families import (
    Family,
    autoregressive,
    cyclic,
    fading_under_white,
    faint_walks_under_white,
    in_step_with_y,
    long_memory,
    random_walk,
    slow_under_white,
    smooth,
    strong_walks_under_white,
)


@dataclass(frozen=True, eq=False)
class Assumption:
    """The families that the noise may come from, in groups with their starting `weights`.

    If the effect `may_bend`, slow changes that come with it are not held against it. `allows` and
    `rules_out` describe the noise in a sentence.
    """

    weights: Mapping[tuple[Family, ...], float]
    may_bend: bool
    allows: str
    rules_out: str


_PLAIN, _FADING = (autoregressive, cyclic), (fading_under_white, smooth)
_DRIFTING = slow_under_white, faint_walks_under_white, strong_walks_under_white

# From the weakest assumption to the strongest.
ASSUMPTIONS = {
    "drift": Assumption(
        {
            _PLAIN: 1,
            (*_FADING, *_DRIFTING): 1,
            (random_walk,): 1,
            (long_memory,): 1,
            (in_step_with_y,): 1,
        },
        may_bend=False,
        allows="may wander",
        rules_out="no drift that is very faint or that all features share",
    ),
    "long": Assumption(
        # A bend takes evidence for a random walk away, so the walk starts with more weight.
        {
            _PLAIN: 1,
            (*_FADING, strong_walks_under_white): 1,
            (random_walk,): 3,
            (long_memory,): 1,
            (in_step_with_y,): 1,
        },
        may_bend=True,
        allows="may have long memory or be a random walk",
        rules_out="no faint drift under faster noise",
    ),
    "short": Assumption(
        {_PLAIN: 1, _FADING: 1, (random_walk,): 1, (in_step_with_y,): 1},
        may_bend=True,
        allows="has a memory that fades early in the record, unless it is a plain random walk",
        rules_out="no long memory, and no drift under faster noise",
    ),
}
DEFAULT_MEMORY = "long"
