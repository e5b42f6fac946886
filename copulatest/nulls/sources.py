"""What a procedure is fitted on: hypotheses, and null rows that are made when it asks for them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from copulatest._utils.parallel import Workers
from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn
from copulatest.nulls.batches import NullRows, StoredRows
from copulatest.nulls.degenerate import degeneracy
from copulatest.nulls.hypotheses import Hypotheses, usable_null
from copulatest.nulls.origin import Origin, traits_of
from copulatest.nulls.result import PValues, ResampledPValues, null_of, observed_of
from copulatest.nulls.scanner import Scanner

PERMUTED_BAR, BY_CLASS_BAR = "Checking for skewness", "Checking for unequal spread"


class Nulls(NamedTuple):
    """The null rows, and further ones that show faults of the p-values which those would hide.

    `permuted` rows stand beside rotated ones. `by_class` makes rows in which the classes keep
    unequal variances, where the test needs them.
    """

    rows: NullRows
    permuted: NullRows | None = None
    by_class: Callable[[], NullRows | None] = lambda: None

    @property
    def n_checked(self) -> int:
        """How many of the rows can show skewness."""
        checked = self.rows if self.rows.traits.show_skewness else self.permuted
        return checked.shape[0] if checked and not self.rows.traits.are_degenerate else 0

    def further(self, workers: Workers) -> list[Scanner]:
        """Return a scanner for each kind of further rows."""
        scanners, traits = [], self.rows.traits
        if self.permuted:
            scanners.append(Scanner(self.permuted.having(traits), workers, PERMUTED_BAR))
        if rows := self.by_class():
            rows = rows.having(replace(traits, by_class=True))
            scanners.append(Scanner(rows, workers, BY_CLASS_BAR))
        return scanners


class RowsToSample(Protocol):
    """Null rows of so many hypotheses that a sample shows their dependence well enough."""

    def sample(self) -> Array:
        """Return the places of that sample among the testable hypotheses."""

    def rows(self, columns: Array | None = None) -> NullRows:
        """Return the rows of some hypotheses, or of all."""


@dataclass(frozen=True)
class NullSource:
    """Hypotheses whose null rows are made only when a procedure asks for them.

    `warnings` are those that were given before the fit, when the p-values were made. A
    procedure that needs only the dependence may ask for rows `to_sample`, in place of the `nulls`.
    """

    hypotheses: Hypotheses
    make_nulls: Callable[[], Nulls]
    workers: Workers = field(default_factory=Workers)
    description: Origin | None = None
    warnings: tuple[str, ...] = ()
    to_sample: Callable[[], RowsToSample | None] = field(default=lambda: None)
    observed: Array | None = None  # the p-values, which rows that keep effects are judged beside

    @classmethod
    def of_pvalues(cls, P: PValues, *, needs_rows: bool) -> Self:
        """Read a user's null p-values; unless it `needs_rows`, any p-values show the hypotheses."""
        result = P if isinstance(P, ResampledPValues) else None
        if needs_rows and traits_of(result.description if result else None).are_evidence:
            null = usable_null(null_of(P), min_columns=0)
            hypotheses = Hypotheses.of(null.testable, null_of(P))
        else:
            hypotheses = Hypotheses.of_pvalues(observed_of(P))
        if result is None:
            return cls(hypotheses, lambda: Nulls(StoredRows(*null)))
        permuted, by_class = (
            None if each is None else StoredRows(each)
            for each in (result.permuted, result.by_class)
        )
        return cls(
            hypotheses,
            lambda: Nulls(StoredRows(*null), permuted, lambda: by_class),
            description=result.description,
            warnings=result.warnings,
            observed=np.asarray(result.observed),
        )

    def nulls(self) -> Nulls:
        """Make the rows, with their traits. Rows that would be no evidence are not made."""
        traits = traits_of(self.description)
        nulls = self.make_nulls() if traits.are_evidence else Nulls(StoredRows(np.empty((0, 0))))
        if nulls.rows.shape[0] < 2:
            warn(
                "unchecked",
                "Too few samples to resample, so nothing could be checked and dependence is not "
                "used. The result rests on the noise being normal.",
            )
        elif self.description is None and (fault := degeneracy(nulls.rows.batch(0))):
            warn(
                "degenerate rows",
                f"The null rows are degenerate: {fault}, so they check nothing. Make them by "
                "running your test on the data as they are, with y permuted.",
            )
            traits = replace(traits, are_degenerate=True)
        return nulls._replace(rows=nulls.rows.having(traits))
