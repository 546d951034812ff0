"""Validate sparse matrices and bring them to canonical compressed form.

SciPy's compiled routines trust the index arrays, which anyone can overwrite. Every format is
therefore checked here with NumPy alone before SciPy converts or sorts it.
"""

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array, csr_array

_Triplets = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]


class _MalformedError(Exception):
    """The arrays of a sparse matrix contradict each other or its shape."""


def as_compressed(matrix: Any, name: str) -> csr_array | csc_array:
    """Return a 2-D sparse `matrix` as float64 with sorted indices and no duplicates.

    CSC stays CSC; every other format becomes CSR. The input is never modified, and its arrays
    are shared when they need no change.
    """
    try:
        if matrix.format in ("csr", "csc"):
            return _from_compressed(matrix)
        values, rows, columns = _TRIPLETS[matrix.format](matrix)
        _require(values.ndim == 1, "its values are not one-dimensional")
        _require(values.shape == rows.shape == columns.shape, "its arrays differ in length")
        _check_indices(rows, matrix.shape[0])
        _check_indices(columns, matrix.shape[1])
    except _MalformedError as error:
        raise ValueError(f"{name} is a malformed sparse matrix: {error}.") from None
    coordinates = rows.astype(np.intp, copy=False), columns.astype(np.intp, copy=False)
    return coo_array((values.astype(np.float64), coordinates), shape=matrix.shape).tocsr()


def _require(condition: Any, fault: str) -> None:
    if not condition:
        raise _MalformedError(fault)


def _check_indices(indices: NDArray[Any], size: int) -> None:
    if indices.size:
        _require(indices.dtype.kind in "iu", "its indices are not integers")
        _require(indices.min() >= 0 and indices.max() < size, "an index is out of range")


def _compressed_parts(matrix: Any, n_major: int, n_minor: int) -> _Triplets:
    """Return checked data, indices and indptr, without the unused tail that SciPy permits."""
    data, indices, indptr = map(np.asarray, (matrix.data, matrix.indices, matrix.indptr))
    _require(indptr.shape == (n_major + 1,), f"indptr must have {n_major + 1} entries")
    _require(indptr.dtype.kind in "iu", "indptr does not hold integers")
    _require(indptr[0] == 0, "indptr does not start at 0")
    _require((indptr[1:] >= indptr[:-1]).all(), "indptr decreases")
    _require(
        indices.ndim == 1 and data.shape[:1] == indices.shape, "data and indices differ in length"
    )
    stored = int(indptr[-1])
    _require(stored <= len(indices), "indptr points past the end of the data")
    _check_indices(indices[:stored], n_minor)
    return data[:stored], indices[:stored], indptr


def _from_compressed(matrix: Any) -> csr_array | csc_array:
    by_row = matrix.format == "csr"
    data, indices, indptr = _compressed_parts(matrix, *matrix.shape[:: 1 if by_row else -1])
    _require(data.ndim == 1, "its values are not one-dimensional")
    index_type = np.int32 if indices.dtype == indptr.dtype == np.int32 else np.int64
    parts = (
        np.require(data, np.float64, ["C", "A"]),
        np.require(indices, index_type, ["C", "A"]),
        np.require(indptr, index_type, ["C", "A"]),
    )
    # A new object, because the input's cached `has_canonical_format` may be stale.
    result = (csr_array if by_row else csc_array)(parts, shape=matrix.shape)
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    return result


def _coo_triplets(matrix: Any) -> _Triplets:
    _require(len(matrix.coords) == 2, "it needs two arrays of coordinates")
    return np.asarray(matrix.data), np.asarray(matrix.coords[0]), np.asarray(matrix.coords[1])


def _bsr_triplets(matrix: Any) -> _Triplets:
    _require(np.ndim(matrix.data) == 3, "its blocks are not two-dimensional")
    _, height, width = np.shape(matrix.data)
    n, p = matrix.shape
    _require(height and width and n % height == p % width == 0, "its blocks do not tile it")
    data, indices, indptr = _compressed_parts(matrix, n // height, p // width)
    block_rows = np.repeat(np.arange(n // height), np.diff(indptr).astype(np.intp))
    block, row, column = np.nonzero(data)
    return (
        data[block, row, column],
        block_rows[block] * height + row,
        indices.astype(np.intp)[block] * width + column,
    )


def _dia_triplets(matrix: Any) -> _Triplets:
    data, offsets = np.asarray(matrix.data), np.asarray(matrix.offsets)
    _require(data.ndim == 2 and offsets.shape == data.shape[:1], "it needs one offset per diagonal")
    _require(offsets.dtype.kind in "iu" or not offsets.size, "its offsets are not integers")
    diagonals, columns = np.nonzero(data[:, : matrix.shape[1]])
    rows = columns - offsets.astype(np.int64)[diagonals]
    inside = (rows >= 0) & (rows < matrix.shape[0])
    return data[diagonals, columns][inside], rows[inside], columns[inside]


def _lil_triplets(matrix: Any) -> _Triplets:
    try:
        counts = [len(row) for row in matrix.rows]
        _require(len(counts) == matrix.shape[0], "it needs one list per row")
        _require(counts == [len(row) for row in matrix.data], "rows and data differ in length")
        values = np.array(list(chain.from_iterable(matrix.data)), dtype=np.float64)
        columns = np.array(list(chain.from_iterable(matrix.rows)))
    except (TypeError, ValueError):
        raise _MalformedError("its rows are not lists of numbers") from None
    return values, np.repeat(np.arange(len(counts)), counts), columns


def _dok_triplets(matrix: Any) -> _Triplets:
    try:
        values = np.array(list(matrix.values()), dtype=np.float64)
        keys = np.array(list(matrix.keys())).reshape(len(values), 2)
    except (TypeError, ValueError):
        raise _MalformedError("it does not map pairs of indices to numbers") from None
    return values, keys[:, 0], keys[:, 1]


_TRIPLETS = {
    "coo": _coo_triplets,
    "bsr": _bsr_triplets,
    "dia": _dia_triplets,
    "lil": _lil_triplets,
    "dok": _dok_triplets,
}
