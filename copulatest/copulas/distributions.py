"""What `FrailtyCopula` needs of a scipy distribution, of the older kind or the newer."""

from typing import Any, TypeAlias

import numpy as np

from copulatest._utils.validation import Array
from copulatest.copulas.quadrature import Cdf

# scipy's two generations of distributions have no public base class.
Distribution: TypeAlias = Any

LOG_RANGE = 690.0  # exp of this, and of its negative, are ordinary doubles
_LARGEST = np.exp(LOG_RANGE / 2)
_SUMMED_ATOMS = 2**16
_GROWTH = 1.001  # of the steps beyond them; the trapezoid rule then errs by 1e-6 of that tail


def checked_cdf(distribution: Distribution) -> Cdf:
    """Return the cdf of a positive distribution, for any z that a double can hold."""
    try:
        low, at_zero = float(distribution.support()[0]), float(distribution.cdf(0.0))
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            "distribution must be one scipy.stats distribution with its parameters set, "
            f"such as stats.lognorm(1); got distribution={distribution!r}."
        ) from error
    if at_zero != 0 or low < 0:
        raise ValueError(
            f"distribution must be positive, but its mass at or below zero is {at_zero:.3g}."
        )
    try:
        cdf, within = distribution.cdf, distribution.cdf(_LARGEST)
    except ValueError:  # where scipy has no formula, it would add up every atom
        cdf = _TabulatedCdf(distribution, low)
        within = cdf.mass
    if cdf(np.exp([-LOG_RANGE]))[0] > 1e-9 or not abs(within - 1) < 1e-7:
        raise ValueError(
            "distribution has mass beyond the range of a double. "
            "The named families work on the log scale and have no such limit."
        )
    return cdf


def has_density(distribution: Distribution) -> bool:
    """Tell a continuous law. A discrete one has no pdf, or one that is infinite at its atoms."""
    return hasattr(distribution, "pdf") and np.isfinite(distribution.pdf(distribution.median()))


class _TabulatedCdf:
    """The cdf of a law on low, low + 1, ...: its first atoms are summed, the others integrated."""

    def __init__(self, distribution: Distribution, low: float) -> None:
        size = int(np.log(_LARGEST / _SUMMED_ATOMS) / np.log(_GROWTH))
        far = np.rint(np.geomspace(_SUMMED_ATOMS, _LARGEST, size))
        self.low, self.steps = low, np.r_[np.arange(_SUMMED_ATOMS), far]
        with np.errstate(all="ignore"):
            atoms = np.nan_to_num(distribution.pmf(low + self.steps))
        between = (np.diff(self.steps) - 1) * (atoms[:-1] + atoms[1:]) / 2
        sums = np.cumsum(atoms + np.r_[0, between])
        self.mass, self.values = sums[-1], sums / sums[-1]

    def __call__(self, z: Array) -> Array:
        return np.interp(np.floor(z - self.low), self.steps, self.values, left=0.0)
