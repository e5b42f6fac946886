"""One data set with its test: the observed p-values, and null rows on demand."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from copulatest._memory import check_memory
from copulatest._validation import Array, Seed, check_rng
from copulatest._warnings import warn
from copulatest.checks.depth import doubt_one_direction, doubt_raw_counts
from copulatest.checks.groups import doubt_exchange, doubt_nesting
from copulatest.checks.resolution import Resolution
from copulatest.checks.scale import is_standardised
from copulatest.checks.spread import doubt_spread, unequal_spread
from copulatest.checks.twins import doubt_twins
from copulatest.checks.untestable import doubt_untestable, only_in_one_class
from copulatest.checks.values import doubt_zeros
from copulatest.inputs.assignments import code_type, draw_assignments
from copulatest.inputs.containers import Matrix, header_of
from copulatest.inputs.doubts import doubt_indexes
from copulatest.inputs.features import Features
from copulatest.inputs.pvalues import Hypotheses
from copulatest.inputs.samples import Samples
from copulatest.marginal_tests.welch import suits_welch
from copulatest.margins import Margins, ModeratedMargins, PermutationMargins, make_margins
from copulatest.resampling.batches import NullRows
from copulatest.resampling.description import Description
from copulatest.resampling.rows import ResampledRows
from copulatest.resampling.setup import Choices, set_up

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
        choices: Choices,
        *,
        covariates: Matrix | None = None,
        groups: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
    ) -> None:
        given = Features(X)
        doubt_indexes(X=X, y=y, covariates=covariates, groups=groups, subjects=subjects)
        samples = Samples.read(given.shape, y, covariates, groups, subjects)
        self.setup = set_up(given, samples, choices)
        self.features, self.test, m = self.setup.features, self.setup.test, given.shape[1]
        self.resolution = Resolution(self.features, self.test.design, self.test.tail_sign)
        self.n_assignments = self.resolution.n_assignments
        self.some = given.read_some()  # as the user scaled and coded them
        unsuited = self._unsuited() if choices.margins == "auto" else ()
        self.margins = make_margins(choices.margins, self.test, unsuited)

        self.found = self.margins.observe(self._panels(np.arange(m)))
        untestable = np.isnan(self.found.pvalue)
        self.hypotheses = Hypotheses.of(~untestable, header_of(X))
        for values in self.found:
            values[untestable] = np.nan
        self.only_in = only_in_one_class(self.features, self.test.design, untestable)
        self.spread_factor = None
        if self.test.pools_spread:
            p = self.found.pvalue
            if self.test.tail_sign and self.margins.name == "permutation":
                # The check takes 1 - p for the other side, which ties would make far too small.
                usual = make_margins("parametric", self.test, ())
                p = np.where(untestable, np.nan, usual.observe(self._panels(np.arange(m))).pvalue)
            self.spread_factor = unequal_spread(
                self.features, self.test.design, p, self.test.tail_sign
            )
        doubt_raw_counts(given, self.some)
        self._doubt()

    def describe(self, resampling: str) -> Description:
        """Return what a report says of this study."""
        pooled = self.test.pools_spread and self.spread_factor is None
        return replace(
            Description.of(self.setup, self.margins, resampling),
            only_in=self.only_in,
            spread_checked=pooled,
            spread_factor=self.spread_factor,
            suits_welch=suits_welch(self.test.design),
            suits_permutation=PermutationMargins not in self._unsuited()
            and not PermutationMargins.refusal(self.test),
        )

    @cached_property
    def _is_standardised(self) -> bool:
        return is_standardised(self.some)

    @property
    def _can_moderate(self) -> bool:
        return not ModeratedMargins.refusal(self.test) and not self._is_standardised

    def _unsuited(self) -> list[type[Margins]]:
        """Return the margins that "auto" passes over. That never depends on the result."""
        unsuited: list[type[Margins]] = [] if self._can_moderate else [ModeratedMargins]
        # The rank-sum test has no p-value that could go lower for features with few values.
        has_other = not ModeratedMargins.refusal(self.test)
        if not (self.resolution.suffices if has_other else self.resolution.design_suffices):
            unsuited.append(PermutationMargins)
        return unsuited

    def _doubt(self) -> None:
        """Warn of all that makes the result doubtful, with remedies that this study can use."""
        doubt_untestable(~self.hypotheses.testable, self.only_in)
        doubt_twins(self.features)
        doubt_zeros(self.some)
        if self.spread_factor:
            doubt_spread(self.spread_factor, self.test.design)
        if len(self.test.design.groups) > 1:
            doubt_nesting(self.test.design)
            if self.setup.reduction is None:
                doubt_exchange(self.features, self.test.design)
        moderated = isinstance(self.margins, ModeratedMargins)
        if moderated and self._is_standardised:
            warn(
                "standardised",
                "The features seem to be standardised, each by its own spread. Moderation then "
                "hides strong effects. Test the values before they are scaled, or use "
                "margins='auto'.",
            )
        if isinstance(self.margins, PermutationMargins):
            remedy = "Only more samples can help this test."
            if not ModeratedMargins.refusal(self.test):
                other = "moderated" if self._can_moderate else "parametric"
                remedy = f"With margins={other!r} they can be."
            self.resolution.doubt_lowest_pvalues(self.hypotheses.testable, remedy)
        remedy = "Filter out features with low counts"
        if not moderated and self._can_moderate:
            remedy += ", or use margins='auto'"
        self.resolution.doubt_exact_fits(self.found.pvalue, f"{remedy}.")

    def doubt_discoveries(self, rejected: Array) -> None:
        """Warn of discoveries that suggest a shift of whole samples."""
        compares = self.test.design.y is not None or self.setup.reduction is not None
        if compares and self.test.directional:
            directions = self.found.effect - self.test.no_effect
            doubt_one_direction(directions, rejected, self.hypotheses.m)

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
