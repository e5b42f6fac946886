"""Permutation margins: each feature's own permutation p-value, to any depth."""

from typing import NamedTuple, Protocol, cast

import numpy as np
from scipy.special import ndtri_exp

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.inputs.features import Features
from copulatest.studies.feature_tests.base import FeatureTest, Observation
from copulatest.studies.linear_model.blocks import BlockDraws
from copulatest.studies.linear_model.null_model import NullModel, SumModel
from copulatest.studies.linear_model.products import Storage
from copulatest.studies.linear_model.tails import tabulated_tail
from copulatest.studies.margins.parametric import EachPanel, Margins, Observed
from copulatest.studies.margins.saddlepoint import KNOTS, knots, permutation_tails
from copulatest.studies.margins.sums import Sums

_STRIP = 128  # columns whose knots stay in the processor's first cache


class SumTest(Protocol):
    """A test whose statistic rises with a sum of scores over one class, or with a signed sum."""

    def scores(self, panel: Array) -> Array:
        """Return the values that are summed, NaN where missing."""

    def residual_scores(self, panel: Array) -> Array:
        """Return the values that the null rows sum."""

    def standardised(self) -> SumModel:
        """Return the model whose rows hold that sum, with mean 0 and variance 1."""


class PermutationMargins(Margins):
    """Keeps the test's statistic, and takes its p-value from the law of the permutation sum."""

    name = "permutation"
    title = "each feature's own permutation distribution (saddlepoint approximation)"
    assumption = (
        "features without an effect having the same distribution in both classes (in the "
        "one-sample test, a distribution that is symmetric about 0)"
    )

    _by_formula: Array  # the test's own p-values

    @classmethod
    def refusal(cls, test: FeatureTest) -> str | None:
        """Refuse a least effect and covariates too, and a contrast in a model of more classes."""
        if test.min_effect:
            return "they test that nothing differs, and cannot allow for a min_effect"
        if test.design.covariates:
            return "samples that differ in their covariates cannot be exchanged"
        if test.design.contrast:
            return "they compare two classes, and the contrast is no pair"
        return super().refusal(test)

    def observe(self, features: Features, each_panel: EachPanel) -> Observed:
        """Replace the p-values of the testable columns."""
        by_formula, pvalues = zip(*each_panel(self._observe_panel), strict=True)
        found = Observation.joined(by_formula)
        self._by_formula = found.pvalue
        return Observed(found._replace(pvalue=np.concatenate(pvalues)))

    def _observe_panel(self, panel: Array) -> tuple[Observation, Array]:
        found = self.test.observe(panel)
        testable, pvalue = ~np.isnan(found.pvalue), found.pvalue.copy()
        scores = cast(SumTest, self.test).scores(panel[:, testable])
        pvalue[testable] = permutation_tails(sums_of(scores, self.test.design), self.test.tail_sign)
        return found, pvalue

    def two_sided(self, pvalues: Array) -> Array:
        """Take a one-sided test's formula. Under ties, 1 - p is far below the other exact tail."""
        return super().two_sided(self._by_formula if self.test.tail_sign else pvalues)

    def permuted(self, each_panel: EachPanel, tail_sign: int) -> NullModel:
        """Return the model that reads each null sum through the law of its feature's residuals."""
        test = cast(SumTest, self.test)
        tables = each_panel(lambda panel: _tabulate(test, panel, self.test.design, tail_sign))
        return _TabulatedSums(test.standardised(), tables, tail_sign)


class _Table(NamedTuple):
    """The normal deviate as a broken line in z, with the columns along the last axis.

    `ramps` holds the start, the width and the slope of each piece, for one strip of columns after
    another. `ends` holds the deviate at the first knot, and its lower and upper limits.
    """

    ramps: Array
    ends: Array


class _TabulatedSums(NullModel):
    """The tables outlast the residuals of a panel, which may be made again for every batch."""

    def __init__(self, sums: SumModel, tables: list[_Table], tail_sign: int) -> None:
        self.sums, self.tables, self.tail_sign = sums, tables, tail_sign
        self.values_per_draw, self.takes_blocks = sums.values_per_draw, sums.takes_blocks

    def prepare(self, panel: Array, storage: Storage) -> tuple[object, ...]:
        return self.sums.prepare(panel, storage)

    def usable(self, assignments: Array) -> Array:
        return self.sums.usable(assignments)

    def draws_of(self, assignments: Array) -> object:
        return self.sums.draws_of(assignments)

    def draws_in(self, blocks: BlockDraws) -> object:
        return self.sums.draws_in(blocks)

    def compute(self, prepared: tuple[object, ...], draws: object) -> Array:
        return self.sums.compute(prepared, draws)

    def finish(self, batch: Array, draws: object) -> None:
        start, stretch = 0, self.sums.stretch(draws)
        room = np.zeros((2, _STRIP), np.float32)
        for table in self.tables:
            _interpolate(batch, start, stretch, *table, *room)
            start += table.ends.shape[1]
        tabulated_tail(batch, np.inf, self.tail_sign, (np.inf, np.inf))


def sums_of(scores: Array, design: Design) -> Sums:
    """Return each column's permutation sum. Flipping a sign chooses one of the pair (x, -x)."""
    if design.flips_signs:
        pairs = np.stack([-np.abs(scores.T), np.abs(scores.T)], axis=-1)
        in_class = np.stack([scores.T < 0, scores.T >= 0], axis=-1)
        shape = scores.shape[1], 2 * len(scores)
        x, in_class = (np.ascontiguousarray(each).reshape(shape) for each in (pairs, in_class))
        return Sums.of(x, in_class, np.arange(0, shape[1] + 1, 2))
    rows = np.ascontiguousarray(scores.T)
    order = np.argsort(rows, axis=1)
    if len(design.groups) > 1:
        by_group = np.argsort(design.groups.codes[order], axis=1, kind="stable")
        order = np.take_along_axis(order, by_group, axis=1)
    starts = np.r_[0, np.cumsum(design.groups.sizes)]
    return Sums.of(np.take_along_axis(rows, order, axis=1), (design.codes == 1)[order], starts)


def _tabulate(test: SumTest, panel: Array, design: Design, tail_sign: int) -> _Table:
    """Tabulate the residuals' law, with the floor and the continuity correction of the scores.

    Residuals break the ties of counts, and would reach p-values that no observed sum can.
    """
    observed, null = (
        sums_of(test.scores(panel), design),
        sums_of(test.residual_scores(panel), design),
    )
    limits = -ndtri_exp(np.minimum(observed.log_chances, -1e-9))
    z, deviates = knots(null, limits)
    # Each tail is read half a step towards the centre.
    towards = tail_sign or np.sign(np.arange(-KNOTS, KNOTS + 1))
    z += (np.nan_to_num(observed.least_gap / null.scale, posinf=0)[:, None] / 2 * towards).astype(
        np.float32
    )
    if tail_sign == 0:
        limits = np.maximum(limits, 0)
    else:  # the other end of the range has p = 1
        limits[:, (1 - tail_sign) // 2] = np.inf
    widths = np.diff(z)
    slopes = np.diff(deviates) / np.maximum(widths, np.float32(1e-6))
    ramps = np.pad([z[:, :-1], widths, slopes], ((0, 0), (0, -len(z) % _STRIP), (0, 0)))
    ramps = np.ascontiguousarray(ramps.reshape(3, -1, _STRIP, 2 * KNOTS).transpose(1, 3, 0, 2))
    ends = np.array([deviates[:, 0], -limits[:, 0], limits[:, 1]], np.float32)
    return _Table(ramps, ends)


@kernel
def _interpolate(
    batch: Array, offset: int, stretch: Array, ramps: Array, ends: Array, value: Array, total: Array
) -> None:
    """Turn the sums in the columns from `offset` on into normal deviates, in place.

    A broken line is a sum of ramps. That needs no search, and runs in vector instructions.
    """
    n_columns, zero = ends.shape[1], np.float32(0)
    for first in range(0, n_columns, _STRIP):
        width = _STRIP if first + _STRIP < n_columns else n_columns - first
        strip = ramps[first // _STRIP]
        for row in range(len(batch)):
            for j in range(width):
                value[j] = batch[row, np.uint64(offset + first + j)]
                total[j] = ends[0, np.uint64(first + j)]
            for k in range(len(strip)):
                for j in range(_STRIP):  # a fixed length compiles to faster code
                    along, most = value[j] - strip[k, 0, j], strip[k, 1, j]
                    along = along if along > zero else zero
                    total[j] += strip[k, 2, j] * (along if along < most else most)
            for j in range(width):
                deviate, column = total[j] * stretch[row], np.uint64(first + j)
                deviate = deviate if deviate > ends[1, column] else ends[1, column]
                deviate = deviate if deviate < ends[2, column] else ends[2, column]
                batch[row, np.uint64(offset) + column] = deviate if value[j] == value[j] else np.nan
