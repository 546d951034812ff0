"""Codes for missing data, left in a covariate as numbers."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import vcqr
from vcqr._input.data import prepare
from vcqr._input.mistakes import warn_of_outliers

N = 1200
RNG = np.random.default_rng(0)
U, Y, OTHER = RNG.uniform(size=N), *RNG.normal(size=(2, N))
SCALE = RNG.integers(1, 8, N).astype(float)
FORMS = pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])


def coded(x, codes):
    return np.r_[codes, x[len(codes) :]]


def messages(X, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_outliers(prepare(X, Y, U, **options))
    return "".join(str(one.message) for one in caught)


def test_infer_names_the_column_and_the_value():
    frame = pd.DataFrame({"dose": OTHER + SCALE, "trust": coded(SCALE, [999] * 6)})
    with pytest.warns(vcqr.InferenceWarning, match="'trust' is 999 in 6 rows") as caught:
        vcqr.infer(frame, Y, U, at=0.5)
    assert caught[0].filename == __file__


@FORMS
@pytest.mark.parametrize(
    ("x", "text"),
    [
        (coded(SCALE, [-2147483648] * 6), "-2147483648 in 6 rows"),
        (coded(SCALE, [77, 88, 99, 99]), "99 in 2 rows"),
        (coded(SCALE, [999, -999, -999]), "-999 in 2 rows"),
        (coded(SCALE, [999]), "999 in 1 row"),
        (coded(SCALE, [999] * 300), "999 in 300 rows"),
        (coded(SCALE + 2000, [-1] * 6), "-1 in 6 rows"),
        (coded(SCALE == 1, [99] * 6), "99 in 6 rows"),
        (coded(OTHER, [1e300] * 2), "1e+300 in 2 rows"),
    ],
    ids=["int32", "several", "both sides", "once", "common", "years", "in a dummy", "huge"],
)
def test_codes_are_found(x, text, form):
    assert f"variance: 'x1' is {text}." in messages(form(np.c_[OTHER, x]))


@FORMS
def test_ordinary_columns_pass(form):
    rng = np.random.default_rng(1)
    shape = N, 20
    rare, common = rng.uniform(size=shape) < 0.005, rng.uniform(size=shape) < 0.7
    columns = [
        rng.lognormal(0, 2, shape),
        rng.pareto(1.5, shape).round(),
        rng.standard_t(2, shape),
        100 * rare,
        rare * rng.lognormal(5, 2, shape),
        common * (2000 + SCALE[:, None]),
        1000 * common + rng.normal(size=shape),
        np.full(shape, 999),
    ]
    assert [messages(form(X)) for X in columns] == [""] * len(columns)


@FORMS
def test_rows_of_weight_zero_neither_raise_nor_hide_a_warning(form):
    weights = coded(np.ones(N), [0] * 3)
    X = np.c_[coded(SCALE, [999] * 3), coded(SCALE, [1e9] * 3 + [999] * 2)]
    assert "variance: 'x1' is 999 in 2 rows." in messages(form(X), weights=weights)


def test_a_wide_matrix_is_searched_without_a_copy():
    X = 100 * np.random.default_rng(2).random((N, 9000), dtype=np.float32)
    X[:6, -1] = 9999
    data = prepare(X, Y, U)
    tracemalloc.start()
    try:
        with pytest.warns(vcqr.InferenceWarning, match="'x8999' is 9999 in 6 rows"):
            warn_of_outliers(data)
        assert tracemalloc.get_traced_memory()[1] < X.nbytes / 10
    finally:
        tracemalloc.stop()
