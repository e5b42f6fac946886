"""Null rows in increasing order, with a running count of the true nulls under each set.

The guard tries some fifty sets of false nulls at hundreds of levels on every row. All of them read
the same sorted p-values, so a row is sorted once, and only as far as any level can reject.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from copulatest._utils.compile import kernel
from copulatest._utils.validation import Array
from copulatest.nulls.batches import Buffers
from copulatest.procedures.calibration.guard.sets import FalseNullSets

# The running counts are stored at some ranks only, the checkpoints, from which any other count is a
# short walk. The step between checkpoints is 1 up to this rank. It then grows by 1 for each
# multiple of this number, until it reaches it.
_WIDEST_STEP = 64


class SortedRows(NamedTuple):
    """The small p-values of some null rows, in increasing order.

    Row i has `p[ends[i]:ends[i + 1]]`. Beside each p-value, bit s of `sets` says whether its column
    belongs to set s. `nulls[i, k, s]` counts the p-values outside set s among the first
    `checkpoints[k]` of row i. `last_checkpoint[n]` is the last k that lies within rank n.
    """

    p: Array
    sets: Array
    ends: Array
    checkpoints: Array
    last_checkpoint: Array
    nulls: Array


def column_mask(m: int) -> int:
    """Return the last bits of a p-value, which give way to the number of one of m columns.

    A plain sort then carries the columns along, and is several times as fast as an argsort. For a
    million columns, that rounds a p-value down by less than a part in 10^9.
    """
    return (1 << m.bit_length()) - 1


def sort_rows(batch: Array, sets: FalseNullSets, cutoff: float, buffers: Buffers) -> SortedRows:
    """Sort each row's p-values up to `cutoff`. The result lasts until the `buffers` serve again."""
    mask = column_mask(batch.shape[1])
    p, ends = buffers.empty("p", batch.size + 1), np.zeros(len(batch) + 1, np.int64)
    _tag_with_columns(batch, batch.view(np.int64), float(cutoff), mask, p.view(np.int64), ends)
    for start, end in pairwise(ends.tolist()):
        p[start:end].sort()
    p = p[: ends[-1] + 1]
    p[-1] = 1  # what a read past the last row gives

    members = buffers.empty("sets", ends[-1], dtype=np.int64)
    _exchange_tags_for_sets(p.view(np.int64), mask, sets.membership, members)

    checkpoints, last_checkpoint = _checkpoints(batch.shape[1])
    n_counts = last_checkpoint[np.diff(ends).max()] + 1
    nulls = buffers.empty("nulls", len(batch), n_counts, len(sets.sizes), dtype=np.int32)
    rows = SortedRows(p, members, ends, checkpoints, last_checkpoint, nulls)
    _count_at_checkpoints(rows, np.empty(len(sets.sizes), np.int64))
    return rows


@lru_cache(maxsize=4)
def _checkpoints(m: int) -> tuple[Array, Array]:
    checkpoints = [0]
    while checkpoints[-1] < m:
        step = min(1 + checkpoints[-1] // _WIDEST_STEP, _WIDEST_STEP)
        checkpoints.append(min(checkpoints[-1] + step, m))
    return np.array(checkpoints), np.searchsorted(checkpoints, np.arange(m + 1), side="right") - 1


@kernel
def _tag_with_columns(
    batch: Array, bits: Array, cutoff: float, mask: int, tagged: Array, ends: Array
) -> None:
    """Copy the `bits` of each p-value up to `cutoff`, with its column in place of the last ones."""
    keep, n = 0x7FFFFFFFFFFFFFFF ^ mask, 0  # without the sign, which -0.0 has
    for row in range(len(batch)):
        for column in range(batch.shape[1]):
            # Each is written, and the next overwrites it if it is too large. That needs no branch.
            tagged[np.uint64(n)] = bits[row, column] & keep | column
            n += batch[row, column] <= cutoff
        ends[row + 1] = n


@kernel
def _exchange_tags_for_sets(tagged: Array, mask: int, membership: Array, sets: Array) -> None:
    """Note the sets of each p-value's column, and take the column out of it again."""
    for i in range(len(sets)):
        sets[i] = membership[np.uint64(tagged[i] & mask)]
        tagged[i] &= ~mask


@kernel
def _count_at_checkpoints(rows: SortedRows, inside: Array) -> None:
    """Fill `rows.nulls`. `inside` is room for the running count of each set's members."""
    sets, checkpoints, nulls = rows.sets, rows.checkpoints, rows.nulls
    for row in range(len(nulls)):
        start = rows.ends[row]
        for s in range(len(inside)):
            inside[s], nulls[row, 0, s] = 0, 0
        for k in range(rows.last_checkpoint[rows.ends[row + 1] - start]):
            rank = checkpoints[k + 1]
            for i in range(start + checkpoints[k], start + rank):
                bits = sets[np.uint64(i)]
                for s in range(len(inside)):
                    inside[s] += bits >> s & 1
            for s in range(len(inside)):
                nulls[row, k + 1, s] = rank - inside[s]
