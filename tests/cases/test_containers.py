"""Every way of holding the same numbers gives the same answer, and is left as it was."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases.common import N, U, X, assert_same, columns, each, every_mode, has_reason, infer, y
from scipy import sparse

TARGETS = [0, 3]
THIN = np.where(np.random.default_rng(1).uniform(size=X.shape) < 0.4, X, 0)
THIN[:, 3] = THIN[:, 3] != 0  # a dummy
THIN[:, 4] = 0
THIN[:, 5] = 100 + X[:, 5]


def backwards(array):
    return np.flip(np.flip(array).copy())


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


LAYOUTS = {
    "C order": np.array,
    "Fortran order": lambda a: np.array(a, order="F"),
    "negative strides": backwards,
    "every other cell": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "float32": lambda a: a.astype(np.float32),
    "float32, Fortran order": lambda a: a.astype(np.float32, order="F"),
    "float32, negative strides": lambda a: backwards(a.astype(np.float32)),
    "big-endian": lambda a: a.astype(">f8"),
    "unaligned": unaligned,
    "objects": lambda a: a.astype(object),
    "lists": np.ndarray.tolist,
}


def assert_equals_float64(data, **options):
    before = pickle.dumps(data)
    result = infer(*data, targets=TARGETS, **options)
    assert pickle.dumps(data) == before
    copies = [np.array(v.toarray() if sparse.issparse(v) else v, np.float64) for v in data]
    assert_same(result, infer(*copies, targets=TARGETS, **options))


@every_mode
@each("layout", LAYOUTS)
def test_layouts(layout, mode):
    assert_equals_float64([layout(array) for array in (X, y, U)], **mode)


@every_mode
@pytest.mark.parametrize("dtype", [np.int8, np.int64, np.uint16, bool])
def test_integers_and_booleans(dtype, mode):
    covariates = (X > 0 if dtype is bool else 20 * X + 100 * (dtype is np.uint16)).astype(dtype)
    data = covariates, (1e6 * y).astype(np.int32), (250 * U).astype(np.uint8)
    assert_equals_float64(data, at=[75, 175], **mode)


@every_mode
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_read_only_memory_maps(dtype, order, mode, tmp_path):
    maps = []
    for name, array in zip("XyU", (X, y, U), strict=True):
        np.save(tmp_path / name, array.astype(dtype, order=order))
        maps.append(np.load(tmp_path / f"{name}.npy", mmap_mode="r"))
    assert_equals_float64(maps, **mode)


@every_mode
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("form", ["csr_array", "csc_array", "coo_array", "csr_matrix"])
def test_sparse_equals_dense(form, dtype, mode):
    assert_equals_float64([getattr(sparse, form)(THIN.astype(dtype)), y, U], **mode)


@each(
    "options",
    {
        "weights": {"weights": np.arange(N) % 4},
        "clusters": {"clusters": np.arange(N) // 2},
        "parabolas": {"bias_correction": True},
        "plug-in": {"bandwidth": "plug_in"},
        "score": {"method": "decorrelated_score"},
    },
)
def test_sparse_equals_dense_with_other_options(options):
    assert_equals_float64([sparse.csc_array(THIN), y, U], **options)


def test_sparse_rows_repeated_in_a_cluster():
    rows = np.arange(N) // 2
    assert_equals_float64([sparse.csr_array(THIN[rows]), y[rows], U[rows]], clusters=rows)


@every_mode
def test_a_sparse_target_with_no_entries_is_not_identified(mode):
    assert has_reason(infer(sparse.csr_array(THIN), targets=4, **mode), "not identified").all()


@each("column", {"array": np.asarray, "lists": np.ndarray.tolist, "frame": pd.DataFrame})
def test_vectors_as_columns(column):
    weights = 1 + U
    result = infer(X, column(y[:, None]), column(U[:, None]), weights=column(weights[:, None]))
    assert_same(result, infer(weights=weights))


@each(
    "frame",
    {
        "pandas": pd.DataFrame,
        "nullable": lambda data: pd.DataFrame(data).convert_dtypes(),
        "polars": pl.DataFrame,
        "dict": dict,
    },
)
def test_frames(frame):
    result = infer(frame(columns()), "y", "u", targets=["x0", "x3"])
    assert_same(result, infer(targets=TARGETS))
    assert (result.response_name, result.index_name) == ("y", "u")


def test_a_result_neither_shares_nor_freezes_its_inputs():
    data = {"X": X.copy(), "y": y.copy(), "index": U.copy(), "weights": np.ones(N)}
    data |= {"at": np.array([0.3, 0.7]), "quantiles": np.array([0.5]), "targets": np.array([0])}
    result = infer(**data, method="decorrelated_score")
    before = pickle.dumps(result)
    for array in data.values():
        array += 1
    assert pickle.dumps(result) == before
