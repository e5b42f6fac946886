"""One data set with its test: the observed p-values, and null rows on demand."""

from collections.abc import Iterator, Sized
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from copulatest._memory import check_memory
from copulatest._validation import Array, Seed, check_rng
from copulatest._warnings import warn
from copulatest.inputs.containers import Matrix, header_of
from copulatest.inputs.doubts import doubt_indexes
from copulatest.inputs.features import Features
from copulatest.inputs.pvalues import Hypotheses
from copulatest.marginal_tests import make_test
from copulatest.marginal_tests.custom import TestFunction
from copulatest.margins import make_margins
from copulatest.resampling.assignments import code_type, count_assignments, draw_assignments
from copulatest.resampling.batches import NullRows
from copulatest.resampling.rows import ResampledRows

# With fewer, the chance that some feature has the most extreme assignment is above 1 in 1,000.
# Then an exact fit may be luck, and a permutation p-value cannot find one effect alone.
_ASSIGNMENTS_PER_FEATURE = 1000
# Fewer permuted rows than this, as from 4 against 4, cannot show an excess. The most show an FDR
# of 0.05 to within 0.005.
FEWEST_CHECK_ROWS = 100
_MOST_CHECK_ROWS = 2000
_MOST_ROWS = 10**8  # which take hours even for a small X
_BYTES_PER_ROW = 150  # for its place in a batch, and in the set that keeps it from coming twice


class Study:
    """The observed statistics and p-values of X under a design."""

    def __init__(
        self,
        X: Matrix,
        y: ArrayLike | None,
        test: str | TestFunction,
        margins: str,
        alternative: str,
        covariates: Matrix | None,
        groups: ArrayLike | None,
    ) -> None:
        self.features = Features(X)
        n, m = self.features.shape
        _check_orientation(y, n, m)
        doubt_indexes(X=X, y=y, covariates=covariates, groups=groups)
        self.test = make_test(test, alternative, n, y, covariates, groups)
        self.n_assignments = count_assignments(self.test.design)
        many = self.n_assignments >= _ASSIGNMENTS_PER_FEATURE * m
        self.margins = make_margins(margins, self.test, many_assignments=many)

        self.found = self.margins.observe(self._panels(np.arange(m)))
        untestable = np.isnan(self.found.pvalue)
        self.hypotheses = Hypotheses.of(~untestable, header_of(X))
        for values in self.found:
            values[untestable] = np.nan
        if untestable.any():
            warn(
                f"{untestable.sum()} of {m} features cannot be tested, being constant or "
                "having too few values. They get the p-value NaN and are never rejected."
            )
        self._doubt_exact_fits()

    def _doubt_exact_fits(self) -> None:
        """Warn of p = 0 where so few assignments exist that one may fit exactly by chance."""
        enough = _ASSIGNMENTS_PER_FEATURE * self.hypotheses.m
        count = cache(lambda mask: count_assignments(self.test.design, np.frombuffer(mask, bool)))
        doubtful = sum(
            count(present.tobytes()) < enough
            for columns in self.features.panels(np.flatnonzero(self.found.pvalue == 0))
            for present in ~np.isnan(self.features.read(columns)).T
        )
        if doubtful:
            warn(
                f"{doubtful} features have no variance within the classes, which gives them p = 0. "
                "With so few samples this happens by chance, above all with small counts, so they "
                "may well be false discoveries. Filter out features with low counts, or use "
                "margins='auto'."
            )

    def resampling_for(self, asked: str, size: int) -> str:
        """Return the resampling that gives `size` rows, if the margins allow another."""
        tiny = self.margins.rotates_tiny_designs and self.n_assignments < size
        return "bootstrap" if tiny else asked

    def n_rows(self, resampling: str, size: int) -> int:
        """Return the most rows that asking for `size` can give."""
        return min(size, self.n_assignments) if resampling == "permutation" else size

    def null_rows(self, resampling: str, size: int, random_state: Seed) -> ResampledRows:
        """Return `size` null rows for the testable features, or all there are."""
        rng, assignments = check_rng(random_state), None
        make = self.margins.permuted if resampling == "permutation" else self.margins.rotated
        columns = np.flatnonzero(self.hypotheses.testable)
        self._check_size(resampling, size)
        model = make(self._panels(columns))
        if not self.test.can_resample:
            size = 0
        elif resampling == "permutation":
            assignments = draw_assignments(self.test.design, size, model.usable, rng)
            size = len(assignments)
        return ResampledRows(
            self.features, columns, model, assignments, size, int(rng.integers(2**63))
        )

    def permuted_beside(self, rows: ResampledRows) -> NullRows | None:
        """Return permuted rows beside rotated ones, which are Gaussian and so hide any skewness."""
        size = min(rows.shape[0], _MOST_CHECK_ROWS, self.n_assignments)
        if rows.assignments is not None or size < FEWEST_CHECK_ROWS or rows.shape[1] == 0:
            return None
        # Their seed comes from the rotations', so that the user's generator moves no further.
        return self.null_rows("permutation", size, np.random.default_rng(rows.seed + 1))

    def by_class_beside(self, rows: ResampledRows, size: int) -> NullRows | None:
        """Return rows that keep the classes' variances apart, if the test and data need them.

        They are rotations, so even a tiny design has the `size` that was asked for.
        """
        columns = np.flatnonzero(self.hypotheses.testable)
        if (model := self.test.rotated_by_class(self._panels(columns))) is None:
            return None
        return ResampledRows(
            self.features, columns, model, None, min(size, _MOST_CHECK_ROWS), rows.seed + 2
        )

    def _check_size(self, resampling: str, size: int) -> None:
        permutes = resampling == "permutation"
        if (n_rows := self.n_rows(resampling, size)) > _MOST_ROWS:
            raise ValueError(
                f"n_permutations or n_resamples asks for {size:,} null rows, and the limit is "
                f"{_MOST_ROWS:,}. The default of 5,000 is enough, however small the p-values are."
            )
        n, design = self.features.shape[0], self.test.design
        drawn = 3 * n * code_type(design).itemsize if permutes else 0
        check_memory(
            n_rows * (_BYTES_PER_ROW + drawn),
            f"With n_permutations={size:,}, drawing assignments of {n:,} samples",
            "Lower n_permutations.",
        )

    def _panels(self, columns: Array) -> Iterator[Array]:
        for part in self.features.panels(columns):
            panel = self.features.read(part)
            panel[:, ~self.features.varies(panel)] = np.nan
            yield panel


def _check_orientation(y: object, n: int, m: int) -> None:
    if isinstance(y, Sized) and getattr(y, "ndim", None) != 0 and len(y) == m != n:
        raise ValueError(
            f"X has {n} samples, but y has {m}, as many as X has columns. X must have a row for "
            "each sample and a column for each feature: pass its transpose, X.T."
        )
