"""Which of a contrast's classes each subject has, and who lacks one."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from copulatest._validation import Array
from copulatest.inputs.doubts import list_some
from copulatest.inputs.variables import Variable
from copulatest.subjects.cells import Cells


@dataclass(frozen=True)
class Kinds:
    """Classes are of one kind if subjects link them, as they do the visits of one arm.

    `of_class` is -1 for a class without a cell. Subjects that are `lacking` have some cells of
    their kind, but not all.
    """

    of_class: Array
    lacking: Array

    @classmethod
    def of(cls, cells: Cells, subjects: Variable, y: Variable) -> Self:
        """Find the kinds, and refuse those in which subjects do not mostly agree."""
        has = np.zeros((len(subjects.levels), len(y.levels)), dtype=bool)
        has[cells.subjects, cells.classes] = True
        components = connected_components(has.T @ has, directed=False)[1]
        used = has.any(axis=0)
        of_class = np.full(len(y.levels), -1)
        of_class[used] = np.unique(components[used], return_inverse=True)[1]

        lacking = np.zeros(len(has), dtype=bool)
        for kind in range(of_class.max() + 1):
            classes = np.flatnonzero(of_class == kind)
            members, whole = has[:, classes].any(axis=1), has[:, classes].all(axis=1)
            # Those who drop out still share their first visit.
            share_one = has[np.ix_(members, classes)].all(axis=0).any()
            if not whole.any() or (2 * whole.sum() < members.sum() and not share_one):
                raise ValueError(_disagreement(has[:, classes], subjects, y, classes))
            lacking |= members & ~whole
        return cls(of_class, lacking)

    def __len__(self) -> int:
        return int(self.of_class.max()) + 1


def _disagreement(has: Array, subjects: Variable, y: Variable, classes: Array) -> str:
    """Name a subject whose classes are the rarest."""
    members = np.flatnonzero(has.any(axis=1))
    _, which, counts = np.unique(has[members], axis=0, return_inverse=True, return_counts=True)
    odd = members[np.lexsort((-has[members].sum(axis=1), counts[which.ravel()]))[0]]
    theirs = [y.labels[code] for code in classes[has[odd]]]
    return (
        f"The subjects differ in which classes they have, and only {has.all(axis=1).sum()} of "
        f"{len(members)} have all that are compared. For instance, subject "
        f"{subjects.labels[odd]!r} has {list_some(theirs, 6)}. Check for a mislabelled sample, or "
        "keep either the subjects that have one class each or those that have all."
    )
