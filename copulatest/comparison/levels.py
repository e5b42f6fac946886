"""The levels of `by`, such as cell types. Each is prepared as if it were the whole table."""

from dataclasses import dataclass, replace

import numpy as np

from copulatest._utils.blas import ONE_BLAS_THREAD
from copulatest._utils.parallel import Workers
from copulatest._utils.validation import Array, check_count
from copulatest._utils.warnings import CopulaTestWarning, repeat, warn, withheld
from copulatest.comparison.contrast_names import REGRESSION, TREND, name_of_whole, pool_the_rest
from copulatest.comparison.lists import FeatureList, Skipped
from copulatest.comparison.units import UnitTable, describe_units
from copulatest.inputs.features import Features
from copulatest.inputs.samples import Samples
from copulatest.inputs.times import is_dated, is_trend
from copulatest.inputs.variables import Variable
from copulatest.selection import SelectCopulaFdr
from copulatest.studies.counts.libraries import Libraries, cells_in_units
from copulatest.studies.counts.table import CountTable
from copulatest.studies.feature_tests.log_linear import CountTest
from copulatest.studies.planning.choices import LOG_CPM, Choices
from copulatest.studies.planning.counts import plan_counts
from copulatest.studies.planning.plan import Plan, make_plan
from copulatest.studies.study import Study
from copulatest.studies.subjects.cells import Cells

_USUAL_CELLS = 10
_MANY_LEFT_OUT = 1 / 4  # of the units


@dataclass(frozen=True, eq=False)
class Level:
    """The samples that have one `label` of `by`. Without `by` there is one, whose label is None.

    Any `counts` are summed, filtered and scaled once for all contrasts. `doubts` are the warnings
    of that. Row i of the level belongs to the unit `unit_codes[i]`.
    """

    label: object
    features: Features
    samples: Samples
    units: UnitTable
    unit_codes: Array
    counts: CountTable | None
    doubts: list[CopulaTestWarning]
    skipped: Skipped | None

    def build_list(
        self, name: str, choices: Choices, selector: SelectCopulaFdr, workers: Workers
    ) -> tuple[FeatureList, Study] | Skipped:
        """Plan and observe one contrast. Its `selector` is yet to be fitted.

        Warnings are not given, but noted in the list.
        """
        samples = self.counts.libraries.samples if self.counts else self.samples
        if choices.contrast is None and samples.y and len(samples.y.levels) > 1:
            name = name_of_whole(samples.y, choices.test)  # this level may lack some classes
            if name == TREND and _is_an_index(samples.y, samples.time, self.features):
                name = f"{REGRESSION} {samples.y.name or 'y'}"
        if self.skipped:
            return self.skipped._replace(contrast=name, doubts=self.doubts)
        with withheld() as doubts:
            repeat(self.doubts)
            try:
                contrast, y = pool_the_rest(choices.contrast, samples.y)
                choices = replace(choices, contrast=contrast)
                if self.counts:
                    study = Study(plan_counts(self.counts, y, choices), workers)
                else:
                    study = Study(make_plan(self.features, replace(samples, y=y), choices), workers)
            except ValueError as error:
                return Skipped(self.label, name, error, doubts)
        everything = np.ones(self.features.shape[1], dtype=bool)
        found = FeatureList(self.label, name, selector, everything, doubts, study.plan.switched)
        return self._with_plan(found, study.plan), study

    def _with_plan(self, found: FeatureList, plan: Plan) -> FeatureList:
        """Note which units were tested and how, for the report and for pictures of features."""
        rows, counts = plan.tested_rows, self.counts
        found = replace(found, on_numbers=plan.test.design.continuous or plan.gives_slopes)
        if not counts:
            return replace(found, tested_units=np.unique(self.unit_codes[rows]))
        sizes, mean_size = counts.sizes[rows], counts.sizes.mean()
        if isinstance(plan.test, CountTest):
            sizes, mean_size = plan.test.counts.sizes, plan.test.counts.sizes.mean()
        return replace(
            found,
            kept=counts.kept,
            preparation=counts.account(
                as_log_cpm=not plan.test.takes_counts,
                other_effects=bool(plan.effects_from),
                with_numbers=self.label is None,
            ),
            way=plan.way,
            figure=plan.figure,
            tested_units=counts.libraries.places[rows],
            sizes=sizes,
            mean_size=mean_size,
        )


def _is_an_index(y: Variable, time: Variable | None, features: Features) -> bool:
    """Return whether the numeric y of a time series or a field is something other than time."""
    if time:
        return not is_trend(y.codes[np.argsort(time.codes)])
    return features.is_physical and not is_dated(y)


def least_cells(asked: int | None, samples: Samples, by: Variable | None, *, counts: bool) -> int:
    """Return the fewest cells that a unit needs, or 0 if the table tells of no cells."""
    least = _USUAL_CELLS if asked is None else check_count(asked, "min_cells", minimum=0)
    if samples.n_cells is not None:
        return least
    if not (counts and by and samples.subjects):
        reason = "it needs counts=True with n_cells, or with both by and subjects"
    elif _cells_in_levels(samples.subjects, samples.y, by).sizes.max() == 1:
        reason = "every row is a sum already. Say with n_cells how many cells each one sums"
    else:
        return least
    if asked:
        warn("min_cells", f"min_cells={asked} leaves nothing out, because {reason}.")
    return 0


def make_levels(
    features: Features,
    samples: Samples,
    by: Variable | None,
    choices: Choices,
    workers: Workers,
) -> list[Level]:
    """Split the table by the levels of `by`, and prepare each."""
    if by is None:
        with ONE_BLAS_THREAD.held():
            return [_prepare(None, features, samples, np.arange(samples.n), samples.n, choices)]
    sums = None
    if choices.counts and samples.subjects:  # one pass over the cells sums them for all levels
        cells = _cells_in_levels(samples.subjects, samples.y, by)
        sums, owners = cells.add_up(features), by.codes[cells.first]
        features = features.summarised(sums[:0], np.empty(0))  # only the names are still needed

    def prepare(code: int) -> Level:
        rows = np.flatnonzero(by.codes == code)
        own, own_sums = (
            (features.take(rows), None) if sums is None else (features, sums[owners == code])
        )
        return _prepare(
            by.labels[code], own, samples.take(rows), rows, samples.n, choices, own_sums
        )

    return workers.here().each(prepare, range(len(by.levels)))


def _prepare(
    label: object,
    features: Features,
    samples: Samples,
    rows: Array,
    n_rows: int,
    choices: Choices,
    sums: Array | None = None,
) -> Level:
    """Prepare the level that has these `rows` among the `n_rows` of X."""
    counts, skipped = None, None
    cells = Cells.of(samples.subjects, samples.y) if samples.subjects else None
    codes = np.arange(samples.n) if cells is None else cells.codes
    with withheld() as doubts:
        try:
            if choices.counts:
                libraries = _libraries(features, samples, codes, sums, choices.min_cells)
                keep_shallow = choices.counts == LOG_CPM
                counts = CountTable(libraries, choices.min_prevalence, keep_shallow=keep_shallow)
        except ValueError as error:
            skipped = Skipped(label, "", error)
        units = describe_units(features, samples, cells, rows, n_rows, counts, sums, choices)
    return Level(label, features, samples, units, codes, counts, doubts, skipped)


def _cells_in_levels(subjects: Variable, y: Variable | None, by: Variable) -> Cells:
    within = by.codes if y is None else by.codes * len(y.levels) + y.codes
    return Cells.of(subjects, replace(by, codes=within))


def _libraries(
    features: Features, samples: Samples, units: Array, sums: Array | None, least: int
) -> Libraries:
    """Return the libraries that have at least so many cells."""
    enough = cells_in_units(samples) >= least
    if enough.all():
        return Libraries.of(features, samples, sums)
    rows = np.flatnonzero(enough[units])
    kept = samples.take(rows)
    noun = "sums of a subject and class" if samples.subjects else "samples"
    remedy = "Lower it, or pass min_cells=0 to keep all"
    if samples.n_cells is None:
        remedy = "It takes each row for one cell. If the rows are replicates, pass min_cells=0"
    lost_a_side = kept.y and samples.y and len(kept.y.levels) < min(len(samples.y.levels), 2)
    if enough.sum() < 3 or lost_a_side:
        raise ValueError(
            f"Only {enough.sum()} of the {len(enough)} {noun} have the min_cells={least} cells, "
            f"and they are too few to compare. {remedy}."
        )
    if np.mean(~enough) >= _MANY_LEFT_OUT:
        warn(
            "min_cells",
            f"min_cells={least} leaves out {np.sum(~enough)} of {len(enough)} {noun}. {remedy}.",
        )
    if sums is None:
        libraries = Libraries.of(features.take(rows), kept)
    else:
        libraries = Libraries.of(features, kept, sums[enough])
    return replace(libraries, places=np.flatnonzero(enough))
