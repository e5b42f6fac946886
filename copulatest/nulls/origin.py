"""Where p-values came from, as far as the core is told: plain numbers and finished sentences."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from copulatest._utils.validation import Array
from copulatest.nulls.traits import Traits


@dataclass(frozen=True, eq=False, kw_only=True)
class Account:
    """What a report says of the p-values. The defaults are for those that a user supplied.

    The comments show where a field stands that is only a part of a sentence.
    """

    design: Sequence[str] = ("The p-values were supplied, so their test is not known here.",)
    checks: Sequence[str] = ()  # "The checks for ... gave no warning."
    untested: Sequence[str] = ()
    source_of_pvalues: str = ""
    source_of_rows: str = ""  # "5,000 rows of null p-values from ..."
    more_rows: str = "supply"  # "More rows would help: ... 2,000 or more." Empty if there are none.

    rests_on: str = "valid p-values"  # "The FDR rests on ..."
    can_be_checked: bool = True  # by null rows
    if_unchecked: str = ", which was not checked."  # follows `rests_on`
    caveats: Sequence[str] = ()

    remedy: str = "a test whose p-values are valid for such data"  # "Better is ..."
    routine_correction: str = ""

    model: str = ""
    tested: str = ""  # "We tested 300 features ..."
    left_out: str = ""

    # The p-values under each assumption about the noise, and the name of the one that was made.
    by_assumption: Mapping[str, Array] = field(default_factory=dict)
    assumed: str = ""


class Origin(Protocol):
    """What a study hands over with its p-values. Results keep it as their `description`."""

    @property
    def traits(self) -> Traits:
        """What calibration needs to know of the null rows."""

    @property
    def account(self) -> Account:
        """What a report says."""

    # Results show these to the user as they are.

    @property
    def test(self) -> str:
        """The name of the test."""

    @property
    def margins(self) -> str:
        """The name of the margins."""

    @property
    def resampling(self) -> str:
        """The name of the resampling."""

    @property
    def classes(self) -> Array | None:
        """The classes of y."""


def traits_of(origin: Origin | None) -> Traits:
    """Return the traits of a study's rows, or those of rows that a user supplied."""
    return origin.traits if origin else Traits()


def account_of(origin: Origin | None) -> Account:
    """Return the account of a study, or that of p-values that a user supplied."""
    return origin.account if origin else Account()
