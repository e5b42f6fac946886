"""The arms of a study: sets of classes that the same subjects go through.

In a trial with a drug, a placebo and two visits, y has four classes. A patient has both visits of
one treatment, so there are two arms of two classes each. If every subject has every class there is
one arm, and if each has only one class, every class is an arm of its own.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from copulatest._utils.validation import Array
from copulatest._utils.words import list_some
from copulatest.inputs.variables import Variable
from copulatest.studies.subjects.cells import Cells


def find_arms(cells: Cells, subjects: Variable, y: Variable) -> tuple[Array, Array]:
    """Return the arm of each class, and which subjects lack some of the classes of their arm.

    A class without a cell has the arm -1. An arm whose subjects mostly differ in their classes is
    refused, since that suggests a wrong label.
    """
    has = np.zeros((len(subjects.levels), len(y.levels)), dtype=bool)
    has[cells.subjects, cells.classes] = True
    # Two classes are linked if some subject has both.
    components = connected_components(has.T @ has, directed=False)[1]
    used = has.any(axis=0)
    arms = np.full(len(y.levels), -1)
    arms[used] = np.unique(components[used], return_inverse=True)[1]

    incomplete = np.zeros(len(has), dtype=bool)
    for arm in range(arms.max() + 1):
        classes = np.flatnonzero(arms == arm)
        members, complete = has[:, classes].any(axis=1), has[:, classes].all(axis=1)
        # However many drop out or go on to another treatment, nearly all share their first visit.
        without_commonest = members.sum() - has[:, classes].sum(axis=0).max()
        share_one = without_commonest < complete.sum()
        if not complete.any() or (2 * complete.sum() < members.sum() and not share_one):
            raise ValueError(_disagreement(has[:, classes], subjects, y, classes))
        incomplete |= members & ~complete
    return arms, incomplete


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
