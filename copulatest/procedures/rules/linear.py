"""The linear step-up test at one level."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest.procedures.rules.base import Families, Rule


class LinearRule(Rule):
    """The rule of Bodnar and Dickhaus: the level is `t`, whatever the p-values are."""

    name = "linear"
    title = "the Benjamini-Hochberg test"
    proved = True

    def floor(self, families: Families) -> Array:
        """Return 0."""
        return np.zeros(families.shape)
