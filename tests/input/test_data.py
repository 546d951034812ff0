import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from vcqr._input.data import prepare

X = np.arange(12.0).reshape(4, 3)
Y = np.array([1.0, 3.0, 2.0, 5.0])
U = np.array([0.1, 0.4, 0.2, 0.9])
COLUMNS = {"a": X[:, 0], "wage": Y, "b": X[:, 1], "age": U, "w": [2, 0, 2, 8], "id": list("qpqr")}


def structured(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def nullable(columns):
    return pd.DataFrame(columns).convert_dtypes()


def test_arrays_are_not_copied():
    data = prepare(X, Y, U)
    assert data.X is X
    assert data.y is Y
    assert data.index is U
    assert (data.weights, data.clusters, data.n_dropped) == (None, (), 0)
    assert list(data.names) == ["x0", "x1", "x2"]
    assert (data.response_name, data.index_scale.name) == ("y", "index")


def test_a_million_names_take_no_memory():
    wide = np.broadcast_to(np.float32(1), (4, 10**6))
    tracemalloc.start()
    data = prepare(wide, Y, U)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000
    assert data.names[-1] == "x999999"
    assert data.encoding.terms["x999999"] == (999_999,)


def test_lists_columns_and_series_are_read():
    data = prepare(X.tolist(), pd.Series(Y, name="wage"), U[:, None].tolist())
    assert_array_equal(np.c_[data.X, data.y, data.index], np.c_[X, Y, U])
    assert data.response_name == "wage"
    assert_array_equal(prepare(X, pl.DataFrame({"y": Y}), pd.DataFrame({"u": U})).y, Y)


@pytest.mark.parametrize("container", [pd.DataFrame, nullable, pl.DataFrame, dict, structured])
def test_named_columns_are_not_covariates(container):
    data = prepare(container(COLUMNS), "wage", "age", weights="w", clusters="id")
    assert_array_equal(np.c_[data.X, data.y, data.index], np.c_[X[:, :2], Y, U])
    assert list(data.names) == ["a", "b"]
    assert (data.response_name, data.index_scale.name) == ("wage", "age")
    assert_allclose(data.weights, [0.5, 0, 0.5, 2])
    assert data.clusters[0].tolist() == [1, 0, 1, 2]


def test_a_float_frame_is_not_copied():
    frame = pd.DataFrame(X.astype(np.float32))
    data = prepare(frame, Y, U)
    assert np.shares_memory(data.X, frame.to_numpy())
    assert list(data.names) == ["0", "1", "2"]


@pytest.mark.parametrize("scale", [1e-310, 1000, 2e307])
def test_only_ratios_of_weights_matter(scale):
    weights = scale * np.array([2.0, 0, 2, 8])
    weights.flags.writeable = False
    assert_allclose(prepare(X, Y, U, weights=weights).weights, [0.5, 0, 0.5, 2])


def test_rows_of_weight_zero_introduce_no_level():
    data = prepare({"g": ["b", "a", "c", "b"]}, Y, U, weights=[1, 0, 1, 1])
    assert data.names == ("g[c]",)


@pytest.mark.parametrize(
    "labels",
    [
        [("a", 1), ("a", 2), ("a", 1), ("b", 1)],
        [1, "1", 1, 2.5],
        np.array([0, 1, 0, 2]) + 2**60,
        pd.Series(np.array([0, 1, 0, 2]) + 2**60, dtype="Int64"),
        pl.Series(np.array([0, 1, 0, 2]) + 2**60),
        pd.Categorical(list("bdbe"), categories=list("abcde")),
        np.array([0, 1, 0, 2], "M8[D]"),
    ],
)
def test_any_labels_make_clusters(labels):
    [codes] = prepare(X, Y, U, clusters=labels).clusters
    assert codes.dtype == np.intp
    assert codes[0] == codes[2]
    assert set(codes) == {0, 1, 2}


@pytest.mark.parametrize("container", [pd.DataFrame, nullable, pl.DataFrame, dict])
@pytest.mark.parametrize(
    ("column", "cells", "argument"),
    [
        ("a", [1.0, np.inf, 2.0, 3.0], "X"),
        ("a", [1, None, 2, 3], "X"),
        ("a", [True, None, False, True], "X"),
        ("a", ["u", None, "v", "u"], "X"),
        ("wage", [1.0, np.nan, 2.0, 5.0], "y"),
        ("age", [0.1, None, 0.2, 0.9], "index"),
        ("w", [1, None, 2, 3], "weights"),
        ("id", ["q", None, "q", "r"], "clusters"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
def test_missing_cells_are_named_or_dropped(container, column, cells, argument):
    frame = container({**COLUMNS, column: cells})
    with pytest.raises(ValueError, match=f"^{argument} (?=.*column '{column}').* 1 row"):
        prepare(frame, "wage", "age", weights="w", clusters="id")
    data = prepare(frame, "wage", "age", weights="w", clusters="id", missing="drop")
    assert data.n_dropped == 1
    assert_array_equal(np.c_[data.X[:, -1], data.y, data.index], np.c_[X[:, 1], Y, U][[0, 2, 3]])
    assert data.clusters[0].tolist() == [0, 0, 1]
    assert_allclose(data.weights.mean(), 1)


@pytest.mark.parametrize("container", [np.array, sparse.csc_array])
def test_rows_are_dropped_from_matrices(container):
    holed = np.where(X == 4, np.nan, X)
    data = prepare(container(holed), [1, 2, 3, None], U, missing="drop")
    assert data.n_dropped == 2
    assert_array_equal(sparse.csr_array(data.X).toarray(), X[[0, 2]])


def test_sparse_covariates_become_csr():
    assert type(prepare(sparse.csc_matrix(X), Y, U).X) is sparse.csr_array


def test_row_labels_must_agree():
    frame, y = pd.DataFrame(X, index=list("abcd")), pd.Series(Y, index=list("abcd"))
    assert_array_equal(prepare(frame, y, U).y, Y)
    with pytest.raises(ValueError, match="of y are in a different order from those of X, in 4"):
        prepare(frame, y[::-1], U)
    with pytest.raises(ValueError, match="of index differ from those of y"):
        prepare(X, y, pd.Series(U))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": Y[:3]}, "y has 3 values, but X has 4 rows"),
        ({"index": pd.Series(U[:3])}, "index has 3 values"),
        ({"clusters": [1]}, "clusters has 1 value,"),
        ({"clusters": [[1], [2], [1], [2]]}, "clusters must hold one label per row"),
        ({"y": None}, "y is required"),
        ({"y": "wage"}, "X has no column names"),
        ({"y": list("abcd")}, "y must hold numbers, not text"),
        ({"index": list("abcd")}, "index must hold numbers, dates or durations"),
        ({"weights": [1, -1, 1, 1]}, "weights must not be negative"),
        ({"weights": [0, 0, 0, 0]}, "weights must not be all zero"),
        ({"missing": "ignore"}, "missing must be one of"),
        ({"y": Y * np.nan, "missing": "drop"}, "No complete rows are left. y "),
        ({"X": X[:0]}, "X has no rows"),
        ({"X": X[:, :0]}, "X has no covariates"),
        ({"X": COLUMNS, "y": "Wages"}, "no column 'Wages', which y needs. Did you mean 'wage'"),
        ({"X": COLUMNS, "y": "age", "index": "age"}, "the same column"),
        ({"X": {"a": Y, "b": [1, 2]}}, r"column 'b'\) has 2 values"),
        ({"X": pd.DataFrame(X, columns=list("aba"))}, "more than one column named 'a'"),
        ({"X": pl.LazyFrame(COLUMNS)}, "lazy"),
    ],
)
def test_bad_data_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        prepare(**{"X": X, "y": Y, "index": U, **changes})
