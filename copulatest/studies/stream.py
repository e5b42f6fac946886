"""A study's null rows as a procedure takes them: made a batch at a time, and only on demand."""

from dataclasses import replace
from functools import partial

import numpy as np

from copulatest.nulls.batches import KeptRows
from copulatest.nulls.sources import Nulls, NullSource, RowsToSample
from copulatest.studies.description import Description
from copulatest.studies.feature_tests.custom import CallableTest
from copulatest.studies.resampling.base import Resampling
from copulatest.studies.resampling.calls import Called, call_for_pvalues, call_for_scores


def resample(resampling: Resampling, rng: np.random.Generator) -> tuple[Nulls, Description]:
    """Return all kinds of null rows, and the description of their study.

    A user's function is called now. Its rows must be judged, and its scores need them for their
    p-values, which the study then takes.
    """
    study, made = resampling.study, resampling.rows(rng)
    called = Called(made)
    if isinstance(study.test, CallableTest) and 0 not in made.shape:
        call = call_for_scores if study.test.gives_scores else call_for_pvalues
        called = call(resampling, made)
    if called.pvalues is not None:
        study.take_pooled(called.pvalues)
    by_class = partial(resampling.by_class_beside, made)
    nulls = Nulls(called.rows, resampling.permuted_beside(made), by_class)
    return nulls, replace(Description.of(resampling), rows_are_degenerate=called.are_degenerate)


def stream(resampling: Resampling, rng: np.random.Generator, *, needs_rows: bool) -> NullSource:
    """Return the source for a procedure, which `needs_rows` unless its copula is known."""
    study, test = resampling.study, resampling.study.test
    if isinstance(test, CallableTest) and (needs_rows or test.gives_scores):
        nulls, description = resample(resampling, rng)
        kept, observed = partial(_kept, nulls), study.found.pvalue
        return NullSource(study.hypotheses, kept, study.workers, description, observed=observed)

    def to_sample() -> RowsToSample | None:
        return resampling.to_sample(rng) if study.margins.rows_are_evidence else None

    return NullSource(
        study.hypotheses,
        lambda: _kept(resample(resampling, rng)[0]),
        study.workers,
        Description.of(resampling),
        to_sample=to_sample,
    )


def _kept(nulls: Nulls) -> Nulls:
    """Keep the first batches for the passes that follow the pilot."""
    permuted = nulls.permuted and KeptRows(nulls.permuted)
    return nulls._replace(rows=KeptRows(nulls.rows), permuted=permuted)
