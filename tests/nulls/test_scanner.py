from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

from copulatest import BatchTotals
from copulatest.nulls.batches import StoredRows
from copulatest.nulls.scanner import Scanner


@dataclass(frozen=True)
class Seen(BatchTotals):
    sizes: list
    sums: np.ndarray


@pytest.mark.parametrize(("m", "most_rows"), [(100, 256), (3000, 128), (20_000, 32)])
def test_only_collectors_by_row_get_narrow_batches_joined(m, most_rows):
    P = np.random.default_rng(0).random((35 * 32, m))
    by_batch, by_row = (lambda rows: Seen([len(rows)], rows.sum(axis=0)) for _ in range(2))
    totals = Scanner(StoredRows(P)).total(by_batch, by_row=[by_row])
    assert totals[by_batch].sizes == [32] * 35
    assert max(totals[by_row].sizes) == most_rows
    for each in (by_batch, by_row):
        assert_allclose(totals[each].sums, P.sum(axis=0))
