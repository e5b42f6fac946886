"""The yardstick of a check: its own values under some of the design's assignments.

Correlated features move a mean over the features far more than independent ones do. The same mean
under other assignments moves just as much, so it raises no false alarm.
"""

from collections.abc import Iterator

import numpy as np
from scipy.stats import ortho_group

from copulatest._utils.validation import Array
from copulatest.inputs.assignments import draw_assignments
from copulatest.inputs.design import Design
from copulatest.studies.linear_model.least_squares import LinearModel, orthonormal, remove

N_REFERENCES = 200
MOST_ROTATED = 200  # samples
_FALSE_ALARMS = 0.01
NEGLIGIBLE = 1.03  # a variance that is wrong by less than this factor hardly moves the FDR


def reference_assignments(design: Design) -> Array:
    """Return a fixed random choice of assignments, which leaves the user's generator alone."""
    return draw_assignments(
        design, N_REFERENCES, lambda rows: np.ones(len(rows), bool), np.random.default_rng(0)
    )


def reference_rotations(n: int) -> Iterator[Array]:
    """Yield a fixed random choice of rotations, which stand for normal noise."""
    rng = np.random.default_rng(0)
    return (ortho_group.rvs(n, random_state=rng) for _ in range(N_REFERENCES))


def stands_out(observed: float, references: Array, n_checks: int = 1) -> bool:
    """Return whether so high a value has a chance of at most 1 %, shared among `n_checks`."""
    as_high = np.sum(~(references < observed))  # NaN counts as high
    return bool(1 + as_high <= _FALSE_ALARMS / n_checks * (1 + len(references)))


def outside_nuisance(model: LinearModel, regressors: Array) -> Array:
    """Return what the covariates and groups leave of some regressors."""
    return remove(model.design.nuisance, model.absorb(regressors))


def tested_directions(model: LinearModel) -> Array:
    """Return an orthonormal basis of what they leave of the tested ones."""
    return orthonormal(outside_nuisance(model, model.regressors))
