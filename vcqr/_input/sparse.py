"""Validate sparse matrices and bring them to canonical compressed form.

SciPy's compiled routines trust the index arrays, which anyone can overwrite. So every matrix is
built anew from its arrays, which makes SciPy check them, before it is converted or sorted.
"""

from typing import Any

import numpy as np
from scipy import sparse


def as_compressed(matrix: Any, name: str) -> sparse.csr_array | sparse.csc_array:
    """Return a 2-D sparse `matrix` as float64 with sorted indices and no duplicates.

    CSC stays CSC; every other format becomes CSR. The input is never modified, and its arrays
    are shared when they need no change.
    """
    try:
        checked = _rebuilt(matrix)
    except (TypeError, ValueError, IndexError) as error:
        raise ValueError(f"{name} is a malformed sparse matrix: {error}.") from None
    result = checked if matrix.format == "csc" else checked.tocsr()
    if not result.has_canonical_format:
        result = result.copy()
        result.sum_duplicates()
    return result


def _rebuilt(matrix: Any) -> Any:
    layout, shape = matrix.format, matrix.shape
    if layout == "lil":
        lengths = list(map(len, matrix.rows))
        if lengths != list(map(len, matrix.data)):
            raise ValueError("rows and data differ in length")
        rows = np.repeat(np.arange(shape[0]), lengths)
        columns = np.concatenate(matrix.rows).astype(np.intp)
        return sparse.coo_array((np.concatenate(matrix.data), (rows, columns)), shape, float)
    if layout == "dok":
        return _rebuilt(matrix.tocoo())
    data = np.require(matrix.data, np.float64, ["C", "A"])
    if layout in ("coo", "dia"):
        parts = data, matrix.coords if layout == "coo" else matrix.offsets
        return getattr(sparse, f"{layout}_array")(parts, shape)
    indices, indptr = (np.require(one, None, ["C", "A"]) for one in (matrix.indices, matrix.indptr))
    if {indices.dtype.kind, indptr.dtype.kind} - {"i", "u"} or (indptr[1:] < indptr[:-1]).any():
        raise ValueError("its indices must be integers, and indptr must not decrease")
    checked = getattr(sparse, f"{layout}_array")((data, indices, indptr), shape)
    checked.check_format()
    return checked
