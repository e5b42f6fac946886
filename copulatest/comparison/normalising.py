"""Raw counts on their way to the selectors: summed for each subject, filtered and scaled."""

from dataclasses import dataclass, replace

import numpy as np

from copulatest._validation import Array
from copulatest.inputs.containers import Matrix, header_of
from copulatest.inputs.counts import check_counts, sum_rows
from copulatest.inputs.features import Features
from copulatest.inputs.pvalues import Hypotheses
from copulatest.inputs.samples import Samples
from copulatest.inputs.variables import Variable
from copulatest.preprocessing import LogCPM
from copulatest.subjects.cells import Cells


@dataclass(frozen=True)
class Prepared:
    """What the selectors get: the `kept` features, and sentences on how they came about."""

    X: Matrix
    samples: Samples
    kept: Array
    account: str = ""


def normalise(X: Matrix, features: Features, samples: Samples) -> Prepared:
    """Apply `LogCPM`, to the sums of each subject's samples if there are subjects."""
    import pandas as pd

    m, summed, rows = features.shape[1], "The", features.sample_labels
    columns = Hypotheses.of(np.ones(m, bool), header_of(X)).index()
    columns = pd.RangeIndex(m) if columns is None else columns
    if subjects := samples.subjects:
        check_counts(features)
        cells = Cells.of(subjects, samples.y)
        summed = "Counts were summed for each subject and class, and the"
        rows = pd.Index(np.fromiter(subjects.labels, object)[cells.subjects], tupleize_cols=False)
        X, samples = pd.DataFrame(sum_rows(features, cells.codes), rows), _of_cells(samples, cells)
    scaler = LogCPM().set_output(transform="default")
    values = scaler.fit_transform(X, samples.y)
    if not (kept := scaler.support_).any():
        raise ValueError(
            "No feature has enough counts to be tested. counts=True needs the raw counts; of an "
            "AnnData, name their layer."
        )
    account = (
        f"{summed} {kept.sum():,} of {m:,} features with enough counts were turned into log2 "
        "counts per million after TMM normalisation (Robinson and Oshlack 2010)."
    )
    return Prepared(pd.DataFrame(values, rows, columns[kept], copy=False), samples, kept, account)


def _of_cells(samples: Samples, cells: Cells) -> Samples:
    """Return each cell's variables, with the mean of a covariate that varies in it."""
    cells.check_groups(samples.groups)
    taken = samples.take(cells.first)
    covariates: list[Variable] = []
    for whole, own in zip(samples.covariates, taken.covariates, strict=True):
        constant = cells.is_constant(whole)
        covariates += [own] if constant else cells.summarise_covariate(whole, lambda means: means)
    return replace(taken, covariates=covariates)
