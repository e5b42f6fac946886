"""A study: the p-values that a plan gives on the data, and the doubts about them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import TypeVar

import numpy as np

from copulatest._utils.blas import ONE_BLAS_THREAD
from copulatest._utils.parallel import Workers
from copulatest._utils.validation import Array
from copulatest._utils.warnings import recorded_checks, warn, withheld
from copulatest.inputs.features import without_constants
from copulatest.inputs.featurewise import FeaturesWithY, with_own_y
from copulatest.nulls.hypotheses import Hypotheses, with_untestable
from copulatest.studies.checks.cycles import doubt_cycles
from copulatest.studies.checks.depth import doubt_raw_counts
from copulatest.studies.checks.featurewise import doubt_shared
from copulatest.studies.checks.groups import doubt_nesting
from copulatest.studies.checks.outcome import doubt_reading
from copulatest.studies.checks.row_order import dates_of_rows
from copulatest.studies.checks.skew import doubt_skewed_mean
from copulatest.studies.checks.spread import doubt_spread, unequal_spread
from copulatest.studies.checks.twins import doubt_twins
from copulatest.studies.checks.untestable import doubt_untestable
from copulatest.studies.checks.values import doubt_fill_values, doubt_zeros
from copulatest.studies.feature_tests.base import Observation
from copulatest.studies.feature_tests.featurewise import FeaturewiseTest
from copulatest.studies.margins import (
    BootstrapMargins,
    ModeratedMargins,
    PermutationMargins,
    PooledMargins,
)
from copulatest.studies.planning.plan import Plan

T = TypeVar("T")


class Study:
    """What was `found` under a plan. The `workers` share the tests, and later the null rows.

    Unequal spread is judged on the features that seem to have no effect, so it shows only after a
    first test. Where it does, the study follows the plan's alternative for that case.

    `found` and `hypotheses` have every column of X, while `features` has those that the plan kept.
    The test's panels come from `read`, which has any y of each feature's own below them.
    """

    found: Observation
    hypotheses: Hypotheses

    @ONE_BLAS_THREAD.held()  # the products are small, and more threads only wait for each other
    def __init__(self, plan: Plan, workers: Workers) -> None:
        self.workers = workers.for_users_code() if callable(plan.choices.test) else workers
        self._observe(plan)
        if fewer := plan.without(np.isnan(self.found.pvalue)):  # too few values show only now
            self._observe(plan := fewer)
        if self.spread_factor and (robust := plan.for_unequal_spread()):
            self._observe(robust)
        self.testable = np.flatnonzero(~np.isnan(self.found.pvalue))  # among the `features`
        self.found = Observation(*with_untestable(np.array(self.found), plan.kept))
        self.hypotheses = plan.units.features.hypotheses(~np.isnan(self.found.pvalue))
        by_memory = self.observed.by_memory
        self.by_memory = {name: with_untestable(p, plan.kept) for name, p in by_memory.items()}
        with recorded_checks() as self.checks:
            self._doubt()
        if plan.effects_from:
            with withheld():  # its doubts concern p-values that are not used
                other = Study(plan.effects_from, workers).found
            effect, low, high = np.where(self.hypotheses.testable, other[2:5], np.nan)
            self.found = self.found._replace(effect=effect, ci_low=low, ci_high=high)

    def _observe(self, plan: Plan) -> None:
        """Test every feature, and measure any unequal spread."""
        against_zero = None
        if plan.choices.min_effect and plan.libraries:
            self._observe(plan.revised(replace(plan.choices, min_effect=0), switched=plan.switched))
            against_zero = self._pvalues
        self.plan, self.features = plan, plan.features
        self.test, self.margins = plan.test, plan.margins
        self.additive, self.read = self.test.additive(self.features), with_own_y(self.features)

        each_panel = partial(self._each_panel, np.arange(self.features.shape[1]))
        start = perf_counter()
        self.observed = self.margins.observe(self.read, each_panel)
        self.seconds = perf_counter() - start
        self.found = self.observed.found
        untestable = np.isnan(self.found.pvalue)
        for values in self.found:
            values[untestable] = np.nan
        self.spread_factor: float | None = None
        if plan.pools_spread:
            two_sided = self.margins.two_sided(self.found.pvalue)
            self.spread_factor = unequal_spread(self.features, self.test, two_sided)
        if self.test.min_effect:
            self.found = self.margins.beyond(self.found, each_panel)
            # If no model with the least effect can be fitted, nothing shows a larger one.
            self.found.pvalue[np.isnan(self.found.pvalue) & ~untestable] = 1
        if against_zero is not None:
            # For counts these are different tests, and "beyond a size" must imply "not 0".
            for own, floor in zip(self._pvalues, against_zero, strict=True):
                np.fmax(own, floor, out=own, where=~untestable)

    @property
    def _pvalues(self) -> list[Array]:
        return [self.found.pvalue, *self.observed.by_memory.values()]

    def _doubt(self) -> None:
        """Warn of all that makes the result doubtful."""
        plan, design = self.plan, self.test.design
        self.margins.doubt()
        if plan.libraries:
            plan.libraries.doubt_few_cells(plan.contrast)
        doubt_twins(self.features)
        if not self.test.takes_counts:
            given = plan.given.only(plan.kept)  # as the user scaled and coded the values
            excerpt = given.read_some()
            if not given.is_physical:
                doubt_raw_counts(given, excerpt)
            doubt_zeros(excerpt)
            doubt_fill_values(plan.given, excerpt)
            if isinstance(given, FeaturesWithY):
                doubt_fill_values(given.y, given.y.read_some())
        self.only_in = doubt_untestable(plan.all_features, design, ~self.hypotheses.testable)
        if plan.pools_spread:
            doubt_spread(self.spread_factor, self.test)
        if len(design.groups) > 1:
            doubt_nesting(design)
        if isinstance(self.test, FeaturewiseTest):
            panel, dates = self.read.read_some(), dates_of_rows(self.features, plan.samples)
            doubt_shared(self.test.model, panel, dates, plan.samples.time, self.test.tail_sign)
        elif plan.units.summary is None:  # subjects are independent, and have no order
            panel, dates = self.additive.read_some(), dates_of_rows(self.features, plan.samples)
            plan.choices.order.doubt_rows(self.test, self.features, plan.samples, panel, dates)
            doubt_cycles(design, panel, dates, plan.samples.time)
        is_guessed = plan.choices.test == "auto" or plan.switched
        if is_guessed and not (plan.contrast or plan.libraries):
            doubt_reading(design, self.features.read_some())
        if plan.has_skewed_mean is not None:
            doubt_skewed_mean(
                plan.has_skewed_mean and not isinstance(self.margins, BootstrapMargins)
            )
        self._doubt_margins()

    def _doubt_margins(self) -> None:
        """Warn of margins that do not suit the data, and name others that this study can use."""
        plan, moderated = self.plan, isinstance(self.margins, ModeratedMargins)
        can_moderate = ModeratedMargins in plan.suited
        if moderated and plan.is_standardised:
            warn(
                "standardised",
                "The features seem to be standardised, each by its own spread. Moderation then "
                "hides strong effects. Test the values before they are scaled, or use "
                "margins='auto'.",
            )
        if isinstance(self.margins, PermutationMargins):
            remedy = "Only more samples can help this test."
            if not ModeratedMargins.refusal(self.test):
                other = "moderated" if can_moderate else "parametric"
                remedy = f"With margins={other!r} they can be."
            plan.resolution.doubt_lowest_pvalues(self.testable, remedy)
        remedy = "Filter out features with low counts"
        if not moderated and can_moderate:
            remedy += ", or use margins='auto'"
        # A moderated t has so many degrees of freedom that its p-value can also underflow to 0.
        exact = np.isinf(self.found.statistic) if moderated else self.found.pvalue == 0
        plan.resolution.doubt_exact_fits(exact[plan.kept], self.hypotheses.m, f"{remedy}.")

    def take_pooled(self, pvalues: Array) -> None:
        """Give scores the p-values that their null rows yield."""
        self.found, self.margins = self.found._replace(pvalue=pvalues), PooledMargins(self.test)

    def doubt_discoveries(self, reject: Callable[[Array], Array]) -> None:
        """Warn of what only the discoveries show. `reject` turns p-values into decisions."""
        order, rejected = self.plan.choices.order, reject(self.found.pvalue)
        order.doubt_assumption(self.by_memory, reject)
        compares = self.test.design.y is not None or self.plan.units.summary is not None
        # Slopes share a sign wherever one cause drives all features, as the market drives returns.
        on_y = self.test.design.continuous or self.plan.gives_slopes
        may_be_a_shift = self.plan.libraries or not (on_y or self.features.is_physical)
        if compares and self.test.directional and may_be_a_shift:
            directions = self.found.effect - self.test.no_effect
            order.doubt_discoveries(directions, rejected, self.hypotheses.m)

    def sides(self) -> dict[str, Array]:
        """Return the mean and number of the values on each side, if two classes are compared.

        Otherwise return the number `n` of all values.
        """
        y, contrast = self.test.design.y, self.plan.contrast
        pair = y and (contrast.pair if contrast else y.labels[::-1])
        if y is None or not pair or len(pair) != 2:
            return {"n": self.plan.all_features.survey.sizes}
        members = np.array([y.codes == y.labels.index(label) for label in pair], dtype=float)
        features = self.test.additive(self.plan.all_features)
        sums, sizes = zip(*features.map(partial(_sum_sides, members)), strict=True)
        n_a, n_b = n = np.hstack(sizes)
        mean_a, mean_b = np.hstack(sums) / np.where(n > 0, n, np.nan)
        return {"mean_a": mean_a, "mean_b": mean_b, "n_a": n_a.astype(int), "n_b": n_b.astype(int)}

    def testable_panels(self) -> Iterator[Array]:
        """Read the testable columns, a panel at a time."""
        return map(self.features.read, self.features.panels(self.testable))

    def each_testable_panel(self, function: Callable[[Array], T]) -> list[T]:
        """Apply a function to every panel of the testable columns."""
        return self._each_panel(self.testable, function)

    def _each_panel(self, columns: Array, function: Callable[[Array], T]) -> list[T]:
        threads = Workers(1) if callable(self.plan.choices.test) else self.workers.here()
        on_panel = partial(without_constants, function, self.features.rounding)
        return self.read.map(on_panel, columns, threads)


def _sum_sides(members: Array, panel: Array) -> tuple[Array, Array]:
    return members @ np.nan_to_num(panel), members @ ~np.isnan(panel)
