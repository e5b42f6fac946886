"""Where a procedure gets its hypotheses and its null rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from copulatest._parallel import Workers
from copulatest._validation import Seed
from copulatest._warnings import warn
from copulatest.inputs.containers import column_labels
from copulatest.inputs.pvalues import Hypotheses, usable_null
from copulatest.resampling.batches import NullRows, StoredRows
from copulatest.resampling.description import Description
from copulatest.resampling.pvalues import PValues, ResampledPValues, null_of, observed_of
from copulatest.resampling.study import Study


@dataclass(frozen=True)
class NullSource:
    """Hypotheses whose null `rows` are made only when a procedure asks for them.

    `warnings` are those that were given before the fit, when the p-values were made.
    """

    hypotheses: Hypotheses
    rows: Callable[[], NullRows]
    workers: Workers = field(default_factory=Workers)
    description: Description | None = None
    warnings: tuple[str, ...] = ()

    @classmethod
    def of_pvalues(cls, P: PValues, *, needs_rows: bool) -> Self:
        """Read a user's null p-values; unless it `needs_rows`, any p-values show the hypotheses."""
        if needs_rows:
            values, testable = usable_null(null_of(P), min_columns=0)
            hypotheses = Hypotheses(testable, column_labels(null_of(P)))
        else:
            hypotheses = Hypotheses.of_pvalues(observed_of(P))
        told = (P.description, P.warnings) if isinstance(P, ResampledPValues) else (None, ())
        return cls(hypotheses, lambda: StoredRows(values), Workers(), *told)

    @classmethod
    def of_study(
        cls, study: Study, resampling: str, size: int, random_state: Seed, workers: Workers
    ) -> Self:
        """Stream the null rows of a study."""

        def rows() -> NullRows:
            made = study.null_rows(resampling, size, random_state)
            if made.shape[0] < 2:
                warn("Too few samples to resample, so dependence is not used.")
            return made

        return cls(study.hypotheses, rows, workers, Description.of(study.test, resampling))
