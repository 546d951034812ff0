import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from vcqr._input import arrays

BASE = np.arange(12.0).reshape(4, 3)


@pytest.mark.parametrize(
    "X",
    [
        BASE,
        BASE.astype(np.float32),
        np.asfortranarray(BASE),
        BASE[::-1, ::-2],
        np.broadcast_to(BASE[0], (4, 3)),
    ],
)
def test_float_arrays_are_not_copied(X):
    assert arrays.as_matrix(X, "X") is X


def test_memory_map_is_not_copied(tmp_path):
    np.save(tmp_path / "X.npy", BASE.astype(np.float32))
    mapped = np.load(tmp_path / "X.npy", mmap_mode="r")
    matrix = arrays.as_matrix(mapped, "X")
    assert type(matrix) is np.ndarray
    assert np.shares_memory(matrix, mapped)


@pytest.mark.parametrize(
    "X",
    [
        *(BASE.astype(dtype) for dtype in (int, bool, "u1", "f2", ">f8", ">f4", "g", object)),
        BASE.tolist(),
        np.ma.array(BASE, mask=False),
        np.frombuffer(b"\0" + BASE.tobytes(), offset=1).reshape(4, 3),
    ],
)
def test_other_numbers_become_float64(X):
    matrix = arrays.as_matrix(X, "X")
    assert matrix.dtype == np.dtype("=f8")
    assert matrix.flags.aligned
    assert_array_equal(matrix, np.array(X, dtype=float))


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (BASE + 1j, "complex"),
        (sparse.csr_array(BASE + 1j), "complex"),
        (BASE.astype(str), "text"),
        (np.array([[1, "2"]], dtype=object), "text such as '2'"),
        (BASE.astype("M8[D]"), "dates"),
        (np.ma.masked_greater(BASE, 9), "2 masked cells"),
        ([[1, 2], [3]], "ragged"),
        (BASE[0], "two-dimensional"),
        (BASE[None], "two-dimensional"),
        (sparse.coo_array(BASE[0]), "two-dimensional"),
        (None, "two-dimensional"),
    ],
)
def test_bad_matrices_are_refused_by_name(X, message):
    with pytest.raises(ValueError, match=f"^Z .*{message}"):
        arrays.as_matrix(X, "Z")


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, sparse.csc_array])
def test_non_finite_cells_are_located(container):
    X = BASE.copy()
    X[[1, 3], 2], X[1, 0] = np.nan, -np.inf
    expected = r"^X .* 2 rows, first at position 1: column 'a' \(1 row\), column 'c' \(2 rows\)"
    with pytest.raises(ValueError, match=expected):
        arrays.check_finite(container(X), "X", ["a", "b", "c"])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_finite_check_survives_overflow_in_bounded_memory(dtype):
    X = np.full((2000, 2000), np.finfo(dtype).max, dtype)
    tracemalloc.start()
    arrays.check_finite(X, "X")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.size / 4
    X[1999, 7] = np.nan
    with pytest.raises(ValueError, match="position 1999: column 7 "):
        arrays.check_finite(X, "X")


def test_vector_accepts_a_strided_column():
    vector = arrays.as_vector(BASE.astype(np.float32)[:, 1:2], "y", 4)
    assert vector.dtype == np.float64
    assert vector.flags.c_contiguous
    assert_array_equal(vector, [1, 4, 7, 10])


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (arrays.as_vector, ([1, 2], "a", 3), "2 values, but should have 3"),
        (arrays.as_vector, (BASE, "a", 4), r"shape \(4, 3\)"),
        (arrays.as_vector, ([1, None, pd.NA, np.inf], "a", 4), "3 rows"),
        (arrays.as_weights, ([1, -1], 2, "a"), "negative, but is in 1 row"),
        (arrays.as_weights, ([0, 0], 2, "a"), "all zero"),
        *((arrays.as_quantile, (bad, "a"), "strictly") for bad in (0, 1, np.nan)),
        (arrays.as_quantile, (50, "a"), "use 0.5"),
        (arrays.as_quantile, ("0.5", "a"), "a number"),
        (arrays.as_quantiles, ([], "a"), "non-empty"),
        (arrays.as_quantiles, ([[0.5]], "a"), "flat"),
        (arrays.as_quantiles, ([0.5, 1], "a"), "strictly"),
        (arrays.as_quantiles, ([0.5, 0.2, 0.5], "a"), "0.5 more than once"),
        *((arrays.as_positive, (bad, "a"), "positive") for bad in (0, -1, np.inf, np.nan)),
        (arrays.as_positive, (True, "a"), "a number"),
        *((arrays.as_count, (bad, "a"), "integer") for bad in (2.0, True, None)),
        (arrays.as_count, (1, "a", 2), "at least 2"),
        (arrays.check_choice, ("c", "a", ("b", None)), "'b', None, not 'c'"),
        (arrays.check_choice, (BASE, "a", ("b",)), "one of"),
    ],
)
def test_bad_arguments_are_refused_by_name(function, arguments, message):
    with pytest.raises(ValueError, match=f"^a .*{message}"):
        function(*arguments)


def test_good_arguments_pass_unchanged():
    assert arrays.as_weights(None, 3) is None
    assert arrays.as_weights([0, 5], 2).tolist() == [0, 5]
    assert arrays.as_quantiles(0.5, "a").tolist() == [0.5]
    assert arrays.as_quantiles((0.9, 0.1), "a").tolist() == [0.9, 0.1]
    assert arrays.as_positive(np.array(2), "a") == 2
    assert arrays.as_count(np.int8(0), "a", minimum=0) == 0


def test_arrays_need_no_frame_library():
    code = (
        "import sys; from vcqr._input.data import prepare; prepare([[1], [2]], [1, 2], [1, 2]);"
        "assert not {'narwhals', 'pandas', 'polars', 'formulaic'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
