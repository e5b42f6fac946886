"""One data set with its test: the observed p-values, and the doubts about them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from copulatest._parallel import Workers
from copulatest._validation import Array
from copulatest._warnings import warn
from copulatest.checks.columns import doubt_columns
from copulatest.checks.depth import doubt_raw_counts
from copulatest.checks.groups import doubt_nesting
from copulatest.checks.resolution import Resolution
from copulatest.checks.row_order import dates_of_rows, doubt_yearly_cycle
from copulatest.checks.scale import is_standardised
from copulatest.checks.skew import doubt_skewed_mean, is_skewed
from copulatest.checks.spread import doubt_spread, unequal_spread
from copulatest.checks.twins import doubt_twins
from copulatest.checks.untestable import doubt_untestable, only_in_one_class
from copulatest.checks.values import doubt_fill_values, doubt_zeros
from copulatest.counts.depth_covariate import without_depth
from copulatest.counts.libraries import Libraries
from copulatest.counts.validation import check_raw_counts
from copulatest.feature_tests import choose_test
from copulatest.feature_tests.base import FeatureTest, Observation
from copulatest.feature_tests.log_linear import CountTest
from copulatest.feature_tests.sandwich import SandwichTest, suits_sandwich
from copulatest.feature_tests.welch import suits_welch
from copulatest.inputs.containers import Matrix
from copulatest.inputs.contrasts import read_contrast
from copulatest.inputs.doubts import doubt_indexes
from copulatest.inputs.features import Features
from copulatest.inputs.pvalues import Hypotheses
from copulatest.inputs.samples import Samples
from copulatest.inputs.times import slope_units
from copulatest.linear_model.means import MeanModel
from copulatest.margins import (
    BootstrapMargins,
    Margins,
    ModeratedMargins,
    PermutationMargins,
)
from copulatest.resampling.choices import Choices, find_units, set_up_test
from copulatest.resampling.description import Description

T = TypeVar("T")


class Study:
    """The observed statistics and p-values of some features under a design.

    It settles its test and its margins before any null row is made. If the features are counts, or
    were made from counts, `libraries` tells of their depth. The `workers` share the observed tests
    and the passes over the null rows.
    """

    features: Features
    test: FeatureTest
    found: Observation
    hypotheses: Hypotheses
    spread_factor: float | None

    def __init__(
        self,
        given: Features,
        samples: Samples,
        choices: Choices,
        workers: Workers,
        libraries: Libraries | None = None,
    ) -> None:
        self.workers = workers.for_users_code() if callable(choices.test) else workers
        self.libraries = libraries
        self._slope_units = slope_units("" if libraries else given.units, samples.y)
        self.effects_from: FeatureTest | None = None
        kind = choose_test(choices.test, None, None)
        if kind.takes_counts and libraries:
            continuous = choices.contrast is None and kind.reads_numbers(samples.y)
            samples = without_depth(samples, libraries.totals, continuous=continuous)
        self.units = find_units(given, samples, choices)
        self.contrast = read_contrast(choices.contrast, samples.y)
        excerpt = given.read_some()  # some features, as the user scaled and coded them
        self._is_standardised = not kind.takes_counts and is_standardised(excerpt)
        self._observe(choices)
        self.switched = bool(self.spread_factor) and self._allow_for_spread()
        self.only_in = only_in_one_class(self.features, self.test.design, ~self.hypotheses.testable)
        self._doubt(given, excerpt)

    @classmethod
    def read(
        cls,
        X: Matrix,
        y: ArrayLike | None,
        choices: Choices,
        workers: Workers,
        *,
        covariates: Matrix | None = None,
        groups: ArrayLike | None = None,
        subjects: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Self:
        """Check a user's arguments, and build their study."""
        features = Features(X)
        doubt_indexes(X=X, y=y, covariates=covariates, groups=groups, subjects=subjects, time=time)
        samples = Samples.read(features, y, covariates, groups, subjects, time=time)
        choices = choices.for_samples(samples)
        if not choose_test(choices.test, samples.y, None).takes_counts:
            return cls(features, samples, choices, workers)
        check_raw_counts(features)
        doubt_columns(features, counts=True)
        if choices.contrast is not None:
            samples = samples.with_classes()
        used = Libraries.of(features, samples).without_shallow()
        return cls(used.features, used.samples, choices, workers, used)

    def _allow_for_spread(self) -> bool:
        """Take a test that allows for unequal spread, and return whether that could be done."""
        choices, design = self.choices, self.test.design
        if isinstance(self.test, CountTest):
            if not suits_sandwich(design):
                return False
            self._observe(choices, lambda test: test.allow_for_spread(self.features))
        elif not choices.adapts_to_spread:
            return False
        elif suits_welch(design):
            self._observe(replace(choices, test="welch"))
        elif suits_sandwich(design):
            keep_units = None if self.test.has_sized_effects else SandwichTest.give_correlations
            self._observe(replace(choices, test="sandwich"), keep_units)
        else:
            return False
        return True

    def _observe(self, choices: Choices, adapt: Callable[[Any], None] | None = None) -> None:
        """Choose the margins, test every feature, and measure any unequal spread.

        `adapt` changes the test for a spread that was found before.
        """
        plain = None
        if choices.min_effect and self.libraries:
            self._observe(replace(choices, min_effect=0), adapt)
            plain = self.found.pvalue
        self.choices = choices
        self.features, self.test = set_up_test(self.units, choices)
        samples = self.units.samples
        if samples.n > self.features.shape[0] and samples.y and (contrast := self.units.contrast):
            samples = samples.take(np.flatnonzero(contrast.over(samples.y)[samples.y.codes]))
        self._samples = samples
        self.test.require(float(choices.min_effect))
        self.test.learn(self.features)
        if adapt:
            adapt(self.test)
        self.additive = self.test.additive(self.features)
        self.resolution = Resolution(self.features, self.test.design, self.test.tail_sign)
        self._skewed_mean = self._has_skewed_mean()
        unsuited = self._unsuited() if choices.margins == "auto" else ()
        self.margins = choices.order.margins(
            choices.margins, self.test, unsuited, self.features, samples.time
        )
        self.margins.learn(self.features)

        each_panel = partial(self._each_panel, np.arange(self.features.shape[1]))
        self.found = self.margins.observe(each_panel)
        untestable = np.isnan(self.found.pvalue)
        self.hypotheses = self.features.hypotheses(~untestable)
        for values in self.found:
            values[untestable] = np.nan
        self.spread_factor = None
        if self._pools_spread and not adapt:
            two_sided = self.margins.two_sided(self.found.pvalue)
            self.spread_factor = unequal_spread(self.features, self.test, two_sided)
        if self.test.min_effect:
            self.found = self.margins.beyond(self.found, each_panel)
            # A feature that a threshold's fit leaves without a statistic shows nothing beyond it.
            self.found.pvalue[np.isnan(self.found.pvalue) & ~untestable] = 1
        if plain is not None:  # the two tests of counts differ, and the harder claim must not win
            np.fmax(self.found.pvalue, plain, out=self.found.pvalue, where=~untestable)

    @property
    def gives_slopes(self) -> bool:
        """Whether the effects are changes for each unit of y."""
        on_y = self.test.design.continuous and self.test.has_sized_effects
        return on_y or self.units.summary == "slopes"

    @property
    def tested_rows(self) -> Array:
        """Which of the given rows the test reads. For counts they are in its own order."""
        units, y = self.units, self.units.samples.y
        rows = np.arange(units.samples.n) if units.first is None else units.first
        if units.used is not None and units.used.sum() > len(rows):  # averaged samples
            return np.flatnonzero(units.used)
        if y and units.contrast and self.features.shape[0] < units.samples.n:  # a pair on its own
            return rows[units.contrast.over(y)[y.codes] != 0]
        return rows

    def take_effects(self, other: Self) -> None:
        """Keep the p-values, and take the effects and intervals of another test of the same."""
        testable, theirs = self.hypotheses.testable, other.found
        effect, low, high = np.where(
            testable, [theirs.effect, theirs.ci_low, theirs.ci_high], np.nan
        )
        self.found = self.found._replace(effect=effect, ci_low=low, ci_high=high)
        self.effects_from = other.test

    def sides(self) -> dict[str, Array]:
        """Return the mean and number of the values on each side, if two classes are compared."""
        if (y := self.test.design.y) is None:
            return {}
        pair = self.contrast.pair if self.contrast else y.labels[::-1]
        if pair is None or len(pair) != 2:
            return {}
        members = np.array([y.codes == y.labels.index(label) for label in pair], dtype=float)
        features, sums, sizes = self.additive, [], []
        for panel in map(features.read, features.panels(np.arange(features.shape[1]))):
            sums.append(members @ np.nan_to_num(panel))
            sizes.append(members @ ~np.isnan(panel))
        n_a, n_b = n = np.hstack(sizes)
        mean_a, mean_b = np.hstack(sums) / np.where(n > 0, n, np.nan)
        return {"mean_a": mean_a, "mean_b": mean_b, "n_a": n_a.astype(int), "n_b": n_b.astype(int)}

    def describe(self, resampling: str) -> Description:
        """Return what a report says of this study."""
        pooled = self._pools_spread and self.spread_factor is None
        description = Description.of(self.units, self.contrast, self.margins, resampling)
        title = description.effect_title
        if self.effects_from:
            title = self.effects_from.effect_title
        elif self.libraries and not self.test.takes_counts and self.test.has_sized_effects:
            plain_difference = title == FeatureTest.effect_title
            title = (
                "log₂ fold change" if plain_difference else f"{title}, in log₂ counts per million"
            )
        return replace(
            description,
            effect_title=title,
            effect_units=self._effect_units(),
            only_in=self.only_in,
            checks=self._checks,
            depths=self.libraries.describe(self.contrast) if self.libraries else "",
            spread_checked=pooled,
            pools_spread=self._pools_spread and not self.switched,
            with_sandwich=self.switched and self.test.takes_counts,
            spread_factor=self.spread_factor,
            suits_welch=suits_welch(self.test.design),
            suits_permutation=PermutationMargins not in self._unsuited()
            and not self._refusal(PermutationMargins),
        )

    @property
    def _checks(self) -> tuple[str, ...]:
        """What `_doubt` and the choice of the test look for in this study."""
        design = self.test.design
        applies = {
            "identical samples": True,
            "numbers that stand for missing values": not self.test.takes_counts,
            "unequal spread": self._pools_spread,
            "an order of the rows that matters": self.units.summary is None
            and self.choices.order.can_shuffle,
            "skewed values": design.flips_signs and not self._refusal(BootstrapMargins),
        }
        return tuple(name for name, is_run in applies.items() if is_run)

    def _effect_units(self) -> str:
        if not self.test.has_sized_effects:
            return ""
        if self.gives_slopes:
            return self._slope_units
        return "" if self.libraries else self.features.units

    @property
    def _pools_spread(self) -> bool:
        return self.choices.order.pools_spread(self.test)

    def _refusal(self, kind: type[Margins]) -> str | None:
        return self.choices.order.margins_refusal(kind, self.test)

    @property
    def _can_moderate(self) -> bool:
        return not self._refusal(ModeratedMargins) and not self._is_standardised

    def _has_skewed_mean(self) -> bool:
        """Return whether a mean is tested whose values are skewed. Even pairs are symmetric."""
        design = self.test.design
        if self._refusal(BootstrapMargins) or not (design.flips_signs or self.units.uneven):
            return False
        return is_skewed(*MeanModel(design).residuals(self.features.read_some()))

    def _unsuited(self) -> list[type[Margins]]:
        """Return the margins that "auto" passes over. That never depends on the result."""
        unsuited: list[type[Margins]] = [] if self._can_moderate else [ModeratedMargins]
        if not self._skewed_mean:
            unsuited.append(BootstrapMargins)
        # The rank-sum test has no p-value that could go lower for features with few values.
        has_other = not self._refusal(ModeratedMargins)
        if not (self.resolution.suffices if has_other else self.resolution.design_suffices):
            unsuited.append(PermutationMargins)
        return unsuited

    def _doubt(self, given: Features, excerpt: Array) -> None:
        """Warn of all that makes the result doubtful, with remedies that this study can use."""
        self.margins.doubt()
        if self.libraries:
            self.libraries.doubt_few_cells(self.contrast)
        if not self.test.takes_counts:
            doubt_raw_counts(given, excerpt)
            doubt_zeros(excerpt)
            doubt_fill_values(given, excerpt)
        doubt_untestable(given, ~self.hypotheses.testable, self.only_in)
        doubt_twins(self.features)
        if self.spread_factor:
            doubt_spread(self.spread_factor, self.test)
        if self._skewed_mean and not isinstance(self.margins, BootstrapMargins):
            doubt_skewed_mean()
        if len(self.test.design.groups) > 1:
            doubt_nesting(self.test.design)
        if self.units.summary is None:  # subjects are independent, and have no order
            panel, dates = self.additive.read_some(), dates_of_rows(self.features, self._samples)
            self.choices.order.doubt_rows(self.test, self.features, panel, dates)
            if dates:
                doubt_yearly_cycle(self.test.design, panel, dates)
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
            if not self._refusal(ModeratedMargins):
                other = "moderated" if self._can_moderate else "parametric"
                remedy = f"With margins={other!r} they can be."
            self.resolution.doubt_lowest_pvalues(self.hypotheses.testable, remedy)
        remedy = "Filter out features with low counts"
        if not moderated and self._can_moderate:
            remedy += ", or use margins='auto'"
        # A moderated t has so many degrees of freedom that its p-value can also underflow to 0.
        exact = np.isinf(self.found.statistic) if moderated else self.found.pvalue == 0
        self.resolution.doubt_exact_fits(exact, self.hypotheses.m, f"{remedy}.")

    def doubt_discoveries(self, rejected: Array) -> None:
        """Warn of discoveries that suggest a shift of whole samples."""
        compares = self.test.design.y is not None or self.units.summary is not None
        if compares and self.test.directional:
            directions = self.found.effect - self.test.no_effect
            self.choices.order.doubt_discoveries(directions, rejected, self.hypotheses.m)

    @property
    def testable(self) -> Array:
        """The columns that have a p-value."""
        return np.flatnonzero(self.hypotheses.testable)

    def testable_panels(self) -> Iterator[Array]:
        """Read the testable columns, a panel at a time."""
        return map(self._panel, self.features.panels(self.testable))

    def each_testable_panel(self, function: Callable[[Array], T]) -> list[T]:
        """Apply a function to every panel of the testable columns."""
        return self._each_panel(self.testable, function)

    def _each_panel(self, columns: Array, function: Callable[[Array], T]) -> list[T]:
        threads = Workers(1) if callable(self.choices.test) else self.workers.here()
        return threads.each(lambda part: function(self._panel(part)), self.features.panels(columns))

    def _panel(self, columns: Array) -> Array:
        """Read some columns, with NaN throughout those that are constant."""
        panel = self.features.read(columns)
        panel[:, ~self.features.varies(panel)] = np.nan
        return panel
