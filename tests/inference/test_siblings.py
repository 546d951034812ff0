import numpy as np
import pytest
from scipy import sparse

from vcqr._method.siblings import find_siblings

N = 1200
RNG = np.random.default_rng(0)
LEVELS = np.eye(6)[RNG.integers(6, size=N)][:, 1:]
RARE = RNG.random((N, 300)) < 0.01
X = np.column_stack([LEVELS, LEVELS * (RNG.random((N, 1)) < 0.5), RARE, RNG.normal(size=(N, 3))])


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, lambda X: 3 * X - 1])
def test_the_other_levels_are_found_but_not_their_interactions(convert):
    found = find_siblings(convert(X), np.arange(N), np.array([0, 3, 311]))
    assert {target: sorted(others) for target, others in found.items()} == {
        0: [1, 2, 3, 4],
        3: [0, 1, 2, 4],
    }


def test_rare_dummies_that_miss_each_other_by_chance_are_no_factor():
    assert not find_siblings(RARE.astype(float), np.arange(N), np.arange(40))
