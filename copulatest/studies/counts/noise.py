"""How much a log count varies: a / mu from counting, and phi from sample to sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from copulatest._utils.validation import Array

_BINS, _FEWEST_IN_A_BIN = 8, 30
_FIRST_PHI, _LEAST_PHI = 0.1, 1e-3
_CAP = 12  # times its expectation, so that one wild value cannot set a whole bin's noise
_FITTED_EXACTLY = 0.999  # a leverage that leaves no residual to learn from


@dataclass(frozen=True, eq=False)
class Noise:
    """The variance a / mu + phi of a log count with the expectation mu, at some `abundances`.

    Reads alone give a = 1. It is higher where a sample is a sum of few cells, which differ.
    """

    abundances: Array
    a: Array
    phi: Array

    @classmethod
    def first_guess(cls) -> Self:
        """Return noise that is usual for samples of people."""
        return cls(np.zeros(1), np.ones(1), np.full(1, _FIRST_PHI))

    @classmethod
    def fit(
        cls,
        abundances: Array,
        residuals: Array,
        leverages: Array,
        expected: Array,
        precisions: Array,
    ) -> Self:
        """Regress the squared residuals on 1 / mu and 1, in bins of the features' abundances."""
        precisions = np.where(leverages < _FITTED_EXACTLY, precisions, 0)
        # Each square is taken over its variance so far, which gives all of them the same spread.
        squares = np.minimum(
            precisions * residuals**2 / (1 - np.minimum(leverages, _FITTED_EXACTLY)), _CAP
        )
        left = np.sqrt(np.maximum(1 - leverages, 0))
        n_bins = int(np.clip(len(abundances) // _FEWEST_IN_A_BIN, 1, _BINS))
        knots = []
        for columns in np.array_split(np.argsort(abundances, kind="stable"), n_bins):
            constant = (left * precisions)[:, columns].ravel()
            counting = constant / expected[:, columns].ravel()
            found = _bounded_fit(counting, constant, (left * squares)[:, columns].ravel())
            knots.append((np.median(abundances[columns]), *found))
        return cls(*np.transpose(knots))

    def at(self, abundances: Array) -> tuple[Array, Array]:
        """Return a and phi, interpolated between the bins."""
        a, phi = (
            np.exp(np.interp(abundances, self.abundances, np.log(each)))
            for each in (self.a, self.phi)
        )
        return a, phi


def _bounded_fit(counting: Array, constant: Array, squares: Array) -> tuple[float, float]:
    """Return the least squares a and phi, of which neither may fall below its floor."""
    terms, floors = np.array([counting, constant]), np.array([1, _LEAST_PHI])
    lengths = np.linalg.norm(terms, axis=1)
    if not lengths.all():
        return 1.0, _FIRST_PHI
    a, phi = floors + nnls(terms.T / lengths, squares - floors @ terms)[0] / lengths
    return a, phi
