"""The interface by which a test makes its null rows."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from copulatest._utils.validation import Array
from copulatest.studies.linear_model.blocks import BlockDraws
from copulatest.studies.linear_model.products import Storage

Prepared = TypeVar("Prepared", bound=tuple[object, ...])
Draws = TypeVar("Draws")


class NullModel(ABC, Generic[Prepared, Draws]):
    """One way to make null rows from the residuals of the full model.

    It takes assignments of the labels, rotations, or both. Draws are made once for all panels.
    """

    values_per_draw = 1  # that a draw holds, if they are so many that a batch must go in pieces
    takes_blocks = False  # of samples, which is far cheaper where those are very many

    @abstractmethod
    def prepare(self, panel: Array, storage: Storage) -> Prepared:
        """Return what `compute` needs of a panel."""

    @abstractmethod
    def compute(self, prepared: Prepared, draws: Draws) -> Array:
        """Return one row of p-values for each draw; NaN where a statistic is undefined."""

    def finish(self, batch: Array, draws: Draws) -> None:
        """Take a step across all features, in place, once every panel is computed.

        A model that has such a step may leave statistics for it, instead of p-values.
        """

    def usable(self, assignments: Array) -> Array:
        """Return which assignments of the labels give a null row."""
        return np.ones(len(assignments), dtype=bool)

    def draws_of(self, assignments: Array) -> Draws:
        """Return the draws for assignments of the labels."""
        raise NotImplementedError

    def draws_in(self, blocks: BlockDraws) -> Draws:
        """Return the draws for regressors that are constant within blocks."""
        raise NotImplementedError

    def rotations(self, size: int, rng: np.random.Generator) -> Draws:
        """Return the draws for random rotations."""
        raise NotImplementedError


class SumModel(NullModel[Prepared, Draws]):
    """Null rows that hold a permutation sum with mean 0 and variance 1, instead of a p-value."""

    @abstractmethod
    def stretch(self, draws: Draws) -> Array:
        """Return the factor that each row's sums lack, which goes on their normal deviates."""
