"""What a call copies, and what its result stores."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cases.common import draw, infer
from numpy.testing import assert_allclose

import vcqr


@pytest.mark.parametrize("dtype", [np.int8, np.uint16, np.int64, bool])
@pytest.mark.parametrize("order", ["C", "F"])
def test_integers_are_read_in_place(dtype, order):
    rng = np.random.default_rng(0)
    X = np.asarray(rng.random((3000, 4000)) < 0.3, dtype, order)
    y, u = X[:, 0] + 2.0 * X[:, 7] + rng.normal(size=3000), rng.random(3000)
    tracemalloc.start()
    try:
        result = infer(X, y, u, at=0.5)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * X.size  # A copy in float64 has eight bytes a cell.
    assert result.diagnostics.support.item().tolist() == [7]


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int32])
@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame])
def test_the_estimators_take_integers_as_their_floats(dtype, container):
    rng = np.random.default_rng(1)
    X = rng.integers(120, size=(500, 8)).astype(dtype)
    y = X[:, 1] * (X[:, 0] / 100) + 20 * rng.normal(size=500)
    ours, theirs = (
        vcqr.VaryingQuantileRegressorCV().fit(container(one), y).predict(container(one))
        for one in (X, X.astype(float))
    )
    assert_allclose(ours, theirs, rtol=1e-6)


def test_an_estimate_stores_about_four_bytes_for_each_row_of_its_window():
    X, y, u = draw(n=3000, p=30)
    few, many = (infer(X, y, u, at=np.linspace(0.1, 0.9, k), targets="all") for k in (1, 6))
    rows = many.diagnostics.n_rows.sum() - few.diagnostics.n_rows.sum()
    assert len(pickle.dumps(many)) - len(pickle.dumps(few)) < 5.5 * rows


def test_packed_influences_give_the_band_of_unpacked_ones():
    """With score tests, the influences of the same fits are kept as they are."""
    options = {"at": np.linspace(0.2, 0.8, 7), "quantiles": [0.3, 0.6]}
    packed, plain = infer(**options), infer(method="decorrelated_score", **options)
    assert_allclose(packed.band(random_state=0), plain.band(random_state=0), rtol=1e-4)
