"""Groups of exchangeable samples. A model absorbs them by subtracting their means."""

from functools import cached_property

import numpy as np
from scipy import sparse

from copulatest._utils.validation import Array


class Groups:
    """Sample i lies in the group `codes[i]`."""

    def __init__(self, codes: Array) -> None:
        self.codes, self.sizes = codes, np.bincount(codes)

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def members(self) -> list[Array]:
        """The samples of each group, in the order in which the groups first appear."""
        groups = np.split(np.argsort(self.codes, kind="stable"), np.cumsum(self.sizes)[:-1])
        return sorted(groups, key=lambda rows: rows[0])

    def sums(self, values: Array) -> Array:
        """Sum over the samples of each group, which lie along the first axis."""
        if len(self) == 1:
            return values.sum(axis=0, keepdims=True)
        return (self._indicators @ values.reshape(len(values), -1)).reshape(
            len(self), *values.shape[1:]
        )

    def centre(self, values: Array, present: Array | None = None) -> Array:
        """Subtract each group's mean; over the samples `present`, and with 0 for the others."""
        if present is None:
            means = self.sums(values) / self.sizes.reshape(-1, *[1] * (values.ndim - 1))
        else:
            means = self.sums(values * present) / np.maximum(self.sums(1.0 * present), 1)
        centred = values - (means if len(self) == 1 else means[self.codes])
        return centred if present is None else centred * present

    @cached_property
    def _indicators(self) -> sparse.csr_array:
        return indicators(self.codes)


def indicators(codes: Array, size: int | None = None) -> sparse.csr_array:
    """Return the matrix that sums the samples of each code."""
    shape, ones = (size or int(codes.max()) + 1, len(codes)), np.ones(len(codes), np.float32)
    return sparse.csr_array((ones, (codes, np.arange(len(codes)))), shape)
