"""The t-test of a slope."""

from copulatest.inputs.variables import Outcome
from copulatest.studies.feature_tests.linear import LinearTest


class SlopeTest(LinearTest):
    """The p-values of Pearson's correlation, with the change for each unit of y as the effect."""

    name = "slope"
    title = "the t-test of the slope on y"
    effect_title = "Slope for each unit of y"
    outcome = Outcome.NUMBERS
    pools_spread = True
    margins = (*LinearTest.margins, "serial")
    has_sized_effects = True
