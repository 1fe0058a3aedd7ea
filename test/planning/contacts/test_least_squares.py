import numpy as np
import pytest
from scipy.optimize import nnls

from stocs_ros.planning.contacts.least_squares import residuals


@pytest.mark.parametrize("seed", range(12))
def test_each_residual_is_scipys(seed):
    """With twins, zero columns and a sum of two others, which an active set must not take in together."""
    random = np.random.default_rng(seed)
    size = random.integers(3, 12)
    shared, own = random.normal(0.3, 1, (random.integers(2, 30), size)), random.normal(0.3, 1, (25, 5, size))
    own[:, 1], own[::2, 2], own[::3, 3] = own[:, 0], 0, shared[0] + shared[1]
    target = random.normal(size=size)
    expected = [nnls(np.vstack([shared, each]).T, target)[1] for each in own]
    assert residuals(shared, own, target) == pytest.approx(expected, abs=1e-6)
