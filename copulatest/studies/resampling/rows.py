"""Null rows from resampled residuals, made a batch at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.features import Features
from copulatest.nulls.batches import NullRows
from copulatest.studies.linear_model.blocks import BlockDraws
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.time_series.rotations import RotatedStandIns

_SINGLE_PRECISION_ABOVE = 2**24  # values of X; only the null rows' residuals are affected
_SPARSE_ABOVE = 2**22  # values of a sparse X; a smaller one is held as a dense matrix
_MAX_KEPT_BYTES = 400 * 2**20  # the residuals of 100 x 10^6 values, in single precision
_DRAWN_VALUES = 2**23  # held at one time, 64 MB
_SAMPLED = 4000  # features; on smooth and rough fields they give the level of all within 1 %

# Gives a model's draws for the null rows with these numbers.
Draw: TypeAlias = Callable[[NullModel, Array, np.random.Generator], object]


def rotated(model: NullModel, rows: Array, rng: np.random.Generator) -> object:
    """Draw a random rotation for each row."""
    return model.rotations(len(rows), rng)


def in_blocks(
    draw: Callable[[int, np.random.Generator], BlockDraws],
    model: NullModel,
    rows: Array,
    rng: np.random.Generator,
) -> object:
    """Draw new blocks, and regressors on them for each row."""
    return model.draws_in(draw(len(rows), rng))


def draws_that_fit(values_per_draw: int) -> int:
    """Return how many draws may be held at one time."""
    return max(1, _DRAWN_VALUES // values_per_draw)


def fill_undefined(values: Array, rng: np.random.Generator) -> None:
    """Let an undefined p-value count as an independent null, which can only lower the level."""
    undefined = np.isnan(values)
    values[undefined] = rng.random(np.count_nonzero(undefined))


class ResampledRows(NullRows):
    """Null rows of some `columns`, which a model computes from what `draw` gives it."""

    def __init__(
        self,
        features: Features,
        columns: Array,
        model: NullModel,
        draw: Draw,
        size: int,
        seed: int,
        draws_at_once: int | None = None,
    ) -> None:
        self.model, self.draw, self.seed = model, draw, seed
        self.draws_at_once = draws_at_once or draws_that_fit(model.values_per_draw)
        self.shape, n_values = (size, len(columns)), features.shape[0] * len(columns)
        dtype = np.float32 if n_values > _SINGLE_PRECISION_ABOVE else np.float64
        self.storage = Storage(dtype, features.is_sparse and n_values > _SPARSE_ABOVE)
        self.panels = features.panels(columns)
        self.edges = [0, *accumulate(map(len, self.panels))]
        # What does not fit is worked out again for each batch.
        self.prepared: list[tuple[object, ...]] = []
        room = _MAX_KEPT_BYTES
        while room > 0 and len(self.prepared) < len(self.panels):
            panel = features.read(self.panels[len(self.prepared)])
            self.prepared.append(model.prepare(panel, self.storage))
            room -= sum(getattr(part, "nbytes", 0) for part in self.prepared[-1])
        self.features = features if len(self.prepared) < len(self.panels) else None

    def batch(self, number: int) -> Array:
        """Return one batch."""
        rng = self.generator(number)
        batch = self.compute(self.batches[number], rng)
        if np.isnan(batch.sum()):
            for start, stop in pairwise(self.edges):
                fill_undefined(batch[:, start:stop], rng)
        return batch

    def generator(self, number: int) -> np.random.Generator:
        """Return that of one batch."""
        return np.random.default_rng([self.seed, number])

    def compute(self, rows: Array, rng: np.random.Generator) -> Array:
        """Return the rows with these numbers, with NaN where a statistic is undefined."""
        values = np.empty((len(rows), self.shape[1]))
        size = self.draws_at_once
        for start in range(0, len(rows), size):
            self._fill(values[start : start + size], rows[start : start + size], rng)
        return values

    def _fill(self, piece: Array, rows: Array, rng: np.random.Generator) -> None:
        draws = self.draw(self.model, rows, rng)
        for index, (start, stop) in enumerate(pairwise(self.edges)):
            piece[:, start:stop] = self.model.compute(self._prepared(index), draws)
        self.model.finish(piece, draws)

    def _prepared(self, index: int) -> tuple[object, ...]:
        if self.features is None or index < len(self.prepared):
            return self.prepared[index]
        return self.model.prepare(self.features.read(self.panels[index]), self.storage)


@dataclass(frozen=True, eq=False)
class StandInRows:
    """All that makes `size` null rows of a time series: a few `stand_ins` of each feature.

    It is small enough for a fit to keep, so that it can read the rows of all features later.
    """

    stand_ins: Array
    tail_sign: int
    size: int
    seed: int

    def sample(self) -> Array:
        """Return a seeded choice of the features, which does not depend on their order."""
        rng, features = np.random.default_rng(self.seed), np.argsort(np.abs(self.stand_ins[0]))
        return np.sort(rng.choice(features, _SAMPLED, replace=False))

    def rows(self, columns: Array | None = None) -> ResampledRows:
        """Return the rows of some features, or of all."""
        values = self.stand_ins if columns is None else self.stand_ins[:, columns]
        model, every = RotatedStandIns(len(values), self.tail_sign), np.arange(values.shape[1])
        return ResampledRows(Features(values), every, model, rotated, self.size, self.seed)
