"""One data set with its test: the observed p-values, and null rows on demand."""

import warnings
from typing import Any

import numpy as np

from copulatest._rows import NullRows
from copulatest._validation import Array, Seed, check_option, check_rng
from copulatest.resampling.assignments import draw_assignments
from copulatest.resampling.custom import CallableTest
from copulatest.resampling.design import make_design
from copulatest.resampling.features import Features
from copulatest.resampling.linear import LinearTest
from copulatest.resampling.marginal import MarginalTest
from copulatest.resampling.tails import SIDES
from copulatest.resampling.welch import WelchTest
from copulatest.resampling.wilcoxon import WilcoxonTest

_TESTS: dict[str, Any] = {"welch": WelchTest, "wilcoxon": WilcoxonTest}
_SINGLE_PRECISION_ABOVE = 2**24  # values of X; only the null rows' residuals are affected
_MAX_KEPT_BYTES = 400 * 2**20


class Study:
    """The observed statistics and p-values of X under a design."""

    def __init__(
        self, X: Any, y: Any, test: Any, alternative: str, covariates: Any, groups: Any
    ) -> None:
        check_option(alternative, "alternative", SIDES)
        self.features = Features(X)
        self.labels, (n, m) = self.features.labels, self.features.shape
        self.design = make_design(n, y, test, covariates, groups)
        kind = CallableTest if callable(test) else _TESTS.get(self.design.test, LinearTest)
        self.test: MarginalTest = kind(self.design, alternative)

        self.statistic, self.observed = np.empty(m), np.empty(m)
        for columns in self.features.panels(np.arange(m)):
            panel = self.features.read(columns)
            self.statistic[columns], self.observed[columns] = self.test.observe(panel)
        self.testable = ~np.isnan(self.observed)
        self.statistic[~self.testable] = np.nan
        if not self.testable.all():
            warnings.warn(
                f"{np.sum(~self.testable)} of {m} features cannot be tested, being constant or "
                "having too few values. They get the p-value NaN and are never rejected.",
                stacklevel=4,
            )

    def null_rows(self, resampling: str, size: int, random_state: Seed) -> "ResampledRows":
        """Return `size` null rows for the testable features, or all there are."""
        rng = check_rng(random_state)
        assignments = None
        if not self.test.can_resample:
            size = 0
        elif resampling == "permutation":
            assignments = draw_assignments(self.design, size, self.test.usable, rng)
            size = len(assignments)
        return ResampledRows(self, assignments, size, int(rng.integers(2**63)))


class ResampledRows(NullRows):
    """Null rows from assignments of the labels, or from Gaussian draws if there are none."""

    def __init__(self, study: Study, assignments: Array | None, size: int, seed: int) -> None:
        self.test, self.assignments, self.seed = study.test, assignments, seed
        self.shape = (size, int(study.testable.sum()))
        features = study.features
        large = features.shape[0] * self.shape[1] > _SINGLE_PRECISION_ABOVE
        self.dtype = np.float32 if large else np.float64
        self.panels = features.panels(np.flatnonzero(study.testable))
        # Residuals are dense. What does not fit, or is sparse, is worked out again for each block.
        self.prepared: list[tuple[Array, ...]] = []
        room = 0 if features.is_sparse else _MAX_KEPT_BYTES
        while room > 0 and len(self.prepared) < len(self.panels):
            panel = features.read(self.panels[len(self.prepared)])
            self.prepared.append(self.test.prepare(panel, self.dtype))
            room -= sum(part.nbytes for part in self.prepared[-1])
        self.features = features if len(self.prepared) < len(self.panels) else None

    def block(self, number: int) -> Array:
        """Return one block."""
        rows, rng = self.blocks[number], np.random.default_rng([self.seed, number])
        if self.assignments is None:
            draws, null = self.test.gaussian_draws(len(rows), rng), self.test.gaussian_null
        else:
            draws, null = self.test.permutation_draws(self.assignments[rows]), self.test.null
        block, start = np.empty((len(rows), self.shape[1])), 0
        for index, columns in enumerate(self.panels):
            if self.features is not None and index >= len(self.prepared):
                prepared = self.test.prepare(self.features.read(columns), self.dtype)
            else:
                prepared = self.prepared[index]
            pvalues = null(prepared, draws)
            # An undefined statistic counts as an independent null, which can only lower the level.
            if np.isnan(pvalues.sum()):
                undefined = np.isnan(pvalues)
                pvalues[undefined] = rng.random(np.count_nonzero(undefined))
            block[:, start : start + len(columns)] = pvalues
            start += len(columns)
        return block
