import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator

from gmrfinla.hermite import Hermite


@pytest.mark.parametrize("seed", range(12))
def test_the_monotone_cubic_is_scipys(seed):
    rng = np.random.default_rng(seed)
    knots, values = np.cumsum(rng.exponential(size=2 + seed)), np.cumsum(rng.integers(-1, 4, 2 + seed) ** 3)
    x = np.r_[knots, rng.uniform(knots[0] - 1, knots[-1] + 1, 50)]
    ours, theirs = Hermite.monotone(knots, values), PchipInterpolator(knots, values)
    np.testing.assert_allclose(ours(x), theirs(x), atol=1e-9)
    np.testing.assert_allclose(ours(x, derivative=True), theirs(x, 1), atol=1e-9)
    assert ours(x[-1]) == pytest.approx(theirs(x[-1]))
