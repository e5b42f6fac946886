"""Student's t-test for two classes."""

from copulatest.inputs.variables import Outcome
from copulatest.studies.feature_tests.linear import MeanTest


class StudentTest(MeanTest):
    """The pooled t-test. With pairs as groups it is the paired test."""

    name = "t"
    title = "Student's t-test"
    outcome = Outcome.TWO_CLASSES
    pools_spread = True
