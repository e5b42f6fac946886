"""The interface of a way of resampling, which makes the null rows of a study."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from copulatest._utils.memory import check_memory
from copulatest.nulls.batches import BATCH_ROWS, NullRows
from copulatest.studies.linear_model.blocks import Blocks
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.resampling.rows import (
    Draw,
    ResampledRows,
    StandInRows,
    draws_that_fit,
    rotated,
)
from copulatest.studies.study import Study

MOST_CHECK_ROWS = 2000  # which show an FDR of 0.05 to within 0.005
_MOST_ROWS = 10**8  # which take hours even for a small X
_BYTES_PER_ROW = 150  # for its place in a batch, and in the set that keeps it from coming twice


class Resampling(ABC):
    """One way to make `size` null rows for the testable features of a study.

    Further rows show faults of the p-values that its own rows hide. Their seeds come from that of
    the main `rows`, so that the user's generator moves no further.
    """

    name: ClassVar[str]
    title: ClassVar[str]  # in a sentence
    shows_skewness: ClassVar[bool] = False  # of the data, in its own rows

    def __init__(self, study: Study, size: int) -> None:
        self.study, self.size = study, size

    @property
    def n_rows(self) -> int:
        """The most rows that there can be."""
        return self.size

    @property
    def is_exhaustive(self) -> bool:
        """Whether asking for more rows would give no more."""
        return False

    @abstractmethod
    def rows(self, rng: np.random.Generator) -> ResampledRows:
        """Return the null rows."""

    def to_sample(self, rng: np.random.Generator) -> StandInRows | None:
        """Return the rows in a form that any features can be taken from, if a sample will do."""
        return None

    def permuted_beside(self, rows: ResampledRows) -> NullRows | None:
        """Return further permuted rows, if they are valid and `rows` can hide skewness."""
        return None

    def by_class_beside(self, rows: ResampledRows) -> NullRows | None:
        """Return rows that keep the classes' variances apart, if the test and data need them.

        They are rotations, so even a tiny design has the `size` that was asked for.
        """
        study = self.study
        if (model := study.test.rotated_by_class(study.testable_panels())) is None:
            return None
        size = min(self.size, MOST_CHECK_ROWS)
        return self._rows(model, rotated, size, rows.seed + 2)

    def _rows(self, model: NullModel, draw: Draw, size: int, seed: int) -> ResampledRows:
        return ResampledRows(self.study.read, self.study.testable, model, draw, size, seed)

    def _rows_in_blocks(
        self, model: NullModel, blocks: Blocks, draw: Draw, seed: int
    ) -> ResampledRows:
        study, held = self.study, len(blocks.sizes) * blocks.design.tested.shape[1]
        if study.features.with_gaps().size:  # such columns need each direction written out
            held = model.values_per_draw
        # A small matrix is one batch, whose rows must not all share their blocks.
        size = min(draws_that_fit(held), 2 * BATCH_ROWS)
        return ResampledRows(study.features, study.testable, model, draw, self.n_rows, seed, size)

    def _check_size(self, drawn_bytes: int = 0) -> None:
        """Refuse more rows than can be made, if each holds so many bytes of its draw."""
        if self.n_rows > _MOST_ROWS:
            raise ValueError(
                f"n_permutations or n_resamples asks for {self.size:,} null rows, and the limit is "
                f"{_MOST_ROWS:,}. The default of 5,000 is enough, however small the p-values are."
            )
        check_memory(
            self.n_rows * (_BYTES_PER_ROW + drawn_bytes),
            f"With n_permutations={self.size:,}, drawing assignments of "
            f"{self.study.features.shape[0]:,} samples",
            "Lower n_permutations.",
        )
