import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, PchipInterpolator

from copulatest.fdr.interpolation import cubic_spline, monotone_cubic


@pytest.mark.parametrize("n", [3, 4, 5, 40])
@pytest.mark.parametrize(
    ("ours", "theirs"), [(cubic_spline, CubicSpline), (monotone_cubic, PchipInterpolator)]
)
def test_curves_equal_scipys_with_flat_parts_and_turning_points(ours, theirs, n):
    rng = np.random.default_rng(n)
    for _ in range(50):
        x = np.cumsum(0.01 + rng.exponential(size=n))
        y = np.cumsum(rng.normal(size=n) * (rng.random(n) < 0.8))
        at = np.r_[x, rng.uniform(x[0], x[-1], 30)]
        assert_allclose(ours(x, y, at), theirs(x, y)(at), rtol=1e-9, atol=1e-10)
