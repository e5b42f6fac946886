"""A quadrature for any law of log Z, continuous or discrete, from its cdf alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from copulatest._utils.validation import Array

Cdf: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True)
class Quadrature:
    """Increasing values of log Z, with weights that sum to 1."""

    log_z: Array
    weights: Array


def support(cdf: Cdf, tail: float = 1e-13) -> tuple[float, float]:
    """Return an interval of log Z that leaves at most `tail` on each side."""
    reach = 2.0 ** np.arange(-2, 40)
    low = -reach[np.argmax(cdf(-reach) <= tail)]
    high = reach[np.argmax(cdf(reach) >= 1 - tail)]
    return float(low), float(high)


def partition(cdf: Cdf, edges: Array, tolerance: float) -> tuple[Array, Array]:
    """Halve cells until mass times width is within `tolerance`; return the edges and their cdf.

    That product bounds the error of moving a cell's mass to its centre. It closes in on an atom
    as readily as it resolves a narrow peak, so no family has to say which it has.
    """
    values = cdf(edges)
    while (coarse := np.flatnonzero(np.diff(values) * np.diff(edges) > tolerance)).size:
        middles = (edges[coarse] + edges[coarse + 1]) / 2
        edges = np.insert(edges, coarse + 1, middles)
        values = np.insert(values, coarse + 1, cdf(middles))
    return edges, np.maximum.accumulate(values)


def midpoint_quadrature(cdf: Cdf, low: float, high: float, tolerance: float) -> Quadrature:
    """Return the quadrature on [low, high], with the mass beyond each end placed on that end."""
    edges, values = partition(cdf, np.linspace(low, high, 257), tolerance)
    log_z = np.r_[low, (edges[:-1] + edges[1:]) / 2, high]
    weights = np.diff(values, prepend=0.0, append=1.0)
    return Quadrature(log_z[weights > 0], weights[weights > 0])


ZRule = Quadrature  # the name in pickles of format 1
