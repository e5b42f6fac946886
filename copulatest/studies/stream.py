"""A study's null rows as a procedure takes them: made a batch at a time, and never held whole."""

from functools import partial

import numpy as np

from copulatest.nulls.batches import KeptRows
from copulatest.nulls.sources import Nulls, NullSource, RowsToSample
from copulatest.studies.description import Description
from copulatest.studies.resampling.base import Resampling


def stream(resampling: Resampling, rng: np.random.Generator) -> NullSource:
    """Return the source of the null rows that this way of resampling makes."""
    study, description = resampling.study, Description.of(resampling)

    def nulls() -> Nulls:
        rows = resampling.rows(rng)
        permuted = resampling.permuted_beside(rows)
        by_class = partial(resampling.by_class_beside, rows)
        return Nulls(KeptRows(rows), permuted and KeptRows(permuted), by_class)

    def to_sample() -> RowsToSample | None:
        return resampling.to_sample(rng) if description.rows_are_evidence else None

    return NullSource(study.hypotheses, nulls, study.workers, description, to_sample=to_sample)
