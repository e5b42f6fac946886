"""The plan of one study: its units, its test and its margins, settled before any p-value."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from copulatest._utils.blas import ONE_BLAS_THREAD
from copulatest._utils.containers import Matrix, from_arrow
from copulatest._utils.memory import check_results
from copulatest._utils.validation import Array
from copulatest.inputs.adapters import read_features, read_features_with_y
from copulatest.inputs.contrasts import Contrast, read_contrast
from copulatest.inputs.doubts import doubt_indexes
from copulatest.inputs.features import Features
from copulatest.inputs.featurewise import with_own_y
from copulatest.inputs.samples import Samples, rows_with_values
from copulatest.studies.checks.columns import doubt_columns
from copulatest.studies.checks.resolution import Resolution
from copulatest.studies.checks.scale import are_mostly_biases, is_standardised
from copulatest.studies.checks.skew import is_skewed
from copulatest.studies.counts.depth_covariate import without_depth
from copulatest.studies.counts.libraries import Libraries
from copulatest.studies.counts.validation import check_raw_counts
from copulatest.studies.feature_tests import choose_test
from copulatest.studies.feature_tests.base import FeatureTest
from copulatest.studies.feature_tests.correlation import CorrelationTest
from copulatest.studies.feature_tests.featurewise import FEATUREWISE
from copulatest.studies.feature_tests.log_linear import CountTest
from copulatest.studies.feature_tests.sandwich import SandwichTest, suits_sandwich
from copulatest.studies.feature_tests.slope import SlopeTest
from copulatest.studies.feature_tests.welch import suits_welch
from copulatest.studies.linear_model.means import MeanModel
from copulatest.studies.margins import (
    BootstrapMargins,
    Margins,
    ModeratedMargins,
    PermutationMargins,
)
from copulatest.studies.planning.choices import COUNT_TESTS, Choices
from copulatest.studies.planning.units import find_units, set_up_test
from copulatest.studies.subjects.units import Units

_BYTES_FOR_A_TEST = 800  # of one feature, for its results and its share of the null rows


@dataclass(frozen=True, eq=False)
class Plan:
    """How the `given` features are tested for the variables that the user `asked` about.

    The `test` reads `features` and `samples`, which are these `rows` of the independent `units`.
    It reads only the columns that are `kept`, so that land and constants have no say in anything.
    `suited` lists the margins that the data can bear. If the values are counts or were made from
    counts, `libraries` has their depths.
    """

    choices: Choices
    given: Features
    asked: Samples
    units: Units
    libraries: Libraries | None
    kept: Array
    rows: Array
    features: Features
    samples: Samples
    test: FeatureTest
    margins: Margins
    suited: list[type[Margins]]
    resolution: Resolution
    is_standardised: bool
    has_skewed_mean: bool | None  # None unless one mean is tested
    switched: bool = False  # to a test that allows for unequal spread
    way: str = ""  # in which counts are tested, and why
    figure: str = ""  # that shows that reason
    effects_from: "Plan | None" = None  # if another model estimates the effects better

    def __getstate__(self) -> dict[str, Any]:
        """Send a worker only the units, since the given rows may be millions of cells."""
        state = self.__dict__ | {"given": self.features}
        state.pop("all_features", None)  # which would be one more copy of their rows
        return state

    @property
    def contrast(self) -> Contrast | None:
        """The contrast that the user asked for."""
        return read_contrast(self.choices.contrast, self.asked.y)

    @cached_property
    def all_features(self) -> Features:
        """The rows that the test reads, with the columns that are not kept too."""
        features = self.units.features
        return features if len(self.rows) == features.shape[0] else features.take(self.rows)

    @property
    def pools_spread(self) -> bool:
        """Whether the p-values take all samples to be equally noisy."""
        return self.choices.order.pools_spread(self.test) and not self.switched

    @property
    def gives_slopes(self) -> bool:
        """Whether the effects are changes for each unit of y."""
        on_y = self.test.design.continuous and self.test.has_sized_effects
        return on_y or self.units.summary == "slopes"

    @property
    def gives_correlations(self) -> bool:
        """Whether the effects are correlations with y."""
        return (
            isinstance(self.test, CorrelationTest | SandwichTest)
            and not self.test.has_sized_effects
        )

    @property
    def tested_rows(self) -> Array:
        """The rows of the given features that enter the test."""
        used, first = self.units.used, self.units.first
        # A unit may stand for several samples: their mean, or a score or slope of such means.
        if used is not None and used.sum() > self.units.samples.n:
            return np.flatnonzero(used)
        return self.rows if first is None else first[self.rows]

    def for_unequal_spread(self) -> "Plan | None":
        """Return the plan to follow if the samples prove to differ in spread, if there is one."""
        design, adapts = self.test.design, self.choices.adapts_to_spread
        if adapts and not self.test.takes_counts and suits_welch(design):
            return self.revised(replace(self.choices, test="welch"), switched=True)
        if (adapts or self.test.takes_counts) and suits_sandwich(design):
            test = self.choices.test if self.test.takes_counts else "sandwich"
            return self.revised(replace(self.choices, test=test), switched=True)
        return None

    def without(self, untestable: Array) -> "Plan | None":
        """Return the plan without some of the kept columns, if there are any to leave out."""
        if self.test.takes_counts or untestable.all() or not untestable.any():
            return None  # counts are a part of their sample's depth
        kept = self.kept.copy()
        kept[self.kept] = ~untestable
        return replace(self, kept=kept).revised(self.choices, switched=self.switched)

    def revised(self, choices: Choices, *, switched: bool) -> "Plan":
        """Return a plan for the same units and the same kind of effect, under other choices."""
        same = self.given, self.asked, self.units, self.libraries, self.kept
        plan = _plan_test(None, choices, *same)
        if switched and isinstance(plan.test, CountTest):
            plan.test.allow_for_spread(plan.features)
        if self.gives_correlations and isinstance(plan.test, SandwichTest):
            plan.test.give_correlations()
        return replace(
            plan,
            switched=switched,
            way=self.way,
            figure=self.figure,
            effects_from=self.effects_from,
        )


@ONE_BLAS_THREAD.held()
def make_plan(
    given: Features, samples: Samples, choices: Choices, libraries: Libraries | None = None
) -> Plan:
    """Choose the test, find the independent units, and choose the margins."""
    given = choices.order.for_sampling(given)
    if choices.featurewise:
        return _plan_featurewise(given, samples, choices)
    contrast = read_contrast(choices.contrast, samples.y)
    if contrast and samples.y:  # which makes the rows of a table classes
        samples = replace(samples, y=replace(samples.y, records=None))
    kind = choose_test(choices.test, samples.y, contrast)
    if kind is CorrelationTest and choices.min_effect and (choices.adapts_to_spread or libraries):
        kind, choices = SlopeTest, replace(choices, test="slope")  # whose effect has a size
    continuous = contrast is None and kind.reads_numbers(samples.y)
    if kind.takes_counts and libraries:
        samples = without_depth(samples, libraries.totals, continuous=continuous)
    units = find_units(Units(given, samples, contrast, samples.covariates), kind, choices)
    fewest = choices.order.fewest_values(samples.y)
    kept = _may_be_testable(units.features, fewest, counts=kind.takes_counts)
    return _plan_test(
        None if units.summary else kind, choices, given, samples, units, libraries, kept
    )


def _plan_featurewise(given: Features, samples: Samples, choices: Choices) -> Plan:
    samples.doubt(continuous=True)
    kept = _may_be_testable(given, 0, counts=False)
    units = Units(given, samples, None, samples.covariates)
    return _plan_test(FEATUREWISE[str(choices.test)], choices, given, samples, units, None, kept)


def _may_be_testable(features: Features, fewest: int, *, counts: bool) -> Array:
    """Return the columns with enough values that vary, or with any counts; or else all."""
    if features.is_sparse:
        kept = np.diff(features.values.indptr) > 0
    elif counts:
        kept = features.survey.high != 0
    else:
        kept = features.varying & (features.survey.sizes >= fewest)
    return kept | (not kept.any())


def _plan_test(
    kind: type[FeatureTest] | None,
    choices: Choices,
    given: Features,
    asked: Samples,
    units: Units,
    libraries: Libraries | None,
    kept: Array,
) -> Plan:
    """Set up a `kind` of test on the units, or the kind that suits their own y."""
    if given.is_lazy:
        check_results(int(kept.sum()), _BYTES_FOR_A_TEST)
    if kind is None:  # the scores of subjects may have no y left, and are then compared with 0
        name = "one-sample" if units.samples.y is None else choices.test
        kind = choose_test(name, units.samples.y, units.contrast)
    rows, features, samples, test = set_up_test(
        replace(units, features=units.features.only(kept)), kind, choices
    )
    test.require(float(choices.min_effect))
    test.learn(features)

    def offers(margins: type[Margins]) -> bool:
        return not choices.order.margins_refusal(margins, test)

    resolution, skewed = Resolution(features, test.design, test.tail_sign), None
    # Pairs that average equally many samples on each side are symmetric by design.
    is_a_mean = test.design.flips_signs or units.uneven
    if is_a_mean and offers(BootstrapMargins) and choices.order.may_be_skewed(units.n_subjects):
        skewed = is_skewed(*MeanModel(test.design).residuals(features.read_some()))
    can_moderate = offers(ModeratedMargins)
    standardised = (
        can_moderate
        and not test.takes_counts
        and _is_standardised(given.only(kept), asked, units, features)
    )
    # Where no moderated p-value could go lower, features with few values are no reason against.
    can_permute = offers(PermutationMargins) and (
        resolution.suffices if can_moderate else resolution.design_suffices
    )
    suits = {
        BootstrapMargins: skewed,
        PermutationMargins: can_permute,
        ModeratedMargins: can_moderate and not standardised,
    }
    suited = [margins for margins, is_suited in suits.items() if is_suited]
    margins = choices.order.margins(
        choices.margins, test, suited, with_own_y(features), samples.time
    )
    read = kept, rows, features, samples, test, margins, suited
    return Plan(choices, given, asked, units, libraries, *read, resolution, standardised, skewed)


def _is_standardised(given: Features, asked: Samples, units: Units, tested: Features) -> bool:
    """Judge the rows as the user scaled them, unless they say nothing of the subjects' effects."""
    if asked.subjects is None:
        return is_standardised(given.read_some())
    if not asked.time:
        panel = given.read_some()
        if units.summary == "means" or not are_mostly_biases(panel, asked.subjects.codes):
            return is_standardised(panel)
    panel = tested.read_some()
    return is_standardised(panel[1::2] - panel[::2] if units.summary == "pairs" else panel)


def plan_of_arguments(X: Matrix, y: ArrayLike | None, choices: Choices, **design: Any) -> Plan:
    """Read the arguments of an estimator, whose `design` holds values and no names."""
    for name, value in {"y": y, **design}.items():  # before X is blamed for holding that column
        if isinstance(value, str):
            raise ValueError(
                f"{name}={value!r} is a name, which only compare takes. Pass the values, such as "
                f"table[{value!r}], and leave that column out of X."
            )
    features, y = (
        (read_features_with_y(X, y), None) if choices.featurewise else (read_features(X), y)
    )
    y, design = from_arrow(y), {name: from_arrow(each) for name, each in design.items()}
    doubt_indexes(X=X, y=y, **design)
    samples = Samples.read(features, y, **design)
    if (rows := rows_with_values(features, samples)) is not None:
        features, samples = features.take(rows), samples.take(rows)
    choices = choices.for_samples(samples)
    if choices.test not in COUNT_TESTS:
        return make_plan(features, samples, choices)
    check_raw_counts(features)
    doubt_columns(features, counts=True)
    if choices.contrast is not None:
        samples = samples.with_classes()
    used = Libraries.of(features, samples).without_shallow()
    return make_plan(used.features, used.samples, choices, used)
