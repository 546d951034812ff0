"""Run tasks on the cluster behind joblib's Dask backend, sending the shared data once.

joblib's own dispatch would send the data with every batch of tasks. Data that it scatters
instead has no recipe, so the job would not outlive the workers that hold it. The data goes to one
worker, and the others fetch it. Dask drops idle copies, so a broadcast would promise nothing.
"""

import pickle
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from functools import cached_property
from itertools import cycle
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np
from distributed import as_completed

from vcqr._types import Array

# How often in a row the data may be lost with no task finished in between.
_MOST_LOSSES = 3


class _Parcel:
    """Carries an object so that its arrays arrive aligned, which the kernels assume.

    Dask lays the buffers of a message end to end, at any byte offset.
    """

    def __init__(self, content: Any, n_bytes: int | None = None) -> None:
        self.content = content
        self._n_bytes = n_bytes

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, self._packed

    def __sizeof__(self) -> int:
        """Dask asks this to decide where tasks run and when a worker must spill to disk."""
        return _count_bytes(*self._packed) if self._n_bytes is None else self._n_bytes

    @cached_property
    def _packed(self) -> tuple[bytes, list[Array]]:
        """Made once, though Dask both measures and sends it. The buffers are views, not copies."""
        buffers: list[pickle.PickleBuffer] = []
        head = cloudpickle.dumps(self.content, protocol=5, buffer_callback=buffers.append)
        return head, [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]


def _count_bytes(head: bytes, buffers: list[Array]) -> int:
    return len(head) + sum(part.nbytes for part in buffers)


def _unpack(head: bytes, buffers: list[Array]) -> _Parcel:
    aligned = (part.copy() if part.ctypes.data % 8 else part for part in buffers)
    return _Parcel(pickle.loads(head, buffers=aligned), _count_bytes(head, buffers))


def _run(function: Callable[[Any, Any], Any], shared: _Parcel, task: _Parcel) -> _Parcel:
    return _Parcel(function(shared.content, task.content))


def on_cluster(
    backend: Any, function: Callable[[Any, Any], Any], shared: Any, tasks: Sequence[Any]
) -> Generator[tuple[int, Any], None, None]:
    """Yield each task's position and answer as it finishes.

    Dask itself reruns the tasks of a dead worker. If the last copy of the data died with it, Dask
    cancels them instead; the data is then sent again, for the tasks that are left.
    """
    client, left, losses = backend.client, dict(enumerate(tasks)), 0
    with backend.retrieval_context():  # Frees this thread's slot if it is a worker's.
        while left:
            time.sleep(losses)  # Until the scheduler notices, it would send the data to the dead.
            _await_worker(client, backend.wait_for_workers_timeout)
            try:
                [data] = client.scatter([_Parcel(shared)], hash=False)
            except OSError as error:  # A worker died while receiving it.
                losses = _count_loss(losses, error)
                continue
            positions, name = {}, f"vcqr-{uuid4().hex}"
            try:
                # Dask would keep the tasks beside the one copy, so they are offered around.
                for (position, task), worker in zip(
                    left.items(), cycle(client.nthreads() or [None])
                ):
                    offer = {"workers": worker, "allow_other_workers": bool(worker)}
                    options = {} if "workers" in backend.submit_kwargs else offer
                    options |= backend.submit_kwargs | {"key": (name, position)}
                    future = client.submit(_run, function, data, _Parcel(task), **options)
                    positions[future] = position
                for future in as_completed(positions, loop=client.loop):
                    answer = future.result().content
                    position, losses = positions.pop(future), 0
                    future.release()
                    del left[position]
                    yield position, answer
            except CancelledError as error:
                if data.status == "finished" and client.who_has([data]).get(data.key):
                    raise  # The user cancelled the tasks.
                losses = _count_loss(losses, error)
            finally:
                if client.status == "running":
                    client.cancel([*positions, data])


def _await_worker(client: Any, seconds: float | None) -> None:
    """As in joblib, a timeout of zero means no wait at all, where Dask would wait for ever."""
    if seconds:
        client.wait_for_workers(1, timeout=seconds)
    elif not client.nthreads():
        raise RuntimeError(
            "The Dask cluster has no active worker. Start one, or set wait_for_workers_timeout "
            "above 0 in joblib.parallel_config."
        )


def _count_loss(losses: int, error: BaseException) -> int:
    if losses + 1 == _MOST_LOSSES:
        raise RuntimeError(
            f"The Dask cluster lost the data {_MOST_LOSSES} times in a row. Each worker needs "
            "memory for a whole copy of X; see the workers' logs."
        ) from error
    return losses + 1
