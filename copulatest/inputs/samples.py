"""What is known of each sample, apart from its features."""

from collections.abc import Sequence, Sized
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from copulatest._utils.containers import Matrix, row_labels
from copulatest._utils.validation import Array
from copulatest._utils.words import list_some
from copulatest.inputs.dates import as_dates, doubt_dates_as_numbers
from copulatest.inputs.doubts import doubt_classes, doubt_covariate, doubt_spelling, doubt_text
from copulatest.inputs.features import Features
from copulatest.inputs.outcome import read_outcome
from copulatest.inputs.times import read_time
from copulatest.inputs.variables import Variable, read_covariates, read_variable

_MOST_STRAY_ROWS = 5  # featureCounts writes five columns before the samples
_NO_SAMPLES = {"chr", "start", "end", "strand", "length", "total", "sum", "nan", ""}


@dataclass(frozen=True)
class Samples:
    """The variables of `n` samples, checked. Samples that are sums may have `n_cells` each."""

    n: int
    y: Variable | None = None
    covariates: Sequence[Variable] = ()
    groups: Variable | None = None
    subjects: Variable | None = None
    n_cells: Array | None = None
    time: Variable | None = None

    @classmethod
    def read(
        cls,
        features: Features,
        y: ArrayLike | None,
        covariates: Matrix | None,
        groups: ArrayLike | None,
        subjects: ArrayLike | None,
        n_cells: ArrayLike | None = None,
        time: ArrayLike | None = None,
    ) -> Self:
        """Check a user's arguments against the shape of X."""
        n, m = features.shape
        n_labels = n
        if isinstance(y, Sized) and getattr(y, "ndim", None) != 0:
            n_labels = np.shape(y)[0] if sparse.issparse(y) else len(y)
        if n_labels == m != n:
            raise ValueError(
                f"X has {n} samples, but y has {m}, as many as X has columns. X must have a row "
                "for each sample and a column for each feature: pass its transpose, X.T."
            )
        if 0 < n - n_labels <= _MOST_STRAY_ROWS:
            raise ValueError(_stray_rows(features, y, n_labels))
        if n < 2:
            raise ValueError(f"X needs at least 2 samples, got {n} sample.")
        outcome = None if y is None else read_outcome(y, n)
        adjusted = read_covariates(covariates, n)
        times = None if time is None else read_time(time, n)

        def dated(variable: Variable) -> Variable:
            """Text dates are classes, unless each row has its own, or they are the times."""
            dates = variable if variable.declared else as_dates(variable)
            if variable.declared and times and len(variable.levels) == n:  # no test of classes
                dates = as_dates(variable.undeclared())
            is_time = times and np.array_equal(dates.codes, times.codes)
            return dates if is_time or len(dates.levels) == n else variable

        return cls(
            n,
            outcome and dated(outcome),
            list(map(dated, adjusted)),
            None if groups is None else read_variable(groups, "groups", n),
            None if subjects is None else read_variable(subjects, "subjects", n),
            None if n_cells is None else _read_cells(n_cells, n),
            times,
        )

    def take(self, rows: Array) -> Self:
        """Return the variables of some samples."""
        y, groups, subjects, time = (
            each and each.take(rows) for each in (self.y, self.groups, self.subjects, self.time)
        )
        covariates = [each.take(rows) for each in self.covariates]
        n_cells = None if self.n_cells is None else self.n_cells[rows]
        return type(self)(len(rows), y, covariates, groups, subjects, n_cells, time)

    def with_classes(self) -> Self:
        """Return the same variables with a y of numbers read as classes, as a contrast needs."""
        if self.y is None or self.y.numbers is None:
            return self
        return replace(self, y=replace(self.y, numbers=None, declared=True))

    def doubt(self, *, continuous: bool) -> None:
        """Warn of likely slips. That comes before any error, which they may explain."""
        factors = (self.y.factors or [self.y]) if self.y else []
        for factor in factors:
            doubt_text(factor)
            if not continuous:
                doubt_classes(factor, "class")
        for variable in filter(None, [self.time, self.y if continuous else None, *self.covariates]):
            doubt_dates_as_numbers(variable)
        for covariate in self.covariates:
            doubt_covariate(covariate)
        if self.groups:
            doubt_classes(self.groups, "group")
        if self.subjects:
            doubt_spelling(self.subjects, "subject")


def rows_with_values(features: Features, samples: Samples) -> Array | None:
    """Return the rows to keep if some time steps are NaN throughout, as after xarray's `where`."""
    if samples.time is None or features.is_sparse:
        return None
    rows = np.flatnonzero(features.survey.has_values)
    return rows if 1 < len(rows) < samples.n else None


def _read_cells(n_cells: ArrayLike, n: int) -> Array:
    variable = read_variable(n_cells, "n_cells", n)
    if variable.levels.dtype.kind not in "iuf" or np.any(variable.levels % 1 != 0):
        odd = next((x for x in variable.labels if not isinstance(x, float) or x % 1), None)
        raise ValueError(f"n_cells must hold whole numbers, but it holds {odd!r}.")
    if variable.levels.min() < 0:
        raise ValueError(f"n_cells cannot be negative, but it holds {variable.levels.min():g}.")
    return variable.levels.astype(int)[variable.codes]


def _stray_rows(features: Features, y: object, n_labels: int) -> str:
    """Say that X has a few rows more than y, and name those that seem to be no samples."""
    rows = [] if features.sample_labels is None else list(features.sample_labels)
    known = set(() if (index := row_labels(y)) is None else index)
    strays = [row for row in rows if row not in known]
    if len(strays) != features.shape[0] - n_labels:
        strays = [row for row in rows if str(row).strip().lower() in _NO_SAMPLES]
    remedy = "Drop any row of X that is no sample, such as a total or the Length of featureCounts."
    if strays:
        remedy = f"These rows seem to be no samples: {list_some(strays, 5)}. Drop them from X."
    return f"X has {features.shape[0]} samples, but y has {n_labels}. {remedy}"
