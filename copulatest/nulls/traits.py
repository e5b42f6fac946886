"""The few plain numbers that calibration needs to know of null rows."""

from dataclasses import dataclass

import numpy as np

# Fewer permuted rows than this, as from 4 against 4, cannot show an excess of small p-values.
FEWEST_CHECK_ROWS = 100
CLEAR_EXCESS = 3  # standard errors


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What cannot be read from the rows themselves. The defaults take them at face value.

    Attributes
    ----------
    are_evidence : bool
        Whether the rows say anything about the observed p-values. Those of a tiny study do not.
    are_degenerate : bool
        Whether they are nearly all 1, NaN or alike. They may then call for a correction, but they
        vouch for nothing.
    show_skewness : bool
        Whether they would show p-values that skewed data make too small. Gaussian rows cannot.
    keep_effects : bool
        Whether the data were permuted with their real effects, and not as residuals.
    by_class : bool
        Whether they are rotations within the classes, which overstate the FDR a little.
    corrected_often : bool
        Whether a correction of these p-values is routine, and so no cause for a warning.
    excess_errors : float
        By how many standard errors their FDR must exceed q before the p-values are corrected.
    tie_margin : float
        How far below tied null p-values an observed one may lie, and still be tied with them.
    bound_factor : float
        By which a bound for sets multiplies the observed p-values.
    df : float
        The degrees of freedom of the sample whose correlations the rows keep.
    """

    are_evidence: bool = True
    are_degenerate: bool = False
    show_skewness: bool = True
    keep_effects: bool = False
    by_class: bool = False
    corrected_often: bool = False
    excess_errors: float = CLEAR_EXCESS
    tie_margin: float = 0.0
    bound_factor: float = 1.0
    df: float = np.inf

    def tau_by_chance(self, m: int) -> float:
        """Return the standard error of the rows' Kendall's tau, for m independent features.

        The rows keep the sample's correlations, which differ from 0 by chance.
        """
        return float(2 / np.pi / np.sqrt(self.df * m * (m - 1) / 2))
