"""Data reaches the workers of every backend unchanged, and workers are counted rightly."""

import os
import pickle
import sys
import tempfile

import numpy as np
import pytest
from cases.dask_cluster import local_client
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import vcqr
from vcqr._execution.parallel import run_tasks
from vcqr._execution.shipping import Shipment

DATA = vcqr.datasets.make_confounded(400, 16, random_state=0)
BACKENDS = ["threading", "loky", "multiprocessing", "dask"]


@pytest.fixture(scope="module")
def client():
    """A cluster with no worker. Its workers are threads, but the data travels through sockets."""
    with local_client(n_workers=0, processes=False, protocol="tcp") as client:
        yield client


def scale_to(client, n_workers):
    client.cluster.scale(n_workers)
    client.cluster.sync(client.cluster._correct_state)


@pytest.fixture
def backend(request):
    if request.param == "dask":
        scale_to(request.getfixturevalue("client"), 1)
    with parallel_config(backend=request.param):
        yield


def draw_view(rng, path):
    """A map or an array of any order, offset and mode, after up to three changes of view."""
    dtype, order = rng.choice(["f4", "f8"]), rng.choice(["C", "F"])
    shape, offset = [(12, 10), (120,), (4, 5, 6)][rng.integers(3)], 8 * int(rng.integers(600))
    path.write_bytes(bytes(offset) + rng.normal(size=120).astype(dtype).tobytes())
    mode = rng.choice(["r", "r+", "c", "memory"])
    view = np.memmap(path, dtype, "c" if mode == "memory" else mode, offset, shape, order)
    if mode == "memory":
        view = np.array(view)
    if mode != "r" and rng.random() < 0.7:
        view[1] = 7
    changes = [
        lambda a: a.T,
        lambda a: a[::-1],
        lambda a: a[..., ::-2],
        lambda a: a[len(a) // 3 :],
        lambda a: a.reshape(-1, 2 - a.size % 2, order="A"),
        lambda a: a.reshape(2 - a.size % 2, -1, order="F"),
        lambda a: np.broadcast_to(a, (2, *a.shape)),
        np.asarray,
    ]
    for choice in rng.integers(len(changes), size=rng.integers(4)):
        view = changes[choice](view)
    return view


@pytest.mark.parametrize("backend", BACKENDS, indirect=True)
def test_generated_views_arrive_unchanged(backend, tmp_path):
    rng = np.random.default_rng(0)
    views = [draw_view(rng, tmp_path / f"{number}.bin") for number in range(120)]
    shared, tasks = views[:100], views[100:]
    # Adding lists joins them, so each answer holds the shared views and then the task's.
    answers = run_tasks(list.__add__, shared, [tasks[:10], tasks[10:]], 2)
    for found, expected in zip(answers[0] + answers[1][100:], views, strict=True):
        assert_array_equal(found, expected)


def saved(path, values, mode="r"):
    np.save(path, np.ascontiguousarray(values))
    return np.load(path, mmap_mode=mode)


def edited(path, values):
    mapped = saved(path, np.zeros_like(values), "c")
    mapped[:] = values
    return mapped


MAPS = {
    "transposed": lambda path, X: saved(path, X.T).T,
    "reversed": lambda path, X: saved(path, X[::-1])[::-1],
    "reshaped": lambda path, X: saved(path, X.ravel()).reshape(X.shape),
    "edited": edited,
}


@pytest.mark.parametrize("backend", BACKENDS, indirect=True)
def test_fits_on_maps_equal_the_serial_ones(backend, tmp_path):
    for name, make in MAPS.items():
        X = make(tmp_path / f"{name}.npy", np.c_[DATA.index, DATA.X])
        y = MAPS["edited"](tmp_path / f"{name}-y.npy", DATA.y)
        parallel, serial = (
            vcqr.infer(X[:, 1:], y, X[:, 0], at=[0.4, 0.6], n_jobs=k).estimate for k in (2, 1)
        )
        assert_allclose(parallel, serial, rtol=1e-10, equal_nan=False, err_msg=name)


@pytest.mark.parametrize("name", MAPS)
def test_estimators_on_maps_equal_the_serial_ones(name, tmp_path):
    X = MAPS[name](tmp_path / "X.npy", np.c_[DATA.index, DATA.X])
    model = vcqr.VaryingQuantileRegressorCV(cv=2, penalties=[0.9], bandwidths=[0.5])
    losses, predictions = model.fit(X, DATA.y).cv_loss_, model.predict(X)
    with parallel_config(backend="loky", n_jobs=2):
        model.fit(X, DATA.y)
    assert_allclose(model.cv_loss_, losses, rtol=1e-10)
    assert_allclose(model.predict(X), predictions, atol=1e-10)


@pytest.mark.skipif(sys.platform == "win32", reason="a mapped file cannot be removed")
def test_a_map_whose_file_is_gone_or_replaced_keeps_its_values(tmp_path):
    gone, replaced = (saved(tmp_path / f"{name}.npy", DATA.X) for name in ("gone", "replaced"))
    np.save(tmp_path / "other.npy", -DATA.X)
    os.replace(tmp_path / "other.npy", tmp_path / "replaced.npy")
    os.remove(tmp_path / "gone.npy")
    with tempfile.TemporaryFile() as file, parallel_config(backend="loky", max_nbytes=0):
        nameless = np.memmap(file, np.float64, "w+", shape=DATA.X.shape)
        nameless[:] = DATA.X
        for found in run_tasks(list.__getitem__, [gone, replaced, nameless], range(3), 2):
            assert_array_equal(found, DATA.X)


def test_a_map_that_matches_its_file_is_not_copied(tmp_path):
    X = saved(tmp_path / "X.npy", DATA.X).T[::-1]
    message = pickle.dumps(Shipment.pack({"X": X, "again": X, "sparse": sparse.identity(2)}))
    assert len(message) < X.nbytes / 20
    assert_array_equal(pickle.loads(message).unpack()["X"], X)


IN_A_POOL = """
import multiprocessing, threading, warnings
from vcqr._execution.parallel import count_workers, run_tasks

def meet(barrier, _):
    barrier.wait(60)
    return threading.get_ident()

def count_threads():
    warnings.simplefilter("error")
    assert count_workers(2) == 2
    return len(set(run_tasks(meet, threading.Barrier(2), range(4), 2)))

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(count_threads))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_pool_s_worker_gets_its_threads_without_a_warning(run_python):
    assert run_python(IN_A_POOL).strip() == "2"


def test_dask_with_no_worker_and_no_patience_raises(client):
    scale_to(client, 0)
    with (
        parallel_config(backend="dask", wait_for_workers_timeout=0),
        pytest.raises(RuntimeError, match="no active worker"),
    ):
        vcqr.infer(DATA.X, DATA.y, DATA.index, at=[0.4, 0.6])


def test_the_dask_scheduler_knows_the_size_of_the_data(client):
    scale_to(client, 1)
    X = np.zeros((4000, 1000))

    def largest(*_):
        from distributed import get_client

        return max(get_client().nbytes(summary=False).values())

    with parallel_config(backend="dask", wait_for_workers_timeout=0):
        [size] = run_tasks(largest, {"X": X}, [0], None)
    assert size == pytest.approx(X.nbytes, rel=1e-3)
