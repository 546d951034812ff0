"""How a window reads its covariates: in place or from a copy, and with a sketch or without."""

from typing import NamedTuple

import numpy as np

from vcqr._input.arrays import Matrix
from vcqr._kernels.problem import PairDesign
from vcqr._types import Floats, Positions
from vcqr._vectors import BLOCK_CELLS

_SMALL_BYTES, _LARGE_BYTES = 1 << 26, 1 << 31
_FEW_SELECTIONS, _MANY_SELECTIONS = 4, 16
_SKETCH_COLUMNS = 100
_SKETCH_ROWS = 100_000  # With more, the penalties fall to the size of a sketch's error.


class Source(NamedTuple):
    """The matrix to read, its rows to use (None for all), and whether to sketch them."""

    matrix: Matrix
    rows: Positions | None
    sketch: bool


def window_source(X: Matrix, rows: Positions, n_selections: int) -> Source:
    """A sketch pays once the window is reused or outgrows the cache.

    Gathering the rows pays for a small window that is read often, and for scattered rows with no
    sketch.
    """
    if not isinstance(X, np.ndarray):
        return Source(X[rows].tocsc(), None, False)
    n_bytes = 8 * len(rows) * X.shape[1]
    sketch = _wants_sketch(X, len(rows), n_selections)
    if sketch:
        gather = n_selections >= _MANY_SELECTIONS and n_bytes < _SMALL_BYTES
    else:
        modest = n_bytes < _SMALL_BYTES or (n_bytes < _LARGE_BYTES and len(rows) < 0.4 * len(X))
        gather = modest and X.strides[1] != X.itemsize
    if not gather:
        return Source(X, rows, sketch)
    if sketch:
        return Source(_gather(X, rows), None, True)
    return Source(_gather(X, rows) if X.flags.f_contiguous else X[rows], None, False)


def sorted_source(in_order: Floats, places: Positions, n_selections: int) -> Source:
    """For a window of adjacent rows of a `sorted_copy`."""
    block = in_order[places[0] : places[-1] + 1]
    return Source(block, None, _wants_sketch(block, len(block), n_selections))


def sorted_copy(X: Matrix, rows: Positions) -> Floats | None:
    """The rows in the order of the index, if the matrix is small.

    To read a window's scattered rows costs about as much as to read all the rows.
    """
    is_small = isinstance(X, np.ndarray) and X.dtype == np.float64 and X.nbytes < _SMALL_BYTES
    return _gather(X, rows) if is_small else None


def _gather(X: np.ndarray, rows: Positions) -> Floats:
    return PairDesign(X, rows, np.empty((0, len(rows)))).gather()


def _wants_sketch(X: Matrix, n_rows: int, n_selections: int) -> bool:
    large = n_selections > 0 and n_rows * X.shape[1] > BLOCK_CELLS
    return (large or n_selections >= _FEW_SELECTIONS) and _suits_sketch(X, n_rows)


def _suits_sketch(X: Matrix, n_rows: int) -> bool:
    if not isinstance(X, np.ndarray) or X.shape[1] < _SKETCH_COLUMNS:
        return False
    return n_rows <= _SKETCH_ROWS and 8 * n_rows * X.shape[1] < 4 * _LARGE_BYTES
