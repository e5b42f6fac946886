import numpy as np
import pytest
from numpy.testing import assert_array_equal

from copulatest.procedures.calibration.log_grid import LogGrid


@pytest.mark.parametrize("grid", [LogGrid(np.float32, 7, 5), LogGrid(np.float64, 256, 7)])
def test_the_bits_give_the_bin_that_a_search_gives(grid):
    edges = grid.upper_edges()
    inner = 2 ** -np.random.default_rng(0).uniform(0, grid.octaves + 2, 1000)
    values = np.r_[0, inner, edges[:-1]].astype(grid.dtype)
    assert_array_equal(grid.bin_of(values), np.searchsorted(edges, values, side="right"))
    assert edges[-2] == 1 and np.max(edges[1:] / edges[:-1]) == 1 + 2**-grid.bits
