"""A table of raw counts: filtered and scaled once, for all the lists that test it."""

import math

from copulatest._utils.validation import Array
from copulatest.inputs.features import Features
from copulatest.studies.counts.filtering import (
    LEAST_TOTAL,
    MIN_COUNT,
    choose_features,
    kept_counts,
    samples_needed,
)
from copulatest.studies.counts.libraries import Libraries
from copulatest.studies.counts.scaling import PRIOR_COUNT, library_sizes, log_cpm
from copulatest.studies.counts.validation import ask_for_counts

_TRUER_EFFECTS = (
    " Since many counts are 0, the effects and their intervals come from a log-linear model at a "
    "common depth."
)
_LOG_CPM_FATE = (
    "turned into log2 counts per million after TMM normalisation (Robinson and Oshlack 2010)"
)


class CountTable:
    """The `libraries` among the `given` that are deep enough, and their `kept` features."""

    def __init__(
        self, libraries: Libraries, min_prevalence: float | None, *, keep_shallow: bool
    ) -> None:
        self.given, self.min_prevalence = libraries, min_prevalence
        used = libraries.without_shallow(only_empty=keep_shallow)
        self.kept = choose_features(used.features, used.samples.y, MIN_COUNT, self.min_prevalence)
        self._needed = samples_needed(used.samples.y, used.samples.n)
        if not self.kept.any():
            raise ValueError(
                f"No feature has enough counts to be tested. {ask_for_counts(used.features)}"
            )
        counts = kept_counts(used.features, self.kept)
        empty = counts.sum(axis=1) == 0
        self.libraries = used.without(empty, "have no counts in the features that are kept")
        self.counts = counts[~empty] if empty.any() else counts
        self.sizes = library_sizes(self.counts)
        self.log_cpm = log_cpm(self.counts, self.sizes, self.sizes.mean(), PRIOR_COUNT)

    def features(self, values: Array) -> Features:
        """Return the counts or the log-CPM with the names of their features and libraries."""
        return self.libraries.features.transformed(values, self.kept)

    def account(self, *, as_log_cpm: bool, other_effects: bool, with_numbers: bool) -> str:
        """Say what became of the counts before a study tested them."""
        summed = self.libraries.samples.subjects is not None
        opening = "Counts were summed for each subject and class, and the" if summed else "The"
        number = f"{self.kept.sum():,} of {len(self.kept):,} " if with_numbers else ""
        noun = "sums" if summed else "samples"
        where = f"as many {noun} as edgeR's filter asks for"
        if with_numbers:
            where = f"{math.ceil(self._needed)} {noun}"
        which = (
            f"with at least {MIN_COUNT} counts at the median depth in {where}, and "
            f"{LEAST_TOTAL} counts in all,"
        )
        if self.min_prevalence:
            which = f"that are present in {100 * self.min_prevalence:g} % of the samples"
        fate = _LOG_CPM_FATE if as_log_cpm else "kept"
        effects = _TRUER_EFFECTS if other_effects else ""
        return f"{opening} {number}features {which} were {fate}.{effects}"
