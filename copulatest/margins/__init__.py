"""Margins: the ways from a test's statistic to a p-value, and their registry."""

from copulatest._validation import check_option
from copulatest.marginal_tests import TESTS
from copulatest.marginal_tests.base import MarginalTest
from copulatest.margins.moderated import ModeratedMargins
from copulatest.margins.parametric import Margins
from copulatest.margins.permutation import PermutationMargins

MARGINS: dict[str, type[Margins]] = {
    kind.name: kind for kind in (Margins, PermutationMargins, ModeratedMargins)
}


def make_margins(margins: str, test: MarginalTest, *, many_assignments: bool) -> Margins:
    """Return the margins that a user asks for, or say why they do not apply.

    "auto" reads the design alone. Permutation p-values are small enough with `many_assignments`.
    """
    if check_option(margins, "margins", ["auto", *MARGINS]) == "auto":
        liked: list[type[Margins]] = [ModeratedMargins, Margins]
        if many_assignments:
            liked.insert(0, PermutationMargins)
        return next(kind for kind in liked if not kind.refusal(test))(test)
    kind = MARGINS[margins]
    if reason := kind.refusal(test):
        tests = ", ".join(repr(name) for name, each in TESTS.items() if margins in each.margins)
        others = " or ".join(repr(name) for name, each in MARGINS.items() if not each.refusal(test))
        raise ValueError(
            f"margins={margins!r} cannot be used here: {reason}. They are for the tests {tests}. "
            f"This design takes margins={others}."
        )
    return kind(test)
