"""Null rows from other assignments of the labels to the residuals."""

from functools import partial

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.assignments import code_type, draw_assignments
from copulatest.nulls.batches import NullRows
from copulatest.nulls.traits import FEWEST_CHECK_ROWS
from copulatest.studies.checks.skew import heavier_own_tail, heavier_tail
from copulatest.studies.feature_tests.featurewise import FeaturewiseTest
from copulatest.studies.linear_model.blocks import Blocks
from copulatest.studies.linear_model.null_model import NullModel
from copulatest.studies.resampling.base import MOST_CHECK_ROWS, Resampling
from copulatest.studies.resampling.rows import ResampledRows, in_blocks
from copulatest.studies.study import Study


class Permutations(Resampling):
    """No assignment comes twice, so a tiny design has fewer rows than were asked for."""

    name = "permutation"
    title = "permutations of the residuals"
    shows_skewness = True

    @property
    def n_rows(self) -> int:
        """The most rows that there can be."""
        return min(self.size, self.study.plan.resolution.n_assignments)

    @property
    def is_exhaustive(self) -> bool:
        """Whether every assignment is used."""
        return self.size >= self.study.plan.resolution.n_assignments

    def rows(self, rng: np.random.Generator, tail_sign: int = 0) -> ResampledRows:
        """Return the null rows. A `tail_sign` makes those of a two-sided test one-sided."""
        study, design = self.study, self.study.test.design
        self._check_size()
        model = study.margins.permuted(study.each_testable_panel, tail_sign or study.test.tail_sign)
        if model.takes_blocks and (blocks := Blocks.for_permutations(design)):
            seed = int(rng.integers(2**63))
            return self._rows_in_blocks(model, blocks, partial(in_blocks, blocks.permuted), seed)

        self._check_size(3 * len(design.codes) * code_type(design).itemsize)
        assignments = np.empty((0, len(design.codes)), int)
        if study.test.can_resample:
            assignments = draw_assignments(design, self.size, model.usable, rng)
        draw = partial(_assigned, assignments)
        return self._rows(model, draw, len(assignments), int(rng.integers(2**63)))

    def permuted_beside(self, rows: ResampledRows) -> NullRows | None:
        """Return rows of the heavier tail alone, if there is one that matters."""
        tail_sign = heavier_threshold(self.study)
        return permuted_check(self.study, rows, tail_sign) if tail_sign else None


def heavier_threshold(study: Study) -> int:
    """Return the sign of the heavier tail under a two-sided least effect, or else 0.

    Two-sided rows average a heavy tail with a light one. But all true nulls may lie at the
    threshold that faces the heavy one.
    """
    if not study.test.min_effect or study.test.tail_sign:
        return 0
    if isinstance(study.test, FeaturewiseTest):
        return heavier_own_tail(study.test.model, study.read.read_some())
    return heavier_tail(study.test.design, study.additive.read_some())


def permuted_check(study: Study, rows: ResampledRows, tail_sign: int) -> NullRows | None:
    """Return permuted rows to set beside `rows`, if the design has enough to show an excess."""
    size = min(rows.shape[0], MOST_CHECK_ROWS, study.plan.resolution.n_assignments)
    if size < FEWEST_CHECK_ROWS or rows.shape[1] == 0:
        return None
    return Permutations(study, size).rows(np.random.default_rng(rows.seed + 1), tail_sign)


def _assigned(
    assignments: Array, model: NullModel, rows: Array, rng: np.random.Generator
) -> object:
    return model.draws_of(assignments[rows])
