"""Sentences on the p-values and their null rows, from a study's account and what the fit saw."""

import numpy as np

from copulatest._utils.validation import Array
from copulatest._utils.words import listed
from copulatest.nulls.traits import FEWEST_CHECK_ROWS
from copulatest.procedures.calibration.fit import Fit


def null_rows(fit: Fit) -> str:
    """Name the null rows with their number."""
    number = "" if fit.n_rows is None else f"{fit.n_rows:,} "
    source = fit.account.source_of_rows and f" from {fit.account.source_of_rows}"
    sample = f", for a random sample of {fit.n_sampled:,} features" if fit.n_sampled else ""
    return f"{number}rows of null p-values{source}{sample}"


def sources(fit: Fit) -> list[str]:
    """Say how the p-values and the null rows were made."""
    return [
        fit.account.source_of_pvalues,
        f"The calibration read {null_rows(fit)}." if fit.n_rows else "",
    ]


def rests_on(fit: Fit, n_checked: int) -> str:
    """Say what the p-values must satisfy, and how far so many null rows checked that."""
    account = fit.account
    if not account.can_be_checked:
        return f"{account.rests_on}."
    if n_checked < FEWEST_CHECK_ROWS:
        return account.rests_on + account.if_unchecked
    return (
        f"{account.rests_on}. In {n_checked:,} null rows the p-values were not clearly too small."
    )


def methods(fit: Fit, more: str = "") -> str:
    """Give the sentence of a methods section on the test, with any `more` at its end."""
    how = fit.account.tested
    return how and f"We tested {fit.hypotheses.m:,} features {how}{more}."


def counts_by_assumption(fit: Fit, p: Array | None) -> dict[str, int]:
    """Count the discoveries under each assumption about the noise, if `p` are the study's own."""
    under, assumed = fit.account.by_assumption, fit.account.assumed
    if p is None or not under or not np.array_equal(p, under[assumed], equal_nan=True):
        return {}
    return {name: int(fit.reject(own).sum()) for name, own in under.items()}


def under_each_assumption(fit: Fit, p: Array | None) -> str:
    """Say how many discoveries rest on what was assumed of the noise."""
    if not (counts := counts_by_assumption(fit, p)):
        return ""
    # The others borrow this fit's level and weights, which a call of their own would set anew.
    assumed = fit.account.assumed
    each = [
        f"{count:,} with {name} (used here)" if name == assumed else f"about {count:,} with {name}"
        for name, count in reversed(counts.items())
    ]
    return f"By what is assumed of the noise, the discoveries number {listed(each)}."
