"""Sampling weights."""

import numpy as np
import pytest
from cases.common import N, U, X, assert_same, each, every_mode, infer, y

WEIGHTS = np.random.default_rng(1).uniform(0.5, 2, N)


@every_mode
@pytest.mark.parametrize("scale", [1000, 1e-300, 1e307])
def test_only_ratios_matter(scale, mode):
    assert_same(infer(weights=scale * WEIGHTS, **mode), infer(weights=WEIGHTS, **mode))


@every_mode
def test_equal_weights_are_no_weights(mode):
    assert_same(infer(weights=np.full(N, 1000), **mode), infer(**mode))


@every_mode
@pytest.mark.parametrize("clustered", [False, True])
def test_wild_rows_of_weight_zero_are_as_if_dropped(clustered, mode):
    kept = np.arange(N) % 7 > 0
    wild = {
        "X": np.where(kept[:, None], X, 1e200),
        "y": np.where(kept, y, -1e200),
        "index": np.where(kept, U, np.resize([0.3, 1e200, -50], N)),
        "weights": WEIGHTS * kept,
    }
    if clustered:
        wild["clusters"] = np.arange(N) // 2
    result = infer(**wild, at=None, **mode)
    expected = infer(**{name: value[kept] for name, value in wild.items()}, at=None, **mode)
    assert_same(result, expected)
    np.testing.assert_array_equal(result.points, expected.points)
    np.testing.assert_allclose(result.band(), expected.band(), atol=1e-6)
    assert result.n_rows == kept.sum()


def test_a_mask_as_weights_selects_rows():
    kept = X[:, 5] > -1
    assert_same(infer(weights=kept), infer(X[kept], y[kept], U[kept]))


def test_one_dominant_weight_leaves_too_few_rows_and_says_why():
    result = infer(weights=np.where(np.arange(N) == np.abs(U - 0.3).argmin(), 1e4, 1), at=0.3)
    assert np.isnan(result.estimate).all()
    assert "too few rows" in result.diagnostics.reason.item()
    assert "of equal weight" in result.diagnostics.reason.item()


@each(
    ("weights", "message"),
    {
        "negative": (np.where(np.arange(N) < 3, -1, 1), "weights must not be negative.* 3 rows"),
        "all zero": (np.zeros(N), "weights must not be all zero"),
    },
)
def test_impossible_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        infer(weights=weights)
