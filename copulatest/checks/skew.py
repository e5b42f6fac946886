"""Which tail of a t statistic skewed data make too heavy."""

import numpy as np

from copulatest._validation import Array
from copulatest.checks.reference import unit_residuals
from copulatest.inputs.design import Design
from copulatest.linear_model.least_squares import orthonormal, remove

_SYMMETRIC = 0.01  # a skewness of the effect below which both tails are alike


def heavier_tail(design: Design, panel: Array) -> int:
    """Return its sign on average over these features, or 0 if the tails are alike.

    An effect's skewness is that of the noise times the sum of the cubes of its unit direction. That
    sum is 0 for equal classes, and sign flips can show no skewness at all.
    """
    residuals, _ = unit_residuals(design, panel)
    if design.flips_signs or not residuals.size:
        return 0
    direction = orthonormal(
        remove(design.nuisance, design.groups.centre(design.tested[design.codes]))
    )
    skewness = np.sqrt(len(residuals)) * np.sum(residuals**3, axis=0).mean() * np.sum(direction**3)
    return int(np.sign(skewness)) if abs(skewness) > _SYMMETRIC else 0
