"""Whole numbers as y, which may be classes or measurements."""

import numpy as np
from scipy.special import fdtrc

from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.fdr.stepup import step_up
from copulatest.inputs.design import Design
from copulatest.inputs.groups import Groups
from copulatest.studies.linear_model.least_squares import remove, rescale

_FEWEST_VALUES = 5  # with fewer, the F-test loses little against a slope
_USUAL_LEVEL, _SURE_LEVEL = 0.05, 0.005
_CLEARLY_MORE = 1.5  # times as many discoveries, and at least two more


def doubt_reading(design: Design, panel: Array) -> None:
    """Warn if the reading of y that was not taken would find clearly more in these features."""
    y = design.y
    if y is None or not y.whole or not _FEWEST_VALUES <= len(y.levels) <= len(y.codes) / 2:
        return
    as_classes, as_numbers = _both_tests(design, y.places[y.codes], panel)
    own, other = (as_numbers, as_classes) if design.continuous else (as_classes, as_numbers)
    n_own, n_other = step_up(own, _USUAL_LEVEL).sum(), step_up(other, _USUAL_LEVEL).sum()
    if n_other >= max(_CLEARLY_MORE * n_own, n_own + 2) and step_up(other, _SURE_LEVEL).any():
        readings = ["classes", "numbers"]
        warn(
            "classes or numbers",
            f"y holds {len(y.levels)} whole values and is read as {readings[design.continuous]}, "
            f"but as {readings[not design.continuous]} it would find more. Say which it is: "
            "test='f' for classes, or test='correlation' for numbers.",
        )


def _both_tests(design: Design, numbers: Array, panel: Array) -> tuple[Array, Array]:
    """Return rough p-values of the F-test and of the slope, on what the nuisance leaves."""
    present, classes = ~np.isnan(panel), Groups(design.codes)
    values = remove(design.nuisance, design.groups.centre(np.nan_to_num(rescale(panel)), present))
    slope = remove(design.nuisance, design.groups.centre(rescale(numbers[:, None])))[:, 0]
    total = np.sum(values**2, axis=0)
    df = present.sum(axis=0) - len(design.groups) - design.nuisance.shape[1]

    def tail(explained: Array, rank: int) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.maximum(total - explained, 0) / (df - rank)
            return fdtrc(rank, df - rank, explained / rank / error)

    between = (1 / classes.sizes) @ classes.sums(values) ** 2
    return tail(between, len(classes) - 1), tail((slope @ values) ** 2 / (slope @ slope), 1)
