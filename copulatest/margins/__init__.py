"""Marginal tests: how one feature gets a p-value, observed and under resampling."""

from numpy.typing import ArrayLike

from copulatest._validation import check_option
from copulatest.inputs.containers import Matrix
from copulatest.inputs.design import Design, make_design, sign_design
from copulatest.inputs.doubts import doubt_classes, doubt_covariate, doubt_text
from copulatest.inputs.variables import Variable, read_covariates, read_variable
from copulatest.margins.anova import FTest
from copulatest.margins.base import MarginalTest, Outcome
from copulatest.margins.correlation import CorrelationTest
from copulatest.margins.custom import CallableTest, TestFunction
from copulatest.margins.moderated import ModeratedMargins
from copulatest.margins.one_sample import OneSampleTest
from copulatest.margins.parametric import Margins
from copulatest.margins.permutation import PermutationMargins
from copulatest.margins.student import StudentTest
from copulatest.margins.tails import SIDES
from copulatest.margins.welch import WelchTest
from copulatest.margins.wilcoxon import WilcoxonTest

# test="auto" takes the first that is made for the kind of y at hand.
TESTS: dict[str, type[MarginalTest]] = {
    kind.name: kind
    for kind in (StudentTest, WelchTest, FTest, WilcoxonTest, CorrelationTest, OneSampleTest)
}
MARGINS: dict[str, type[Margins]] = {
    kind.name: kind for kind in (Margins, PermutationMargins, ModeratedMargins)
}


def make_margins(margins: str, test: MarginalTest, *, many_assignments: bool) -> Margins:
    """Return the margins that a user asks for, or say why they do not apply.

    "auto" reads the design alone. Permutation p-values are small enough with `many_assignments`.
    """
    if check_option(margins, "margins", ["auto", *MARGINS]) == "auto":
        liked: list[type[Margins]] = [
            *[PermutationMargins] * many_assignments,
            ModeratedMargins,
            Margins,
        ]
        return next(kind for kind in liked if not kind.refusal(test))(test)
    kind = MARGINS[margins]
    if reason := kind.refusal(test):
        tests = ", ".join(repr(name) for name, each in TESTS.items() if margins in each.margins)
        others = " or ".join(repr(name) for name, each in MARGINS.items() if not each.refusal(test))
        raise ValueError(
            f"margins={margins!r} cannot be used here: {reason}. They are for the tests {tests}. "
            f"This design takes margins={others}."
        )
    return kind(test)


def make_test(
    test: str | TestFunction,
    alternative: str,
    n: int,
    y: ArrayLike | None,
    covariates: Matrix | None,
    groups: ArrayLike | None,
) -> MarginalTest:
    """Return the test that a user asks for on `n` samples, or say why it does not apply."""
    check_option(alternative, "alternative", SIDES)
    if n < 2:
        raise ValueError(f"X needs at least 2 samples, got {n} sample.")
    outcome = None if y is None else read_variable(y, "y", n)
    kind = _choose(test, outcome)
    kind.check_outcome(outcome)
    _check_adjustment(kind, covariates=covariates, groups=groups)
    design = sign_design(n) if outcome is None else _design(kind, outcome, covariates, groups)
    return CallableTest(design, alternative, test) if callable(test) else kind(design, alternative)


def _design(
    kind: type[MarginalTest], y: Variable, covariates: Matrix | None, groups: ArrayLike | None
) -> Design:
    """Read the rest of the design. Warnings come first, since they may explain an error."""
    continuous = (kind.outcome or Outcome.of(y)) is Outcome.NUMBERS
    adjusted = read_covariates(covariates, len(y.codes))
    grouping = None if groups is None else read_variable(groups, "groups", len(y.codes))
    doubt_text(y)
    if not continuous:
        doubt_classes(y, "class")
    for covariate in adjusted:
        doubt_covariate(covariate)
    if grouping:
        doubt_classes(grouping, "group")
    return make_design(y, continuous, adjusted, grouping)


def _choose(test: str | TestFunction, y: Variable | None) -> type[MarginalTest]:
    if callable(test):
        return CallableTest
    if check_option(test, "test", ["auto", *TESTS]) != "auto":
        return TESTS[test]
    return next(kind for kind in TESTS.values() if kind.outcome is Outcome.of(y))


def _check_adjustment(kind: type[MarginalTest], **given: object) -> None:
    for name, value in given.items():
        if value is not None and not kind.adjusts:
            able = ", ".join(repr(each.name) for each in TESTS.values() if each.adjusts)
            raise ValueError(
                f"test={kind.name!r} cannot take {name} into account. Only {able} can."
            )
