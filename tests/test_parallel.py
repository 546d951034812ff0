"""Threads, processes and Dask give the serial answer, and stop when asked."""

import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from cases.dask_cluster import local_client
from joblib import Parallel, delayed, parallel_config
from scipy import sparse
from threadpoolctl import threadpool_info, threadpool_limits

import vcqr
from vcqr._execution import grid
from vcqr._execution import parallel as _parallel
from vcqr._execution.grid import Job
from vcqr._execution.parallel import count_workers, run_tasks
from vcqr._interrupt import raise_if_stopped

DATA = vcqr.datasets.make_confounded(600, 40, random_state=0)
GRID = {"targets": [0, 3], "at": np.linspace(0.2, 0.8, 8), "quantiles": [0.4, 0.6]}
PATIENCE = 120  # seconds; only keeps a broken test from hanging


def fit(X=DATA.X, **options):
    return vcqr.infer(X, DATA.y, DATA.index, **GRID | options)


def assert_same(result, expected):
    assert np.isfinite(expected.estimate).all()
    for name in ("estimate", "std_error", "slope", "slope_std_error", "df"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))
    np.testing.assert_array_equal(result.diagnostics.reason, expected.diagnostics.reason)
    np.testing.assert_array_equal(result.band(n_draws=50), expected.band(n_draws=50))


def start_python(script, *arguments, **environment):
    """The child imports the same vcqr as this process."""
    root = str(Path(vcqr.__file__).parents[1])
    return subprocess.Popen(
        [sys.executable, "-c", f"import sys; sys.path[0] = {root!r}\n{script}", *arguments],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
    )


@pytest.fixture(scope="module")
def serial():
    return fit()


@pytest.mark.parametrize("n_jobs", [0, 1.5, True, "2"])
def test_bad_n_jobs_is_named(n_jobs):
    with pytest.raises(ValueError, match="n_jobs"):
        fit(n_jobs=n_jobs)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"at": [0.5], "targets": "all"},
        {"refit": None},
        {"method": "decorrelated_score"},
        {"bandwidth": "plug_in"},
        {"clusters": np.arange(600) // 3},
    ],
    ids=lambda options: "-".join(options),
)
@pytest.mark.filterwarnings("ignore::vcqr.InferenceWarning")
def test_threads_equal_serial(options):
    assert_same(fit(n_jobs=2, **options), fit(n_jobs=1, **options))


@pytest.mark.parametrize("outer", ["threading", "loky"])
def test_nested_in_joblib(outer, serial):
    call = partial(vcqr.infer, DATA.X, DATA.y, DATA.index, **GRID)
    for result in Parallel(2, backend=outer)(delayed(call)(n_jobs=k) for k in (None, 1, 2)):
        assert_same(result, serial)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_loky_equals_serial_on_read_only_maps(form):
    with parallel_config(backend="loky", max_nbytes=0):
        result = fit(form(DATA.X), n_jobs=2)
    assert_same(result, fit(form(DATA.X)))


def test_loky_uses_other_processes():
    with parallel_config(backend="loky"):
        assert os.getpid() not in run_tasks(lambda *_: os.getpid(), None, range(4), 2)


@pytest.mark.parametrize(("n_jobs", "configured", "expected"), [(2, 1, 2), (None, 3, 3), (1, 3, 1)])
def test_exactly_the_threads_asked_for(n_jobs, configured, expected):
    def meet(barrier, _):
        barrier.wait(PATIENCE)
        return threading.current_thread()

    with parallel_config(n_jobs=configured):
        assert count_workers(n_jobs) == expected
        threads = set(run_tasks(meet, threading.Barrier(expected), range(12), n_jobs))
    assert len(threads) == expected
    assert not any(thread.is_alive() for thread in threads - {threading.current_thread()})


def test_answers_keep_the_order_of_the_tasks():
    def first_ends_last(last_began, task):
        if task == 0:
            assert last_began.wait(PATIENCE)
        if task == 4:
            last_began.set()
        return task

    assert run_tasks(first_ends_last, threading.Event(), range(5), 2) == [0, 1, 2, 3, 4]


def test_an_error_stops_the_other_tasks_nested_ones_too():
    began, gave_up = threading.Event(), []

    def endless(*_):
        began.set()
        for _ in range(100 * PATIENCE):
            raise_if_stopped()
            threading.Event().wait(0.01)
        gave_up.append(True)

    def task(_, position):
        if position == 0:
            return run_tasks(endless, None, range(2), 2)
        began.wait(PATIENCE)
        raise ZeroDivisionError

    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError):
        run_tasks(task, None, range(2), 2)
    assert not gave_up
    assert set(threading.enumerate()) <= before


def test_blas_settings_are_untouched(monkeypatch):
    fit(at=0.5)  # The first call may load a BLAS library.
    seen, run_task = [], grid.run_task

    def settings():  # Those of OpenMP belong to each thread.
        return [one for one in threadpool_info() if one["user_api"] == "blas"]

    monkeypatch.setattr(grid, "run_task", lambda *a: seen.append(settings()) or run_task(*a))
    with threadpool_limits(2):
        before = settings()
        fit(n_jobs=2, at=[0.4, 0.6])
        assert seen
        assert all(info == before for info in [*seen, settings()])


BLAS_THREADS = """
import os, time, warnings
from pathlib import Path
import numpy as np, scipy.fft, vcqr
from vcqr import infer

def others():
    '''How often each other thread has gone to sleep, once all are asleep.'''
    def read():
        tasks = [t for t in Path("/proc/self/task").iterdir() if t.name != str(os.getpid())]
        lines = [line for t in tasks for line in (t / "status").read_text().splitlines()]
        return [line for line in lines if line.startswith(("State", "voluntary"))]
    while any("running" in line for line in read()):
        time.sleep(0.02)
    return read()

warnings.simplefilter("ignore")
data = vcqr.datasets.make_confounded(60_000, 20, random_state=0)
scipy.fft.dct(data.y)  # SciPy 1.18 starts an idle pool at its first transform. It is watched too.
start = others()
data.X.T @ data.X
before = others()
if before == start:
    print("blind")
for options in [
    {}, {"clusters": np.arange(60_000) // 4}, {"bias_correction": True}, {"refit": None},
    {"refit": "separate", "method": "reparameterization"}, {"method": "naive"},
    {"method": "decorrelated_score"}, {"refit": None, "method": "decorrelated_score"},
]:
    infer(data.X, data.y, data.index, at=[0.5], bandwidth=0.3, **options)
    if (after := others()) != before:
        print(options)
    before = after
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_infer_wakes_no_blas_thread():
    limits = {"OPENBLAS_NUM_THREADS": "2", "OPENBLAS_THREAD_TIMEOUT": "4", "OMP_NUM_THREADS": "2"}
    with start_python(BLAS_THREADS, **limits) as child:
        try:
            woke, _ = child.communicate(timeout=PATIENCE)
        finally:
            child.kill()
    assert child.returncode == 0
    if woke.startswith("blind"):
        pytest.skip("BLAS has no threads to watch")
    assert not woke


INTERRUPTED = """
import signal, threading
import numpy as np, vcqr
from vcqr._execution import grid

signal.signal(signal.SIGINT, signal.default_int_handler)
n_jobs, finished, run_task = int(sys.argv[1]), [], grid.run_task
small = vcqr.datasets.make_confounded(600, 40, random_state=0)
def fit_small():
    return vcqr.infer(small.X, small.y, small.index, at=[0.4, 0.6], n_jobs=n_jobs).estimate
expected = fit_small()

def announce(job, task):
    print("running", flush=True)
    finished.append(run_task(job, task))

# With no penalty, one task is a single long call of a kernel.
large = vcqr.datasets.make_confounded(8000, 1000, random_state=0)
grid.run_task = announce
try:
    vcqr.infer(large.X, large.y, large.index, at=[0.4, 0.5, 0.6], bandwidth=1, n_jobs=n_jobs,
               tuning=vcqr.Tuning(pilot_penalty=0))
except KeyboardInterrupt:
    grid.run_task = run_task
    print("stopped", len(finished), threading.active_count(), (fit_small() == expected).all())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize("n_jobs", ["1", "2"])
def test_ctrl_c_ends_tasks_midway_and_the_next_fit_works(n_jobs):
    with start_python(INTERRUPTED, n_jobs) as child:
        try:
            assert child.stdout.readline().startswith("running")
            threading.Event().wait(0.5)  # Lets it get into the solver.
            child.send_signal(signal.SIGINT)
            output, _ = child.communicate(timeout=PATIENCE)
        finally:
            child.kill()
    assert output.splitlines()[-1] == "stopped 0 1 True"


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_progress_bar_counts_every_task(n_jobs, capsys, monkeypatch, serial):
    import tqdm.auto

    monkeypatch.setattr(tqdm.auto, "tqdm", partial(tqdm.tqdm, mininterval=0))
    assert_same(fit(n_jobs=n_jobs, progress=True), serial)
    shown = {tuple(map(int, pair)) for pair in re.findall(r"(\d+)/(\d+) ", capsys.readouterr().err)}
    total = max(shown)[1]
    assert total >= len(GRID["at"])
    assert shown == {(done, total) for done in range(total + 1)}


def test_serial_tasks_run_as_the_bar_asks_for_them():
    ran = []
    finished = _parallel._start(list.append, ran, range(3), None)
    next(finished)
    assert ran == [0]


def test_silent_by_default(capsys):
    fit(n_jobs=2)
    assert capsys.readouterr() == ("", "")


def convergence_message(**options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit(tuning=vcqr.Tuning(max_iter=2), **options)
    [warning] = [each for each in caught if not issubclass(each.category, ResourceWarning)]
    assert warning.category is vcqr.ConvergenceWarning
    assert warning.filename == __file__
    assert f"not converged ({(~result.diagnostics.converged).sum()})" in str(warning.message)
    return str(warning.message)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_too_few_iterations_warn_once(backend):
    expected = convergence_message()
    with parallel_config(backend=backend):
        assert convergence_message(n_jobs=2) == expected


@pytest.fixture(scope="module")
def cluster():
    with local_client(n_workers=2, threads_per_worker=1) as client:
        yield client


@pytest.fixture
def client(cluster):
    cluster.wait_for_workers(2, timeout=PATIENCE)
    with parallel_config(backend="dask", wait_for_workers_timeout=PATIENCE):
        yield cluster


@pytest.fixture
def sent(monkeypatch):
    """Grows by one each time this process serialises a job's data."""
    count = []

    def reduce(job, _):
        count.append(1)
        return Job, tuple(job)

    monkeypatch.setattr(Job, "__reduce_ex__", reduce, raising=False)
    return count


@pytest.mark.parametrize("form", [np.asarray, np.float32, np.ascontiguousarray, sparse.csr_array])
def test_dask_equals_serial_and_sends_the_data_once(form, client, sent):
    expected = fit(form(DATA.X), n_jobs=1)
    assert not sent
    assert_same(fit(form(DATA.X)), expected)
    assert len(sent) == 1


def test_dask_warns_once(client):
    assert convergence_message() == convergence_message(n_jobs=1)


def test_dask_passes_on_a_task_s_error(client):
    with pytest.raises(ZeroDivisionError):
        run_tasks(divmod, 1, [1, 0, 2], None)
    assert run_tasks(divmod, 7, [2, 3], None) == [(3, 1), (2, 1)]


def test_dask_nested_in_joblib(client, serial):
    call = partial(vcqr.infer, DATA.X, DATA.y, DATA.index, **GRID)
    for result in Parallel()(delayed(call)() for _ in range(3)):
        assert_same(result, serial)


def test_arrays_from_odd_offsets_arrive_aligned():
    parcel = pytest.importorskip("vcqr._execution.dask")._Parcel(DATA.X)
    buffers = []
    head = pickle.dumps(parcel, protocol=5, buffer_callback=buffers.append)
    shifted = [np.frombuffer(b"." + buffer.raw(), np.uint8)[1:] for buffer in buffers]
    X = pickle.loads(head, buffers=shifted).content
    assert X.flags.aligned
    np.testing.assert_array_equal(X, DATA.X)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGKILL")
@pytest.mark.parametrize("deaths", [1, 2])
def test_dask_survives_killed_workers(deaths, client, sent, serial, monkeypatch, tmp_path):
    """A task kills its own worker, or first the other one too, and with it all the data."""
    client.wait_for_workers(2, timeout=PATIENCE)  # The case before may have killed one.
    pids, marker, run_task = set(client.run(os.getpid).values()), tmp_path / "killed", grid.run_task

    def deadly(job, task):
        if 3 in task[1] and 0 in task[0] and not marker.exists():
            marker.touch()
            for pid in [*pids - {os.getpid()}, os.getpid()][-deaths:]:
                os.kill(pid, signal.SIGKILL)
        return run_task(job, task)

    monkeypatch.setattr(grid, "run_task", deadly)
    assert_same(fit(), serial)
    assert len(pids - set(client.run(os.getpid).values())) == deaths
    assert len(sent) >= 2 if deaths == 2 else len(sent) <= 2
