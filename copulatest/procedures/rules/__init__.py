"""Rules: how the level of the step-up test follows from the calibration and the p-values."""

from copulatest.procedures.rules.base import Rule
from copulatest.procedures.rules.linear import LinearRule
from copulatest.procedures.rules.storey import StoreyRule
from copulatest.procedures.rules.two_stage import TwoStageRule

RULES: dict[str, type[Rule]] = {kind.name: kind for kind in (LinearRule, TwoStageRule, StoreyRule)}
