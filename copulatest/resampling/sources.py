"""Where a procedure gets its hypotheses and its null rows."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from copulatest._parallel import Workers
from copulatest._validation import Seed
from copulatest.inputs.containers import column_labels
from copulatest.inputs.pvalues import Hypotheses, usable_null
from copulatest.resampling.batches import NullRows, StoredRows
from copulatest.resampling.study import Study


@dataclass(frozen=True)
class NullSource:
    """Hypotheses whose null `rows` are made only when a procedure asks for them."""

    hypotheses: Hypotheses
    rows: Callable[[], NullRows]
    workers: Workers

    @classmethod
    def of_matrix(cls, P: ArrayLike, *, needs_rows: bool) -> Self:
        """Read a user's null p-values; unless it `needs_rows`, any p-values show the hypotheses."""
        if not needs_rows:
            return cls(
                Hypotheses.of_pvalues(P), lambda: StoredRows(usable_null(P, 0)[0]), Workers()
            )
        values, testable = usable_null(P, min_columns=0)
        return cls(Hypotheses(testable, column_labels(P)), lambda: StoredRows(values), Workers())

    @classmethod
    def of_study(
        cls, study: Study, resampling: str, size: int, random_state: Seed, workers: Workers
    ) -> Self:
        """Stream the null rows of a study."""

        def rows() -> NullRows:
            made = study.null_rows(resampling, size, random_state)
            if made.shape[0] < 2:
                warnings.warn(
                    "Too few samples to resample, so dependence is not used.", stacklevel=6
                )
            return made

        return cls(study.hypotheses, rows, workers)
