"""Whether skewed data make a tail of the t statistic too heavy, and which one."""

import numpy as np

from copulatest._utils.memory import VALUES_AT_ONCE
from copulatest._utils.validation import Array
from copulatest._utils.warnings import looked_for, warn
from copulatest.inputs.design import Design
from copulatest.studies.checks.reference import (
    MOST_ROTATED,
    N_REFERENCES,
    reference_rotations,
    stands_out,
)
from copulatest.studies.linear_model.least_squares import (
    LinearModel,
    orthonormal,
    remove,
    unit_residuals,
)
from copulatest.studies.linear_model.own_regressors import fit_own
from copulatest.studies.time_series.skew import SkewedTails, shocks

_SYMMETRIC = 0.01  # a skewness of the effect below which both tails are alike
_ROTATED_COLUMNS = 200  # enough for a mean skewness
_SLIGHT = 0.2  # a mean skewness for which no rotations are worth their time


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


def heavier_own_tail(model: LinearModel, panel: Array) -> int:
    """Return the same for features that each have their own y below them."""
    u, residuals, present, _ = fit_own(model, panel)
    cubes = np.sum(orthonormal(residuals[..., None])[..., 0] ** 3, axis=0) * np.sum(u**3, axis=0)
    skewness = np.mean(np.sqrt(present.sum(axis=0)) * cubes)
    return int(np.sign(skewness)) if abs(skewness) > _SYMMETRIC else 0


def is_skewed(residuals: Array, present: Array) -> bool:
    """Return whether residuals of length 1 are clearly skewed, in one direction or in both.

    Symmetric values would be as skewed after any flips of their signs.
    """
    if not residuals.size:
        return False
    n, rng = len(residuals), np.random.default_rng(0)
    parts = np.array_split(
        range(N_REFERENCES), min(1 + N_REFERENCES * n // VALUES_AT_ONCE, N_REFERENCES)
    )
    flipped = np.vstack(
        [_skewness(residuals, present, rng.choice([-1.0, 1.0], (len(each), n))) for each in parts]
    )
    own = _skewness(residuals, present, np.ones((1, n)))[0]
    if stands_out(abs(own.mean()), np.abs(flipped.mean(axis=1)), n_checks=2) or stands_out(
        np.mean(own**2), np.mean(flipped**2, axis=1), n_checks=2
    ):
        return True
    # A few samples, or a few crashes that all features share, have too few flips to stand out.
    if n > MOST_ROTATED or abs(own.mean()) < _SLIGHT:
        return False
    some = residuals[:, :: 1 + residuals.shape[1] // _ROTATED_COLUMNS]
    rotated = [
        _skewness(turn @ some, np.ones(some.shape), np.ones((1, n))).mean()
        for turn in reference_rotations(n)
    ]
    return stands_out(abs(own.mean()), np.abs(rotated), n_checks=2)


def skewed_in_time(
    residuals: Array, present: Array, steps: Array, directions: Array
) -> SkewedTails | None:
    """Return the tails of a time series' test, if its noise is skewed and its design feels that."""
    new, present = shocks(residuals, present, steps)
    if not new.size:
        return None
    typical = np.sqrt(np.mean(_skewness(new, present, np.ones((1, len(new)))) ** 2))
    felt = np.abs(np.sum(directions[..., 0] ** 3, axis=1)).mean()
    if typical * felt > _SYMMETRIC and is_skewed(new, present):
        return SkewedTails(directions, new)
    return None


def doubt_skewed_mean(ignored: bool) -> None:
    """Warn of skewness that the margins have `ignored`, since null rows cannot show it."""
    looked_for("skewed values")
    if ignored:
        warn(
            "skewed mean",
            "The values are clearly skewed, so the test of their mean gives p-values that are too "
            "small, and the error rate does not hold. No null row can show that. Use "
            "margins='bootstrap' or 'auto'.",
        )


def _skewness(unit_columns: Array, present: Array, signs: Array) -> Array:
    """Return the skewness of each column, whose length is 1, under each row of signs."""
    n = present.sum(axis=0)
    means = signs @ unit_columns / n
    third = signs @ (unit_columns**2 * unit_columns) - 3 * means + 2 * n * means**3
    return np.sqrt(n) * third / np.maximum(1 - n * means**2, 1e-9) ** 1.5
