"""What was tested, kept for the report after the data are gone."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.contrasts import Contrast
from copulatest.inputs.featurewise import FeaturesWithY
from copulatest.inputs.slope_units import slope_units
from copulatest.studies.checks.untestable import OnlyIn
from copulatest.studies.feature_tests import TESTS
from copulatest.studies.feature_tests.base import FeatureTest
from copulatest.studies.feature_tests.custom import CallableTest
from copulatest.studies.feature_tests.linear import MeanTest
from copulatest.studies.feature_tests.sandwich import SandwichTest
from copulatest.studies.feature_tests.welch import WelchTest, suits_welch
from copulatest.studies.margins import PermutationMargins, SerialMargins
from copulatest.studies.planning.order import Independent, InSubjects, InTime, RowOrder
from copulatest.studies.planning.plan import Plan
from copulatest.studies.resampling.base import Resampling
from copulatest.studies.resampling.permutations import Permutations


@dataclass(frozen=True, eq=False, kw_only=True)
class Facts:
    """A test and its design in plain values, from which sentences, tables and pictures are made."""

    # The test, and what its effect means.
    test: str
    title: str
    alternative: str
    sign: str  # a sentence on what a positive statistic means, if it has a sign
    margins: str = "parametric"
    resampling: str
    has_all_assignments: bool = False  # so that no more null rows can be made
    contrast: Contrast | None = None
    min_effect: float = 0.0
    effect_title: str = ""
    effect_units: str = ""  # such as "K per year", as far as X and y tell them
    is_featurewise: bool = False  # each feature has its own y
    is_function: bool = False  # that gets X as it is; before format 7 it got residuals

    # The design.
    n_samples: int = 0  # 0 for statistics that came without their samples
    classes: Array | None = None
    class_sizes: tuple[tuple[object, int], ...] = ()
    slopes: tuple[object, ...] = ()  # the names of numeric covariates
    categories: tuple[tuple[object, int], ...] = ()  # of the others, with their numbers of levels
    n_groups: int = 0
    n_subjects: int = 0
    units: str = ""  # a sentence on how samples became subjects
    left_out: str = ""  # and on subjects that could not be used
    masking: str = ""  # and on values that a field's attributes made missing

    # Counts.
    depths: str = ""  # a sentence on those of the classes
    with_sandwich: bool = False  # whether the test protected itself from unequal spread

    # Time series.
    memory: str = ""  # what was assumed about it; release 0.5.0 had no name for "drift"
    by_memory: Mapping[str, Array] | None = field(default=None, repr=False)  # p-values under each
    independent_steps: float = 0.0  # the median effective sample size
    n_sandwich: int = 0  # features whose p-value must also hold with sandwich errors
    is_skewed: bool = False  # so that all must also hold under a bootstrap
    has_own_series: bool = False  # for each subject

    # What the checks found, and which advice this study can use.
    checks: tuple[str, ...] = ()  # the faults that were looked for
    only_in: OnlyIn = ()  # each class with the features that it alone has
    rows_are_evidence: bool = True
    rows_are_degenerate: bool = False
    pools_spread: bool = False
    spread_checked: bool = False
    suits_permutation: bool = False
    suits_welch: bool = False

    @property
    def effect_label(self) -> str:
        """What the effect is, with any units."""
        if not self.effect_units:
            return self.effect_title
        return f"{self.effect_title.removesuffix(' for each unit of y')} ({self.effect_units})"

    @property
    def permutes_raw_data(self) -> bool:
        """Whether the null rows come from X as it is, with y permuted."""
        return self.is_function and self.resampling == Permutations.name

    @property
    def of_counts(self) -> bool:
        """Whether raw counts were tested at a common depth."""
        return self.test in TESTS and TESTS[self.test].takes_counts

    @property
    def order(self) -> RowOrder:
        """The order of the rows, which has its own sentences."""
        if self.margins == SerialMargins.name:
            return InTime(self.memory)
        return InSubjects() if self.has_own_series else Independent()

    @classmethod
    def of_statistics(cls, df: float, alternative: str) -> Self:
        """Describe z or t statistics that came without their samples."""
        name, title = "z", "a z-test"
        if df < np.inf:
            name, title = "t", f"a t-test on {df:g} degrees of freedom"
        return cls(
            test=name,
            title=title,
            alternative=alternative,
            sign="The statistics and their correlations were supplied.",
            resampling="gaussian",
        )

    @classmethod
    def of(cls, resampling: Resampling) -> Self:
        """Describe the study of a way of resampling."""
        study = resampling.study
        plan, margins, test = study.plan, study.margins, study.test
        units, contrast = plan.units, plan.contrast
        design, summary = test.design, units.summary
        y = None if design.continuous and len(design.levels) > 2 else design.y
        adjusted = units.adjusted if summary else design.covariates
        # A covariate of categories may have become several regressors, but is named once.
        covariates = {
            each.title: each.factors[0] if each.factors else each for each in adjusted
        }.values()
        slopes = [each for each in covariates if each.numbers is not None]
        categories = [each for each in covariates if each.numbers is None]
        title, sign, effect_title = _names(plan)
        effect_units = "" if plan.libraries else plan.features.units
        if isinstance(plan.given, FeaturesWithY):
            per = plan.given.given.units
            effect_units = (
                f"{effect_units} per {per or 'unit of y'}".strip() if effect_units or per else ""
            )
        elif plan.gives_slopes:
            effect_units = slope_units(effect_units, plan.asked.y, plan.asked.time)
        return cls(
            test=test.name,
            title=title,
            alternative=test.alternative,
            sign=sign,
            resampling=resampling.name,
            has_all_assignments=resampling.is_exhaustive,
            n_samples=len(design.codes),
            classes=None if y is None else y.levels,
            class_sizes=() if y is None else tuple(zip(y.labels, y.sizes.tolist(), strict=True)),
            slopes=tuple(each.name for each in slopes),
            categories=tuple((each.name, len(each.levels)) for each in categories),
            n_groups=1 if summary == "pairs" else len(design.groups),
            is_function=isinstance(test, CallableTest),
            is_featurewise=plan.choices.featurewise,
            contrast=contrast,
            n_subjects=units.n_subjects,
            units=units.account,
            left_out=units.left_out,
            masking=plan.given.masking,
            margins=margins.name,
            rows_are_evidence=margins.rows_are_evidence,
            effect_title=effect_title,
            min_effect=test.min_effect,
            independent_steps=study.observed.independent_steps,
            n_sandwich=study.observed.n_sandwich,
            is_skewed=study.observed.is_skewed,
            effect_units=effect_units if test.has_sized_effects else "",
            depths=plan.libraries.describe(contrast) if plan.libraries else "",
            memory=plan.choices.order.memory,
            has_own_series=plan.choices.order.has_own_series,
            pools_spread=plan.pools_spread,
            with_sandwich=plan.switched and test.takes_counts,
            suits_welch=suits_welch(design),
            suits_permutation=PermutationMargins in plan.suited,
            only_in=study.only_in,
            by_memory=study.by_memory,
            checks=tuple(study.checks),
            spread_checked=plan.pools_spread and not study.spread_factor,
        )


def _names(plan: Plan) -> tuple[str, str, str]:
    """Return the test's title, the sentence on its sign, and the title of its effect."""
    test, contrast, design, summary = plan.test, plan.contrast, plan.test.design, plan.units.summary
    title, sign, effect_title = test.title, test.explain_sign(), test.effect_title
    if summary == "pairs" and test.directional and not test.takes_counts:
        title = "the paired t-test"
    elif summary == "slopes":
        sign, effect_title = "A positive statistic means values that rise with y.", "Mean slope"
    elif design.flips_signs and design.covariates and summary != "scores":
        title, effect_title = "the t-test of the intercept", "Intercept"
    elif contrast and not contrast.pair:
        sign = contrast.explain_sign() if test.directional else ""
        if isinstance(test, MeanTest | WelchTest | SandwichTest):
            effect_title = "Interaction" if contrast.is_interaction else "Contrast"
    if plan.effects_from:
        effect_title = plan.effects_from.test.effect_title
    elif plan.libraries and not test.takes_counts and test.has_sized_effects:
        is_difference = effect_title == FeatureTest.effect_title
        effect_title = (
            "log₂ fold change" if is_difference else f"{effect_title}, in log₂ counts per million"
        )
    return title, sign, effect_title
