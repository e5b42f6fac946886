"""The plan of a list of raw counts: log counts per million, or the test at a common depth."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from copulatest._utils.warnings import warn, withheld
from copulatest.inputs.contrasts import Contrast, read_contrast
from copulatest.inputs.design import Design, make_design
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable
from copulatest.studies.counts.choice import Fault, fault_of_log_cpm
from copulatest.studies.counts.filtering import off_outside_the_contrast
from copulatest.studies.counts.scaling import are_sparse
from copulatest.studies.counts.table import CountTable
from copulatest.studies.feature_tests import choose_test
from copulatest.studies.feature_tests.log_linear import CountTest
from copulatest.studies.planning.choices import COMMON_DEPTH, EITHER, Choices, count_test
from copulatest.studies.planning.plan import Plan, make_plan
from copulatest.studies.subjects.cells import Cells
from copulatest.studies.subjects.designs import NoPairsError

_SHRUNK = "; many counts are so low that it understates the fold changes"


def plan_counts(table: CountTable, y: Variable | None, choices: Choices) -> Plan:
    """Take the common depth where that is asked for or log-CPM has a fault, if it can be done."""
    samples, way = replace(table.libraries.samples, y=y), choices.counts
    libraries = replace(table.libraries, samples=samples)
    contrast = read_contrast(choices.contrast, y)
    # The test of counts takes any y, so the test that was asked for must refuse a wrong one.
    kind = choose_test(choices.test, y, contrast)
    if contrast is None:
        kind.check_outcome(y)

    def find_fault() -> Fault | None:
        continuous = contrast is None and kind.reads_numbers(y)
        if (design := _plainest_design(samples, contrast, continuous)) is None:
            return None
        counts, logs = (table.features(each).read_some() for each in (table.counts, table.log_cpm))
        return fault_of_log_cpm(design, table.counts.sum(axis=1), table.sizes, counts, logs)

    def at_common_depth(choices: Choices) -> Plan:
        return make_plan(table.features(table.counts), samples, choices, libraries)

    fault = None if way == COMMON_DEPTH else find_fault()
    asked = f"test={choices.test!r}" if way == EITHER else f"counts={way!r}"
    obstacle, test = f"{asked} was asked for", count_test(choices.test)
    if refused := choices.order.test_refusal(CountTest):
        obstacle, test = "the test of counts cannot take time", None
    if test and (way == COMMON_DEPTH or (way == EITHER and fault)):
        try:
            plan = at_common_depth(replace(choices, test=test))
        except NoPairsError as error:
            if choices.test == test:  # asked for by name, so log-CPM cannot stand in
                raise
            obstacle, fault = error.reason, fault or find_fault()
        else:
            reason, figure = fault or ("that was asked for", "")
            way = f"The counts were tested at a common depth, because {reason}"
            return replace(plan, way=way, figure=figure)

    off = off_outside_the_contrast(table.counts, y, contrast)
    values = np.where(off, np.nan, table.log_cpm) if off.any() else table.log_cpm
    plan = make_plan(table.features(values), samples, choices, libraries)
    if fault:
        warn(
            "unequal depth",
            f"Log-CPM can give false discoveries or miss real ones here, because {fault}. It "
            f"was used all the same, since {obstacle}. With counts=True and the default test, "
            "a contrast of two classes is tested at a common depth instead.",
        )
    elif way == COMMON_DEPTH:
        warn("unequal depth", f"Log-CPM was used instead of a common depth, since {obstacle}.")
    else:
        obstacle = "the samples' depths do no harm to it"
    understates, effects_from = y and plan.test.has_sized_effects and are_sparse(table.counts), None
    if understates and not refused:
        test = "counts-trend" if plan.gives_slopes else "counts"
        with suppress(NoPairsError), withheld():  # its doubts concern unused p-values
            effects_from = at_common_depth(replace(choices, test=test, min_effect=0))
    shrunk = _SHRUNK if understates and not effects_from else ""
    way = f"Log-CPM was used, because {obstacle}{shrunk}"
    return replace(plan, way=way, effects_from=effects_from)


def _plainest_design(
    samples: Samples, contrast: Contrast | None, continuous: bool
) -> Design | None:
    """Return a design in which to judge the depths, with any subjects as groups if possible."""
    if (y := samples.y) is None or len(y.levels) < 2:
        return None
    within = samples.subjects and len(Cells.of(samples.subjects, y)) > len(samples.subjects.levels)
    groups = samples.subjects if within else samples.groups
    for covariates, blocks in ((samples.covariates, groups), ((), None)):
        with suppress(ValueError):  # the study itself says what is wrong with the design
            return make_design(
                y, continuous and y.numbers is not None, covariates, blocks, contrast
            )
    return None
