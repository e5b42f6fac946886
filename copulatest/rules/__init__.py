"""Rules: how the level of the step-up test follows from the calibration and the p-values."""

from copulatest.rules.base import Rule
from copulatest.rules.linear import LinearRule
from copulatest.rules.storey import StoreyRule
from copulatest.rules.two_stage import TwoStageRule

RULES: dict[str, type[Rule]] = {kind.name: kind for kind in (LinearRule, TwoStageRule, StoreyRule)}
