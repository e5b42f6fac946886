"""Null p-values of time series, from random rotations of their stand-ins."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.linear_model.projections import tail_of_cosines


class RotatedStandIns(NullModel[tuple[Array], Array]):
    """A random direction among `size` stand-ins is tested as an effect, against the others.

    Stand-ins hold only noise. All features get the same direction, which keeps their correlations.
    """

    def __init__(self, size: int, tail_sign: int) -> None:
        self.size, self.tail_sign = size, tail_sign

    def prepare(self, panel: Array, storage: Storage) -> tuple[Array]:
        lengths = np.linalg.norm(panel, axis=0)
        return (panel / np.where(lengths > 1e-12, lengths, np.nan),)

    def rotations(self, size: int, rng: np.random.Generator) -> Array:
        draws = rng.standard_normal((size, self.size))
        return draws / np.linalg.norm(draws, axis=1, keepdims=True)

    def compute(self, prepared: tuple[Array], draws: Array) -> Array:
        return tail_of_cosines(draws @ prepared[0], self.size - 1, self.tail_sign)
