"""A table of raw counts: filtered once, and then tested in the way that suits each list."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from copulatest._parallel import Workers
from copulatest._warnings import warn, withheld
from copulatest.counts.choice import Fault, fault_of_log_cpm
from copulatest.counts.filtering import (
    LEAST_TOTAL,
    MIN_COUNT,
    choose_features,
    kept_counts,
    off_outside_the_contrast,
    samples_needed,
)
from copulatest.counts.libraries import Libraries
from copulatest.counts.scaling import PRIOR_COUNT, are_sparse, library_sizes, log_cpm
from copulatest.counts.validation import ask_for_counts
from copulatest.feature_tests import choose_test
from copulatest.feature_tests.log_linear import CountTest
from copulatest.inputs.contrasts import Contrast, read_contrast
from copulatest.inputs.design import Design, make_design
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable
from copulatest.resampling.choices import Choices
from copulatest.resampling.study import Study
from copulatest.subjects.cells import Cells
from copulatest.subjects.designs import NoPairsError

LOG_CPM, COMMON_DEPTH, EITHER = "logcpm", "common-depth", "either"
# The test of counts that asks the same question as each of the linear tests.
_COUNT_TESTS = {
    **dict.fromkeys(["auto", "t", "f", "counts"], "counts"),
    **dict.fromkeys(["correlation", "slope", "counts-trend"], "counts-trend"),
}
_SHRUNK = "; many counts are so low that it understates the fold changes"
_TRUER_EFFECTS = (
    " Since many counts are 0, the effects and their intervals come from a log-linear model at a "
    "common depth."
)
_LOG_CPM_FATE = (
    "turned into log2 counts per million after TMM normalisation (Robinson and Oshlack 2010)"
)


class Counting(NamedTuple):
    """A user's arguments on counts: the `way` to test them, and what to leave out first."""

    way: str
    min_prevalence: float | None
    min_cells: int  # 0 where it does not apply


def read_way(counts: object, test: object) -> str | None:
    """Return the way in which a user wants counts tested, or None if X holds no counts."""
    if not (isinstance(counts, bool | np.bool_) or counts in (LOG_CPM, COMMON_DEPTH)):
        raise ValueError(
            f"counts must be True or False, {LOG_CPM!r} or {COMMON_DEPTH!r}; got {counts=}."
        )
    asks_for_counts = test in ("counts", "counts-trend")
    if (counts == LOG_CPM and asks_for_counts) or (
        counts == COMMON_DEPTH and not _count_test(test)
    ):
        raise ValueError(f"{counts=} cannot be combined with {test=}. Leave one of them out.")
    if asks_for_counts:
        return COMMON_DEPTH
    return counts if isinstance(counts, str) else EITHER if counts else None


class CountTable:
    """The `libraries` among the `given` that are deep enough, and their `kept` features."""

    def __init__(self, libraries: Libraries, counting: Counting) -> None:
        self.given, self.way, self.min_prevalence = libraries, counting.way, counting.min_prevalence
        used = libraries.without_shallow(only_empty=self.way == LOG_CPM)
        self.kept = choose_features(used.features, used.samples.y, MIN_COUNT, self.min_prevalence)
        self.min_cells = counting.min_cells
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

    def study(
        self, y: Variable | None, choices: Choices, workers: Workers
    ) -> tuple[Study, str, str]:
        """Build the study of one list. Say which way it took and why, and give any figure."""
        samples = replace(self.libraries.samples, y=y)
        libraries, contrast = (
            replace(self.libraries, samples=samples),
            read_contrast(choices.contrast, y),
        )
        # The test of counts takes any y, so the test that was asked for must refuse a wrong one.
        kind = choose_test(choices.test, y, contrast)
        if contrast is None:
            kind.check_outcome(y)
        fault = None if self.way == COMMON_DEPTH else self._fault(samples, contrast, choices)
        asked = f"test={choices.test!r}" if self.way == EITHER else f"counts={self.way!r}"
        obstacle, test = f"{asked} was asked for", _count_test(choices.test)
        if refused := choices.order.test_refusal(CountTest):
            obstacle, test = "the test of counts cannot take time", None
        if test and (self.way == COMMON_DEPTH or (self.way == EITHER and fault)):
            try:
                study = self._at_common_depth(libraries, replace(choices, test=test), workers)
            except NoPairsError as error:
                if choices.test == test:  # asked for by name, so log-CPM cannot stand in
                    raise
                obstacle, fault = error.reason, fault or self._fault(samples, contrast, choices)
            else:
                reason, figure = fault or ("that was asked for", "")
                return study, f"The counts were tested at a common depth, because {reason}", figure

        choices = choices.with_slope(y) if choices.min_effect else choices
        off = off_outside_the_contrast(self.counts, y, contrast)
        values = np.where(off, np.nan, self.log_cpm) if off.any() else self.log_cpm
        study = Study(
            libraries.features.transformed(values, self.kept), samples, choices, workers, libraries
        )
        if fault:
            warn(
                "unequal depth",
                f"Log-CPM can give false discoveries or miss real ones here, because {fault}. It "
                f"was used all the same, since {obstacle}. With counts=True and the default test, "
                "a contrast of two classes is tested at a common depth instead.",
            )
        elif self.way == COMMON_DEPTH:
            warn("unequal depth", f"Log-CPM was used instead of a common depth, since {obstacle}.")
        else:
            obstacle = "the samples' depths do no harm to it"
        understates = y and study.test.has_sized_effects and are_sparse(self.counts)
        shrunk = _SHRUNK if understates else ""
        if understates and not refused:
            test = "counts-trend" if study.gives_slopes else "counts"
            with suppress(NoPairsError), withheld():  # its doubts concern unused p-values
                plain = replace(choices, test=test, min_effect=0)
                study.take_effects(self._at_common_depth(libraries, plain, workers))
                shrunk = ""
        return study, f"Log-CPM was used, because {obstacle}{shrunk}", ""

    def account(self, study: Study, *, with_numbers: bool) -> str:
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
        fate = "kept" if study.test.takes_counts else _LOG_CPM_FATE
        effects = _TRUER_EFFECTS if study.effects_from else ""
        return f"{opening} {number}features {which} were {fate}.{effects}"

    def _at_common_depth(self, libraries: Libraries, choices: Choices, workers: Workers) -> Study:
        features = libraries.features.transformed(self.counts, self.kept)
        return Study(features, libraries.samples, choices, workers, libraries)

    def _fault(self, samples: Samples, contrast: Contrast | None, choices: Choices) -> Fault | None:
        if (design := _plainest_design(samples, contrast, choices)) is None:
            return None
        counts, logs = (
            self.libraries.features.transformed(each, self.kept).read_some()
            for each in (self.counts, self.log_cpm)
        )
        return fault_of_log_cpm(design, self.counts.sum(axis=1), self.sizes, counts, logs)


def _count_test(test: object) -> str | None:
    return _COUNT_TESTS.get(test) if isinstance(test, str) else None


def _plainest_design(
    samples: Samples, contrast: Contrast | None, choices: Choices
) -> Design | None:
    """Return a design in which to judge the depths, with any subjects as groups if possible."""
    if (y := samples.y) is None or len(y.levels) < 2:
        return None
    continuous = contrast is None and choose_test(choices.test, y, None).reads_numbers(y)
    within = samples.subjects and len(Cells.of(samples.subjects, y)) > len(samples.subjects.levels)
    groups = samples.subjects if within else samples.groups
    for covariates, blocks in ((samples.covariates, groups), ((), None)):
        with suppress(ValueError):  # the study itself says what is wrong with the design
            return make_design(
                y, continuous and y.numbers is not None, covariates, blocks, contrast
            )
    return None
