"""The tests of one feature, one in each file, and their registry."""

from numpy.typing import ArrayLike

from copulatest._validation import check_option
from copulatest.inputs.containers import Matrix
from copulatest.inputs.design import Design, make_design, sign_design
from copulatest.inputs.doubts import doubt_classes, doubt_covariate, doubt_text
from copulatest.inputs.variables import Variable, read_covariates, read_variable
from copulatest.linear_model.tails import SIDES
from copulatest.marginal_tests.anova import FTest
from copulatest.marginal_tests.base import MarginalTest, Outcome
from copulatest.marginal_tests.correlation import CorrelationTest
from copulatest.marginal_tests.custom import CallableTest, TestFunction
from copulatest.marginal_tests.one_sample import OneSampleTest
from copulatest.marginal_tests.student import StudentTest
from copulatest.marginal_tests.welch import WelchTest
from copulatest.marginal_tests.wilcoxon import WilcoxonTest

# test="auto" takes the first that is made for the kind of y at hand.
TESTS: dict[str, type[MarginalTest]] = {
    kind.name: kind
    for kind in (StudentTest, WelchTest, FTest, WilcoxonTest, CorrelationTest, OneSampleTest)
}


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
