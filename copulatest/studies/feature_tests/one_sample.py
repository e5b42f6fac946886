"""The one-sample t-test."""

from copulatest.inputs.variables import Outcome, Variable
from copulatest.studies.feature_tests.linear import MeanTest


class OneSampleTest(MeanTest):
    """Tests the mean against 0. With covariates that is the intercept.

    Its assignments flip the signs of the samples.
    """

    name = "one-sample"
    title = "the one-sample t-test"
    effect_title = "Mean"
    outcome = Outcome.ABSENT

    @classmethod
    def check_outcome(cls, y: Variable | None) -> None:
        """Refuse any y."""
        if y is not None:
            raise ValueError("test='one-sample' tests the mean against 0, so it takes no y.")

    def explain_sign(self) -> str:
        """Say what a positive statistic means."""
        where = " where all covariates are 0" if self.design.covariates else ""
        return f"A positive statistic means a mean above 0{where}."
