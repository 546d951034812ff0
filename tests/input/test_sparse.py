import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from vcqr._input.arrays import as_matrix

DENSE = np.array(
    [[1, 0, 2, 0], [0, 0, 3, 0], [4, 5, 0, 0], [0, 0, 0, 6], [0, 0, 0, 0], [7, 0, 0, 8]]
)
FORMATS = ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"]


@pytest.mark.parametrize("dense", [DENSE, DENSE.T > 0, 0 * DENSE])
@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csr_matrix])
@pytest.mark.parametrize("layout", FORMATS)
def test_every_format_keeps_its_values(layout, container, dense):
    X = container(dense).tobsr((2, 2)) if layout == "bsr" else container(dense).asformat(layout)
    matrix = as_matrix(X, "X")
    assert type(matrix) is (sparse.csc_array if layout == "csc" else sparse.csr_array)
    assert matrix.dtype == np.float64
    assert_array_equal(matrix.toarray(), dense)


def test_canonical_input_is_shared():
    X = sparse.csc_array(DENSE.astype(float))
    matrix = as_matrix(X, "X")
    assert np.shares_memory(matrix.data, X.data)
    assert np.shares_memory(matrix.indices, X.indices)


def test_duplicates_are_summed_in_a_copy_despite_a_stale_flag():
    X = sparse.csr_array(([1.0, 2.0, 4.0], [2, 0, 2], [0, 3]), shape=(1, 3))
    X.has_canonical_format = True
    matrix = as_matrix(X, "X")
    assert (matrix.indices.tolist(), matrix.data.tolist()) == ([0, 2], [2, 5])
    assert (X.indices.tolist(), X.data.tolist()) == ([2, 0, 2], [1, 2, 4])


def test_a_huge_matrix_stays_sparse():
    X = sparse.coo_array(([1], ([5], [7])), shape=(10**6, 10**6))
    assert as_matrix(X, "X").nnz == 1


COMPRESSED_FAULTS = [
    ("indices", lambda a: a + 100),
    ("indices", lambda a: a - 1),
    ("indices", lambda a: a[:-1]),
    ("indices", lambda a: a + 0.5),
    ("indptr", lambda a: a[:-1]),
    ("indptr", lambda a: a + 1),
    ("indptr", lambda a: a * 2),
    ("indptr", lambda a: np.r_[0, 10**6, a[2:]]),
    ("data", lambda a: a[:-1]),
    ("data", lambda a: a[:, None]),
]


@pytest.mark.parametrize(
    ("layout", "attribute", "damage"),
    [
        *((layout, *fault) for layout in ("csr", "csc", "bsr") for fault in COMPRESSED_FAULTS),
        ("coo", "coords", lambda c: (c[0] + 100, c[1])),
        ("coo", "coords", lambda c: (c[0], c[1] - 1)),
        ("coo", "data", lambda a: a[:-1]),
        ("dia", "offsets", lambda a: a[:-1]),
        ("dia", "data", lambda a: a[0]),
        ("lil", "rows", lambda rows: [[j + 100 for j in row] for row in rows]),
        ("lil", "rows", lambda rows: rows[:-1]),
        ("lil", "data", lambda rows: [[*row, 1] for row in rows]),
        ("dok", "_dict", lambda cells: {**cells, (100, 0): 1}),
    ],
)
def test_malformed_matrices_are_refused(layout, attribute, damage):
    X = sparse.csr_array(DENSE).asformat(layout)
    setattr(X, attribute, damage(getattr(X, attribute)))
    with pytest.raises(ValueError, match=r"^Z is a malformed sparse matrix"):
        as_matrix(X, "Z")
