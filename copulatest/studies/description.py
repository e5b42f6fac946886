"""What a study hands to the core: the facts, as the traits of its rows and as sentences."""

from typing import cast

from copulatest.nulls.origin import Account
from copulatest.nulls.traits import CLEAR_EXCESS, Traits
from copulatest.procedures.calibration.fit import Fit
from copulatest.studies import sentences
from copulatest.studies.facts import Facts
from copulatest.studies.margins import MARGINS
from copulatest.studies.resampling import RESAMPLINGS

_TABLE_ERROR = 2e-3  # our null p-values come from a table, and observed ones are exact
# Nothing is known of a user's test, and it often gets few rows, so less evidence corrects it.
_EXCESS_OF_A_FUNCTION = 2  # standard errors
_EXCESS_IN_GROUPS = 0  # since the function's own p-values know nothing of them


class Description(Facts):
    """The `Origin` of a study's p-values. Only the facts are stored, and the rest follows."""

    @property
    def traits(self) -> Traits:
        """What calibration needs to know of the null rows."""
        if not self.n_samples:  # Gaussian draws with known correlations
            return Traits(show_skewness=False, tie_margin=_TABLE_ERROR)
        margins = MARGINS[self.margins]
        of_function = _EXCESS_IN_GROUPS if self.n_groups > 1 else _EXCESS_OF_A_FUNCTION
        return Traits(
            are_evidence=self.rows_are_evidence,
            are_degenerate=self.rows_are_degenerate,
            show_skewness=RESAMPLINGS[self.resampling].shows_skewness,
            keep_effects=self.permutes_raw_data,
            corrected_often=margins.corrected_often,
            excess_errors=of_function if self.is_function else CLEAR_EXCESS,
            tie_margin=_TABLE_ERROR,
            bound_factor=margins.bound_factor,
            df=max(self.order.df_of_null_rows(self.n_subjects or self.n_samples), 1),
        )

    @property
    def account(self) -> Account:
        """What a report says."""
        return sentences.account(self)


def description_of(fit: Fit) -> Description | None:
    """Return the description that a fit kept, with the facts that the core does not read."""
    return cast(Description | None, fit.description)
