"""Where a procedure gets its hypotheses and its null rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from copulatest._utils.parallel import Workers
from copulatest._utils.warnings import warn
from copulatest.nulls.batches import KeptRows, NullRows, StoredRows
from copulatest.nulls.hypotheses import Hypotheses, usable_null
from copulatest.nulls.result import PValues, ResampledPValues, null_of, observed_of
from copulatest.nulls.scanner import Scanner
from copulatest.studies.description import Description
from copulatest.studies.resampling import RESAMPLINGS
from copulatest.studies.resampling.base import Resampling
from copulatest.studies.resampling.rows import StandInRows

_TABLE_ERROR = 2e-3  # our null p-values come from a table, and observed ones are exact
PERMUTED_BAR, BY_CLASS_BAR = "Checking for skewness", "Checking for unequal spread"
_UNCHECKED = (
    "Too few samples to resample, so nothing could be checked and dependence is not used. The "
    "result rests on the noise being normal."
)


class Nulls(NamedTuple):
    """The null rows and, if these are rotations, permuted ones that check the margins.

    `by_class` makes rows in which the classes keep unequal variances, where the test needs them.
    """

    rows: NullRows
    permuted: NullRows | None = None
    by_class: Callable[[], NullRows | None] = lambda: None

    def further(self, workers: Workers) -> list[tuple[Scanner, bool]]:
        """Return a scanner for each kind of further rows, and whether they are `by_class`."""
        kinds = (self.permuted, PERMUTED_BAR, False), (self.by_class(), BY_CLASS_BAR, True)
        return [(Scanner(rows, workers, text), by_class) for rows, text, by_class in kinds if rows]


@dataclass(frozen=True)
class NullSource:
    """Hypotheses whose null rows are made only when a procedure asks for them.

    `warnings` are those that were given before the fit, when the p-values were made. A
    procedure that needs only the dependence may ask for rows `to_sample`, in place of the `nulls`.
    """

    hypotheses: Hypotheses
    nulls: Callable[[], Nulls]
    workers: Workers = field(default_factory=Workers)
    description: Description | None = None
    warnings: tuple[str, ...] = ()
    to_sample: Callable[[], StandInRows | None] = field(default=lambda: None)

    @classmethod
    def of_pvalues(cls, P: PValues, *, needs_rows: bool) -> Self:
        """Read a user's null p-values; unless it `needs_rows`, any p-values show the hypotheses."""
        if (
            isinstance(P, ResampledPValues)
            and P.description
            and not P.description.rows_are_evidence
        ):
            hypotheses = Hypotheses.of_pvalues(P.observed)
            return cls(hypotheses, _no_evidence, Workers(), P.description, P.warnings)
        if needs_rows:
            null = usable_null(null_of(P), min_columns=0)
            hypotheses = Hypotheses.of(null.testable, null_of(P))
        else:
            hypotheses = Hypotheses.of_pvalues(observed_of(P))
        if not isinstance(P, ResampledPValues):
            return cls(hypotheses, lambda: Nulls(StoredRows(*null)))
        permuted, by_class = (
            None if each is None else StoredRows(each) for each in (P.permuted, P.by_class)
        )
        return cls(
            hypotheses,
            lambda: Nulls(StoredRows(*null), permuted, lambda: by_class),
            Workers(),
            P.description,
            P.warnings,
        )

    @classmethod
    def of_study(cls, resampling: Resampling, rng: np.random.Generator) -> Self:
        """Stream the null rows of a study."""
        study = resampling.study

        def nulls() -> Nulls:
            if not study.margins.rows_are_evidence:
                return _no_evidence()
            made = resampling.rows(rng)
            if made.shape[0] < 2:
                warn("unchecked", _UNCHECKED)
            by_class = partial(resampling.by_class_beside, made)
            permuted = resampling.permuted_beside(made)
            return Nulls(KeptRows(made), permuted and KeptRows(permuted), by_class)

        def to_sample() -> StandInRows | None:
            return resampling.to_sample(rng) if study.margins.rows_are_evidence else None

        description = study.describe(resampling.name)
        return cls(study.hypotheses, nulls, study.workers, description, to_sample=to_sample)

    @property
    def tie_margin(self) -> float:
        """How far below tied null p-values an observed one may lie, and still be tied with them."""
        return _TABLE_ERROR if self.description else 0.0

    def n_checked(self, nulls: Nulls) -> int:
        """Return how many of the rows can show skewness. A user's own rows are taken to."""
        checked: NullRows | None = nulls.rows
        if self.description:
            kind = RESAMPLINGS.get(self.description.resampling)
            checked = nulls.rows if kind and kind.shows_skewness else nulls.permuted
        return checked.shape[0] if checked else 0


def _no_evidence() -> Nulls:
    warn("unchecked", _UNCHECKED)
    return Nulls(StoredRows(np.empty((0, 0))))
