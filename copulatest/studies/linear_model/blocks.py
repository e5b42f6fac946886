"""Null rows of very many samples, which move in blocks.

The samples are dealt into random blocks, the labels are sorted into blocks of the same sizes, and
the blocks are matched at random. Where each block has one label, that is a random permutation like
any other. But the draws of a batch share their blocks, so the residuals are summed only once.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from copulatest._utils.validation import Array
from copulatest.inputs.design import Design
from copulatest.inputs.groups import Groups

_MOST_WITHOUT_BLOCKS = 5000  # samples
# The rows of a batch share the chance correlations of their blocks' sums, which add about one over
# this number to Kendall's tau.
_FEWEST_BLOCKS = 1000
# A block with several labels gets their mean. That must leave this share of the labels' fourth
# moment, or a rare class or a skewed y would no longer show p-values that are too small.
_KEPT_MOMENT = 0.97


class BlockDraws(NamedTuple):
    """Sample i lies in block `members[i]`, and the blocks have these `sizes`.

    `values` has the regressors of each block, draw and direction. They sum to 0 in every group.
    """

    members: Array
    sizes: Array
    values: Array


class Blocks:
    """Blocks of about `size` samples within each group of a design."""

    def __init__(self, design: Design, size: int) -> None:
        groups, self.design = design.groups, design
        counts = -(-groups.sizes // size)
        self._order = np.lexsort((design.codes, groups.codes))
        group = groups.codes[self._order]
        place = np.arange(len(group)) - (np.cumsum(groups.sizes) - groups.sizes)[group]
        first_block = (np.cumsum(counts) - counts)[group]
        self._sorted = (first_block + place * counts[group] // groups.sizes[group]).astype(np.int32)
        self._blocks = Groups(self._sorted)
        self._groups = Groups(np.repeat(np.arange(len(groups)), counts))

    @classmethod
    def for_rotations(cls, design: Design) -> Self | None:
        """Return the fewest blocks that will do, or None where blocks would save nothing."""
        n = len(design.codes)
        if n <= _MOST_WITHOUT_BLOCKS or design.flips_signs:
            return None
        # Each group takes the freedom of one block.
        size = n // (_FEWEST_BLOCKS + len(design.groups))
        return cls(design, size) if 1 < size < design.groups.sizes.min() / 2 else None

    @classmethod
    def for_permutations(cls, design: Design) -> Self | None:
        """Return the largest blocks that keep the tails of the labels, or None."""
        n = len(design.codes)
        if n <= _MOST_WITHOUT_BLOCKS or design.flips_signs:
            return None
        labels = design.tested if design.continuous else np.eye(len(design.levels))
        centred = design.groups.centre(labels[design.codes])
        needed, size = _KEPT_MOMENT * np.sum((centred**2) ** 2, axis=0), n // _FEWEST_BLOCKS
        while size > 1:
            blocks = cls(design, size)
            if np.all(blocks.sizes @ blocks._means(centred) ** 4 >= needed):
                return blocks
            size //= 2
        return None

    @property
    def sizes(self) -> Array:
        """The number of samples in each block. Within a group they differ by one at the most."""
        return self._blocks.sizes

    def permuted(self, n_draws: int, rng: np.random.Generator) -> BlockDraws:
        """Give the labels' blocks to those of the samples, within the groups."""
        orders = [self._shuffled(self._groups, rng) for _ in range(n_draws)]
        return self._draws(self._labels[np.transpose(orders)], rng)

    def rotated(self, n_draws: int, rng: np.random.Generator) -> BlockDraws:
        """Give each block Gaussian regressors."""
        shape = len(self.sizes), n_draws, self.design.tested.shape[1]
        return self._draws(rng.standard_normal(shape), rng)

    @cached_property
    def _labels(self) -> Array:
        return self._means(self.design.tested[self.design.codes])

    def _means(self, values: Array) -> Array:
        """Return the means over the labels' blocks."""
        return self._blocks.sums(values[self._order]) / self.sizes[:, None]

    def _draws(self, values: Array, rng: np.random.Generator) -> BlockDraws:
        members = np.empty_like(self._sorted)
        members[self._shuffled(self.design.groups, rng)] = self._sorted
        totals = self._groups.sums(values * self.sizes[:, None, None])
        means = totals / self.design.groups.sizes[:, None, None]
        return BlockDraws(members, self.sizes, values - means[self._groups.codes])

    @staticmethod
    def _shuffled(groups: Groups, rng: np.random.Generator) -> Array:
        """Return the members of one group after another, each in a random order."""
        order = rng.permutation(len(groups.codes))
        return order if len(groups) == 1 else order[np.argsort(groups.codes[order], kind="stable")]
