"""The null rows of a user's function, which is slow, and may not suit the data that it gets."""

from time import perf_counter
from typing import NamedTuple

import numpy as np

from copulatest._utils.memory import check_memory
from copulatest._utils.validation import Array
from copulatest._utils.warnings import warn, warn_at_once
from copulatest.nulls.batches import NullRows, StoredRows
from copulatest.nulls.degenerate import degeneracy
from copulatest.studies.margins.pooled import doubt_few_rows, doubt_scales, pool
from copulatest.studies.resampling.base import Resampling
from copulatest.studies.resampling.permutations import Permutations
from copulatest.studies.resampling.rows import ResampledRows, fill_undefined

_MOST_STORED = 2**22  # p-values, 32 MB. More are streamed, and computed again for a further pass.
_PROBED_ROWS = 8  # of such a stream
_N_TASKS = 64  # so that even a hundred rows keep several workers busy, and move a progress bar
_BYTES_PER_SCORE = 32  # with the sorted pool and the temporaries
_LONG_WAIT = 60  # seconds
_OFTEN_ENOUGH = 500  # null rows
_MOST_WARM_UP = 10  # seconds that a first call may spend on imports and compiling


class Called(NamedTuple):
    """The null `rows`, whether they are degenerate, and the `pvalues` of any scores."""

    rows: NullRows
    are_degenerate: bool = False
    pvalues: Array | None = None


def call_for_pvalues(resampling: Resampling, made: ResampledRows) -> Called:
    """Call the function once for each row if those can be stored, and else for a few."""
    _doubt_wait(resampling)
    if made.shape[0] * made.shape[1] > _MOST_STORED:
        first = made.compute(np.arange(min(_PROBED_ROWS, made.shape[0])), made.generator(0))
        return Called(made, _doubt_rows(degeneracy(first), resampling))
    null = _compute_all(resampling, made)
    are_degenerate = _doubt_rows(degeneracy(null), resampling)
    fill_undefined(null, made.generator(len(made.batches)))
    return Called(StoredRows(null), are_degenerate)


def call_for_scores(resampling: Resampling, made: ResampledRows) -> Called:
    """Call the function for all rows, and turn all scores into p-values."""
    (n_rows, m), study = made.shape, resampling.study
    if not isinstance(resampling, Permutations):
        raise ValueError(
            f"The scores of {study.test.title} get their p-values from permutations, and not from "
            "the bootstrap. Use permutation_pvalues, or resampling='permutation'."
        )
    job = f"With n_permutations={n_rows:,}, pooling the scores of {m:,} features"
    check_memory(_BYTES_PER_SCORE * n_rows * m, job, "Lower it: a few hundred are enough.")
    _doubt_wait(resampling)
    null = _compute_all(resampling, made)
    if not (are_degenerate := _doubt_rows(degeneracy(null, are_pvalues=False), resampling)):
        doubt_scales(null)
    if not resampling.is_exhaustive:
        doubt_few_rows(n_rows)
    pvalues = pool(study.found.statistic, null)
    fill_undefined(null, made.generator(len(made.batches)))
    return Called(StoredRows(null), are_degenerate, pvalues)


def _compute_all(resampling: Resampling, made: ResampledRows) -> Array:
    """Permutations are drawn already and go in any parts, but rotations come with their batch."""
    parts, workers = made.batches, resampling.study.workers
    if isinstance(resampling, Permutations):
        parts = tuple(np.array_split(np.arange(made.shape[0]), min(_N_TASKS, made.shape[0])))
    null, tasks = np.empty(made.shape), list(enumerate(parts))
    with workers.map(_compute, tasks, workers.share(made), text="Resampling") as results:
        for rows, values in zip(parts, results, strict=True):
            null[rows] = values
    return null


def _compute(task: tuple[int, Array], made: ResampledRows) -> Array:
    number, rows = task
    return made.compute(rows, made.generator(number))


def _doubt_rows(fault: str, resampling: Resampling) -> bool:
    """Warn if there is a fault, and return whether there is."""
    if fault:
        remedy = "Check that it uses the y that it is given, and that it suits these data."
        if not isinstance(resampling, Permutations):
            remedy = "The bootstrap gives it Gaussian residuals; permutations give it X as it is."
        warn(
            "degenerate rows",
            f"The null rows of {resampling.study.test.title} are degenerate: {fault}, so they "
            f"check nothing. {remedy}",
        )
    return bool(fault)


def _doubt_wait(resampling: Resampling) -> None:
    """Say so before the null rows are begun, if the observed test shows that they take minutes."""
    study = resampling.study
    seconds, rounds = study.seconds, resampling.n_rows / study.workers.count
    if seconds * rounds > _LONG_WAIT and seconds < _MOST_WARM_UP:
        start = perf_counter()
        study.each_testable_panel(study.test.observe)
        seconds = min(seconds, perf_counter() - start)
    if seconds * rounds > _LONG_WAIT:
        fewer = "Test fewer features"
        if resampling.n_rows > _OFTEN_ENOUGH:
            argument = "n_permutations" if isinstance(resampling, Permutations) else "their number"
            fewer = f"Lower {argument} ({_OFTEN_ENOUGH} will often do, and 100 for scores)"
        warn_at_once(
            "slow test",
            f"{resampling.n_rows:,} null rows of {study.test.title} will take about "
            f"{np.ceil(seconds * rounds / 60):,.0f} minutes. {fewer}, or set n_jobs within "
            "joblib.parallel_config(backend='loky').",
        )
