"""Independent tasks over shared data, on the backend that joblib is configured to use."""

import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import partial
from numbers import Integral
from queue import Empty, SimpleQueue
from typing import Any

from joblib import Parallel, cpu_count, delayed, parallel_config
from joblib.parallel import (
    LokyBackend,
    MultiprocessingBackend,
    ThreadingBackend,
    get_active_backend,
)

from vcqr._execution.shipping import Shipment
from vcqr._input.arrays import check_choice
from vcqr._interrupt import raise_if_stopped
from vcqr._kernels.runtime import worker

Tick = Callable[[int], object]  # It is told how many more tasks are done.
Work = Callable[[Any, Any], Any]  # It takes what the tasks share, and one task.

# Each task's position and answer, in any order. Closing the generator abandons the rest.
Finished = Generator[tuple[int, Any], None, None]

# A wait with no limit is deaf to Ctrl-C on Windows, and wherever another thread gets the signal.
_WAKE_SECONDS = 0.1


class _Stop(threading.Event):
    """Tells worker threads to give up, as does the stop of the thread that started them."""

    def __init__(self) -> None:
        super().__init__()
        self._outer = getattr(worker, "stop", None)

    def is_set(self) -> bool:
        return super().is_set() or (self._outer is not None and self._outer.is_set())


def count_workers(n_jobs: int | None) -> int:
    """Check `n_jobs`, and return how many tasks may run at once."""
    if n_jobs is not None and (
        not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0
    ):
        raise ValueError(f"n_jobs must be None or an integer other than 0, not {n_jobs!r:.60}.")
    if n_jobs is None:
        n_jobs = get_active_backend()[1]
    if n_jobs == 1:
        return 1
    # The backend that will run the tasks is asked. joblib's default one starts processes, which a
    # daemon cannot, though it can start threads.
    backend, _ = get_active_backend(prefer="threads")
    return max(1, int(backend.effective_n_jobs(n_jobs)))


def run_tasks(
    function: Work,
    shared: Any,
    tasks: Sequence[Any],
    n_jobs: int | None,
    tick: Tick | None = None,
) -> list[Any]:
    """Return function(shared, task) for each task, in order. `tick` counts those that finish."""
    answers = {}
    with closing(_start(function, shared, tasks, n_jobs)) as finished:
        for position, answer in finished:
            answers[position] = answer
            if tick is not None:
                tick(1)
    return [answers[position] for position in range(len(tasks))]


@contextmanager
def progress_bar(n_tasks: int, shown: bool) -> Iterator[Tick]:
    check_choice(shown, "progress", (False, True))
    if not shown:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=n_tasks, unit="task", miniters=1) as bar:
        yield bar.update


def call_on_threads(calls: Sequence[Callable[[], Any]], n_jobs: int | None) -> list[Any]:
    """In this process whatever the backend, for calls whose data cannot be sent."""
    n_workers = 1 if len(calls) < 2 else min(count_workers(n_jobs), cpu_count())
    with parallel_config(backend="threading"):
        return run_tasks(lambda _, call: call(), None, calls, n_workers)


def _start(function: Work, shared: Any, tasks: Sequence[Any], n_jobs: Any) -> Finished:
    backend, _ = get_active_backend(prefer="threads")
    # Importing that backend's module would import Dask.
    if n_jobs != 1 and tasks and type(backend).__module__ == "joblib._dask":
        from vcqr._execution.dask import on_cluster

        return on_cluster(backend, function, shared, tasks)
    n_workers, own = count_workers(n_jobs), partial(function, shared)
    if n_workers == 1 or len(tasks) < 2:
        return _in_turn(own, tasks)
    if isinstance(backend, ThreadingBackend):
        return _on_threads(own, tasks, n_workers)
    return _on_joblib(backend, function, shared, tasks, n_workers)


def _in_turn(function: Callable[[Any], Any], tasks: Sequence[Any]) -> Finished:
    for position, task in enumerate(tasks):
        raise_if_stopped()
        yield position, function(task)


def _on_threads(function: Callable[[Any], Any], tasks: Sequence[Any], n_workers: int) -> Finished:
    """joblib's own pool polls for answers, and leaves its threads running after an error."""
    stop = _Stop()
    done: SimpleQueue[Future[tuple[int, Any]]] = SimpleQueue()

    def run(position: int) -> tuple[int, Any]:
        worker.stop = stop
        raise_if_stopped()
        return position, function(tasks[position])

    pool = ThreadPoolExecutor(n_workers, thread_name_prefix="vcqr")
    try:
        for position in range(len(tasks)):
            pool.submit(run, position).add_done_callback(done.put)
        for _ in tasks:
            future = None
            while future is None:
                with suppress(Empty):
                    future = done.get(timeout=_WAKE_SECONDS)
            yield future.result()
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _on_joblib(
    backend: Any,
    function: Work,
    shared: Any,
    tasks: Sequence[Any],
    n_workers: int,
) -> Finished:
    """Process backends write each large array to one memory-mapped file for all the tasks."""
    lazy = backend.supports_return_generator
    parallel = Parallel(n_workers, return_as="generator" if lazy else "list")
    if isinstance(backend, LokyBackend | MultiprocessingBackend):
        shipped = Shipment.pack(shared)
        calls = (delayed(_run_shipped)(function, shipped, Shipment.pack(task)) for task in tasks)
    else:
        calls = (delayed(function)(shared, task) for task in tasks)
    answers = parallel(calls)
    try:
        yield from enumerate(answers)
    finally:
        if lazy:
            answers.close()


def _run_shipped(function: Work, shared: Shipment, task: Shipment) -> Any:
    return function(shared.unpack(), task.unpack())
