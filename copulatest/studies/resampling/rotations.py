"""Null rows from random rotations of the residuals."""

from functools import partial

import numpy as np

from copulatest.nulls.batches import NullRows
from copulatest.studies.linear_model.blocks import Blocks
from copulatest.studies.margins import SerialMargins
from copulatest.studies.resampling.base import Resampling
from copulatest.studies.resampling.permutations import heavier_threshold, permuted_check
from copulatest.studies.resampling.rows import ResampledRows, StandInRows, in_blocks, rotated

_MOST_WITHOUT_SAMPLE = 10_000  # features


class Rotations(Resampling):
    """Rotated residuals are Gaussian with the sample covariance, and there is no end to them."""

    name = "bootstrap"
    title = "random rotations of the residuals (the parametric bootstrap)"

    def rows(self, rng: np.random.Generator) -> ResampledRows:
        """Return the null rows."""
        self._check_size()
        study, seed = self.study, int(rng.integers(2**63))
        model = study.margins.rotated(study.each_testable_panel)
        if model.takes_blocks and (blocks := Blocks.for_rotations(study.test.design)):
            return self._rows_in_blocks(model, blocks, partial(in_blocks, blocks.rotated), seed)
        size = self.size * study.test.can_resample
        return ResampledRows(study.features, study.testable, model, rotated, size, seed)

    def permuted_beside(self, rows: ResampledRows) -> NullRows | None:
        """Return permuted rows, since Gaussian ones cannot show skewness."""
        return permuted_check(self.study, rows, heavier_threshold(self.study))


class SerialRotations(Rotations):
    """Rotations of a time series' low-frequency components, which its margins supply."""

    name = SerialMargins.name
    title = "random rotations of the residuals' slowest components"

    def rows(self, rng: np.random.Generator) -> ResampledRows:
        """Return the null rows."""
        return self._recipe(rng).rows()

    def to_sample(self, rng: np.random.Generator) -> StandInRows | None:
        """Offer the rows of many features. Each null p-value is uniform, so a sample will do."""
        return self._recipe(rng) if len(self.study.testable) > _MOST_WITHOUT_SAMPLE else None

    def permuted_beside(self, rows: ResampledRows) -> NullRows | None:
        """Return none, since permuting the rows would destroy their autocorrelation."""
        return None

    def _recipe(self, rng: np.random.Generator) -> StandInRows:
        self._check_size()
        study, seed = self.study, int(rng.integers(2**63))
        stand_ins = study.observed.stand_ins[:, study.testable]
        return StandInRows(
            stand_ins, study.test.tail_sign, self.size * study.test.can_resample, seed
        )
