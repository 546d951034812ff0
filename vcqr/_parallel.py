"""Independent tasks over shared data, through joblib, with a progress bar and a prompt Ctrl-C."""

import threading
from collections.abc import Callable, Iterable, Sequence
from numbers import Integral
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs

from vcqr._kernels.runtime import worker

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Answer = TypeVar("Answer")


class _Stop(threading.Event):
    """Tells worker threads to give up. A copy in another process is never set."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Stop, ()


def count_workers(n_jobs: int | None) -> int:
    if n_jobs is not None and (
        not isinstance(n_jobs, Integral) or isinstance(n_jobs, bool) or n_jobs == 0
    ):
        raise ValueError(f"n_jobs must be None or an integer other than 0, not {n_jobs!r:.60}.")
    return max(1, effective_n_jobs(n_jobs))


def raise_if_stopped() -> None:
    """For loops of short kernel calls, which end before they look for themselves."""
    stop = getattr(worker, "stop", None)
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt


def _run_one(
    function: Callable[[Shared, Task], Answer], shared: Shared, task: Task, stop: _Stop
) -> Answer:
    outer, worker.stop = getattr(worker, "stop", None), stop
    try:
        raise_if_stopped()
        return function(shared, task)
    finally:
        worker.stop = outer


def run_tasks(
    function: Callable[[Shared, Task], Answer],
    shared: Shared,
    tasks: Sequence[Task],
    n_jobs: int | None,
    progress: bool = False,
) -> list[Answer]:
    """Return function(shared, task) for each task, in order."""
    stop = _Stop()
    answers: Iterable[Answer]
    try:
        if count_workers(n_jobs) == 1:
            answers = (function(shared, task) for task in tasks)
        else:
            parallel = Parallel(n_jobs, prefer="threads", return_as="generator", pre_dispatch="all")
            answers = parallel(delayed(_run_one)(function, shared, task, stop) for task in tasks)
        if progress:
            from tqdm.auto import tqdm

            answers = tqdm(answers, total=len(tasks), unit="task")
        return list(answers)
    finally:
        stop.set()
