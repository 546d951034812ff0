"""Containers that carry more than their values: labels, masks, dictionaries and periods."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr
from input.encoded import transform
from numpy.testing import assert_array_equal
from scipy import sparse

import vcqr
from vcqr._input.data import prepare
from vcqr._input.mistakes import warn_of_leakage

N = 300
RNG = np.random.default_rng(0)
A, B, NOISE = RNG.normal(size=(3, N))
U, Y = RNG.uniform(size=N), A + NOISE
FRAME = pd.DataFrame({"u": U, "a": A, "b": B})


def labelled(values):
    return xr.DataArray(values, dims=("row", "column")[: values.ndim], coords={"row": np.arange(N)})


@pytest.mark.parametrize(
    "X",
    [FRAME, dict(FRAME), labelled(FRAME.to_numpy()), xr.Dataset({"a": labelled(A)})],
    ids=["frame", "dict", "DataArray", "Dataset"],
)
@pytest.mark.parametrize("y", [labelled(Y), pd.Series(Y)], ids=["DataArray", "Series"])
def test_labels_in_another_order_are_refused(X, y):
    assert_array_equal(prepare(X, y, U).y, Y)
    with pytest.raises(ValueError, match="row labels of y are in a different order"):
        prepare(X, y[::-1], U)
    with pytest.raises(ValueError, match="row labels of y are in a different order"):
        vcqr.VaryingQuantileRegressor().fit(X, y[::-1])


def test_an_xarray_without_labels_is_matched_by_position():
    assert_array_equal(prepare(FRAME[::-1], xr.DataArray(Y), "u").y, Y)


@pytest.mark.parametrize("container", [list, tuple])
def test_masked_rows_are_refused(container):
    masked = np.ma.masked_array(np.c_[U, A], np.arange(2 * N).reshape(N, 2) == 7)
    with pytest.raises(ValueError, match="X has 1 masked cell"):
        prepare(container(masked), Y, U)
    with pytest.raises(ValueError, match="X has 1 masked cell"):
        vcqr.VaryingQuantileRegressor().fit(container(masked), Y)
    with pytest.raises(ValueError, match="y has 1 masked cell"):
        prepare(FRAME, container(masked[:, 1]), "u")
    assert_array_equal(prepare(container(masked[4:]), Y[4:], U[4:]).X, masked.data[4:])


def test_periods_as_points():
    months = pd.period_range("2020-01", periods=N, freq="M")
    scale = prepare(FRAME, Y, months).index_scale
    days = (pd.Timestamp("2022-06-01") - pd.Timestamp("2020-01-01")).days
    for at in ([pd.Period("2022-06")], pd.Period("2022-06"), pd.PeriodIndex(["2022-06"], freq="M")):
        assert_array_equal(scale.to_numbers(at, "at"), [days])


@pytest.mark.parametrize(
    "text",
    [
        "2022-03-01T06:00:00Z",
        "2022-03-01T06:00Z",
        "2022-03-01 08:00:00.5+0200",
        "2022-03-01T01:00-05",
    ],
)
def test_iso_dates_with_offsets(text):
    scale = prepare(FRAME, Y, pd.date_range("2022-01-01", periods=N, tz="Asia/Tokyo")).index_scale
    assert_array_equal(scale.to_numbers(text, "at"), scale.to_numbers(pd.Timestamp(text), "at"))


def test_tuple_column_names():
    frame = pd.DataFrame({("x", "b"): B, ("x", "a"): A, ("t", 0): U, ("y", ""): Y})
    expected = vcqr.infer(np.c_[B, A], Y, U, targets=1, at=0.5).estimate
    for targets in (("x", "a"), [("x", "a")], (1,)):
        result = vcqr.infer(frame, ("y", ""), ("t", 0), targets=targets, at=0.5)
        assert result.targets == ("('x', 'a')",)
        np.testing.assert_allclose(result.estimate, expected)
    X = frame.iloc[:, :3]
    model = vcqr.VaryingQuantileRegressor(index=("t", 0)).fit(X, Y)
    np.testing.assert_allclose(model.infer(X, Y, ("x", "a"), at=0.5).estimate, expected)


def dictionary(levels, ordered=True):
    codes = pa.array(np.arange(N) % len(levels), pa.int8())
    return pa.DictionaryArray.from_arrays(codes, pa.array(levels), ordered=ordered)


@pytest.mark.parametrize("levels", [["lo", "mid", "hi"], [30, 10, 20]])
@pytest.mark.parametrize("formula", [None, "y ~ g + I(g > g.min())"])
@pytest.mark.parametrize("library", ["pandas", "pyarrow"])
def test_arrow_dictionaries_are_categoricals(levels, formula, library):
    table = pa.table({"g": dictionary(levels), "u": U, "y": Y})
    X = table.to_pandas(types_mapper=pd.ArrowDtype) if library == "pandas" else table
    response = None if formula else "y"
    data = prepare(X, response, "u", formula=formula)
    expected = prepare(table.to_pandas(), response, "u", formula=formula)
    assert data.names[:2] == (f"g[{levels[1]}]", f"g[{levels[2]}]")
    assert_array_equal(data.X, expected.X)
    assert_array_equal(transform(data.encoding, X), expected.X)


def test_a_dictionary_of_numbers_serves_where_numbers_are_needed():
    column = pd.Series(pd.arrays.ArrowExtensionArray(dictionary([30, 10, 20], ordered=False)))
    numbers = np.resize([30, 10, 20], N)
    assert_array_equal(prepare(FRAME, Y, column).index, numbers)
    encoding = prepare({"g": numbers}, Y, U).encoding
    assert_array_equal(transform(encoding, {"g": column})[:, 0], numbers)


def test_long_ids_in_new_rows_find_their_own_level():
    ids = 2**53 + np.arange(N) % 2
    data = prepare({"id": pd.Categorical(ids)}, Y, U)
    assert_array_equal(transform(data.encoding, {"id": ids}), data.X)


def test_infer_names_a_covariate_that_is_the_response():
    frame = FRAME.assign(wage=np.exp(Y / 3))
    with pytest.warns(vcqr.InferenceWarning) as caught:
        vcqr.infer(frame, np.log(frame.wage), "u", at=0.5)
    assert "function of the response: 'wage'" in str(caught[0].message)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize(
    ("x", "y"),
    [
        (np.exp(Y), Y),
        (-(Y**3), Y),
        (Y, np.minimum(Y, 1.5)),
        (np.round(np.exp(Y), 2), Y),
        (np.round(Y) + 9, np.log(np.round(Y) + 9)),
    ],
    ids=["exp", "falling", "capped", "rounded", "counts"],
)
def test_monotone_functions_of_the_response_are_found(x, y, form):
    with pytest.warns(vcqr.InferenceWarning, match=r"response: 'x1'\."):
        warn_of_leakage(prepare(form(np.c_[A, x, B]), y, U))


def test_strong_rare_and_constant_covariates_are_no_leak():
    y = Y + 50 * (B > 0)
    X = np.c_[y + 0.05 * RNG.normal(size=N), B > 0, y == y.max(), np.ones(N)]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_leakage(prepare(np.c_[X, RNG.normal(size=(N, 2000))], y, U))
    assert not caught
