"""Null p-values: a study, the ways to resample it and their registry, and rows in batches."""

from copulatest.studies.resampling.base import Resampling
from copulatest.studies.resampling.permutations import Permutations
from copulatest.studies.resampling.rotations import Rotations, SerialRotations
from copulatest.studies.study import Study

CHOSEN_BY_NAME = [Permutations.name, Rotations.name]
RESAMPLINGS: dict[str, type[Resampling]] = {
    kind.name: kind for kind in (Permutations, Rotations, SerialRotations)
}


def make_resampling(asked: str, study: Study, size: int) -> Resampling:
    """Return the way that a user asks for, unless a time series or a tiny design needs another."""
    if study.margins.rotates_tiny_designs and study.plan.resolution.n_assignments < size:
        return Rotations(study, size)
    if study.plan.choices.featurewise:  # a rotation would cost n times as much, and show no more
        asked = Permutations.name
    return RESAMPLINGS[study.plan.choices.order.resampling(asked)](study, size)
