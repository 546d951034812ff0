"""However the design is stored, the answer is that of a float64 copy, and nothing is modified."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from solvers.oracles import assert_certified, assert_stationary
from solvers.problems import draw
from vcqr.solvers import debiasing_matrix, group_quantile

pytestmark = pytest.mark.usefixtures("loops")


def in_records(Z):
    records = np.zeros(Z.shape, dtype=[("flag", "i1"), ("value", "f8")])
    records["value"] = Z
    return records["value"]


def split_entries(Z):
    """CSR with every entry stored twice, in halves, and the columns in reverse."""
    n, p = Z.shape
    columns = np.tile(np.arange(p)[::-1], 2 * n)
    values = np.tile(Z[:, ::-1] / 2, 2).ravel()
    return sparse.csr_array((values, columns, 2 * p * np.arange(n + 1)), shape=Z.shape)


LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "float32 C": lambda Z: Z.astype(np.float32, order="C"),
    "float32 F": lambda Z: Z.astype(np.float32, order="F"),
    "rows reversed": lambda Z: Z[::-1].copy()[::-1],
    "columns reversed": lambda Z: np.asfortranarray(Z[:, ::-1])[:, ::-1],
    "float32 both reversed": lambda Z: np.flip(np.flip(Z).astype(np.float32, order="C")),
    "strided": lambda Z: Z.repeat(2, axis=0).repeat(3, axis=1)[::2, ::3],
    "unaligned": in_records,
    "byte-swapped": lambda Z: Z.astype(Z.dtype.newbyteorder()),
    "integer": lambda Z: Z.astype(np.int16),
    "list": np.ndarray.tolist,
    "CSR": sparse.csr_array,
    "CSC": sparse.csc_matrix,
    "float32 CSC": lambda Z: sparse.csc_array(Z.astype(np.float32)),
    "COO": sparse.coo_array,
    "CSR with duplicates": split_entries,
}


def whole_numbers(share_weighted=1.0):
    """Every layout holds this design exactly. It is wider than a tile and taller than a batch."""
    problem = draw(0, n=67, sizes=(2, 3) * 105, level=2.5)
    kept = np.random.default_rng(0).permutation(67) < share_weighted * 67
    weights = problem.weights * kept
    return problem.but(Z=problem.Z.round(), weights=weights / weights.sum())


def assert_solves(problem, Z):
    assert_certified(problem, group_quantile(**problem.but(Z=Z).for_quantile()))
    problem = problem.but(penalty=np.where(problem.penalty > 0, 0.8, 0))
    fit = debiasing_matrix(targets=1, **problem.but(Z=Z).for_debiasing())
    assert fit.matrix.any()
    assert_stationary(problem, 1, fit.matrix)


@pytest.mark.parametrize("share_weighted", [1, 0.7, 0.23])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layout(layout, share_weighted):
    problem = whole_numbers(share_weighted)
    Z = LAYOUTS[layout](problem.Z.copy())
    assert_solves(problem, Z)
    np.testing.assert_array_equal(Z.toarray() if sparse.issparse(Z) else Z, problem.Z)


@pytest.mark.parametrize("layout", ["C", "F", "float32 C", "float32 F"])
def test_read_only_memory_maps(layout, tmp_path):
    problem = whole_numbers()
    np.save(tmp_path / "Z.npy", LAYOUTS[layout](problem.Z))
    for vector in (problem.y, problem.groups, problem.penalty, problem.weights):
        vector.setflags(write=False)
    assert_solves(problem, np.load(tmp_path / "Z.npy", mmap_mode="r"))


@pytest.mark.parametrize("layout", ["C", "F", "float32 C", "rows reversed", "strided"])
def test_a_dense_design_is_not_copied(layout):
    problem = draw(1, n=400, sizes=(2,) * 200, level=3)
    problem = problem.but(Z=LAYOUTS[layout](problem.Z))
    tracemalloc.start()
    try:
        group_quantile(**problem.for_quantile())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < problem.Z.nbytes / 4


def test_vectors_as_lists_columns_and_views():
    problem = draw(2)
    given = problem.but(
        y=problem.y[:, None],
        groups=problem.groups.astype(np.uint8),
        penalty=problem.penalty.tolist(),
        weights=problem.weights[::-1].copy()[::-1],
    )
    assert_certified(problem, group_quantile(**given.for_quantile()))


def test_a_boolean_design_with_default_weights_and_one_penalty():
    problem = draw(3)
    Z = problem.Z > 0
    fit = group_quantile(Z, problem.y, problem.groups, 1.5)
    spelled_out = problem.but(Z=1.0 * Z, penalty=np.full(10, 1.5), weights=np.ones(60))
    assert_certified(spelled_out.but(quantile=0.5), fit)


@pytest.mark.parametrize("layout", ["C", "F", "CSC"])
def test_wild_rows_of_weight_zero_are_as_if_dropped(layout):
    problem = whole_numbers(0.7)
    kept = problem.weights > 0
    dropped = problem.but(Z=problem.Z[kept], y=problem.y[kept], weights=problem.weights[kept])
    wild = problem.but(
        Z=LAYOUTS[layout](np.where(kept[:, None], problem.Z, 1e300)),
        y=np.where(kept, problem.y, -1e300),
    )
    fit, expected = (group_quantile(**each.for_quantile()) for each in (wild, dropped))
    assert fit.objective == pytest.approx(expected.objective, rel=1e-6)
    np.testing.assert_allclose(fit.coef, expected.coef, atol=1e-4)
