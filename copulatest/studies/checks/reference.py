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
from copulatest.studies.linear_model.least_squares import ROUNDING, LinearModel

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


def unit_residuals(design: Design, panel: Array) -> tuple[Array, Array]:
    """Return the residuals at length 1 of the columns that have any, and which are present."""
    model = LinearModel(design)
    values = model.scaled(panel)
    residuals = model.residuals(panel, values).values
    squares = np.sum(residuals**2, axis=0)
    kept = squares > ROUNDING * np.sum(values**2, axis=0)
    return residuals[:, kept] / np.sqrt(squares[kept]), ~np.isnan(panel[:, kept])
