"""The tests of one feature, one in each file, and their registry."""

from copulatest._utils.validation import check_option
from copulatest.inputs.contrasts import Contrast
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Outcome, Variable
from copulatest.studies.feature_tests.anova import FTest
from copulatest.studies.feature_tests.base import FeatureTest
from copulatest.studies.feature_tests.correlation import CorrelationTest
from copulatest.studies.feature_tests.custom import CallableTest, TestFunction
from copulatest.studies.feature_tests.log_linear import CountTest, CountTrendTest
from copulatest.studies.feature_tests.one_sample import OneSampleTest
from copulatest.studies.feature_tests.sandwich import SandwichTest
from copulatest.studies.feature_tests.slope import SlopeTest
from copulatest.studies.feature_tests.student import StudentTest
from copulatest.studies.feature_tests.welch import WelchTest
from copulatest.studies.feature_tests.wilcoxon import WilcoxonTest

# test="auto" takes the first that is made for the kind of y at hand.
TESTS: dict[str, type[FeatureTest]] = {
    kind.name: kind
    for kind in (
        StudentTest,
        WelchTest,
        SandwichTest,
        FTest,
        WilcoxonTest,
        CorrelationTest,
        SlopeTest,
        OneSampleTest,
        CountTest,
        CountTrendTest,
    )
}


def choose_test(
    test: str | TestFunction, y: Variable | None, contrast: Contrast | None
) -> type[FeatureTest]:
    """Return the kind of test that a user asks for."""
    if callable(test):
        return CallableTest
    if check_option(test, "test", ["auto", *TESTS]) == "auto":
        outcome = Outcome.TWO_CLASSES if contrast else Outcome.of(y)
        return next(kind for kind in TESTS.values() if kind.outcome is outcome)
    if contrast and TESTS[test].outcome not in (Outcome.TWO_CLASSES, None):
        raise ValueError(f"{test=} cannot take a contrast, which is tested with test='t'.")
    return TESTS[test]


def check_adjustment(kind: type[FeatureTest], samples: Samples) -> None:
    """Refuse covariates and groups that a test would ignore."""
    if samples.y is None and samples.groups and kind.outcome is Outcome.ABSENT:
        raise ValueError(
            "Without y the mean is tested against 0, and groups would each take their own mean out "
            "of it. If they are the independent units, pass them as subjects=. To test each "
            "group's mean, pass them to compare as by=."
        )
    groups = None if kind.permutes_within_groups else samples.groups
    for name, given in (("covariates", samples.covariates), ("groups", groups)):
        if given and not kind.adjusts:
            others = (each for each in TESTS.values() if each is not OneSampleTest)
            able = ", ".join(repr(each.name) for each in others if each.adjusts)
            raise ValueError(
                f"test={kind.name!r} cannot take {name} into account. Only {able} can."
            )
