"""The resident memory of one `infer` call, measured in a fresh process. It needs Linux.

tracemalloc would miss the kernels, which call malloc.
"""

import threading
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from suite.problems import fill_wide

import vcqr

STATUS = Path("/proc/self/status")


@dataclass(frozen=True)
class Footprint:
    """Sizes in bytes, as growth during the call.

    Attributes:
        peak: Of the resident set, from the kernel's high-water mark. It counts mapped file pages.
        allocated: Of the part that no file backs, sampled every 5 ms.
    """

    seconds: float
    matrix: int
    peak: int
    allocated: int


def measure(shape: tuple[int, int], order: str, file: Path | None = None) -> Footprint:
    """X is float64 in memory or, given `file`, a float32 map that is written there first."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measure_here, shape, order, file).result()


def _read(field: str) -> int:
    return 1024 * int(STATUS.read_text().partition(f"{field}:")[2].split()[0])


def _measure_here(shape: tuple[int, int], order: Any, file: Path | None) -> Footprint:
    vcqr.infer(*fill_wide(np.empty((500, 50))), at=[0.5])  # Loads the modules.
    if file is None:
        X, y, index = fill_wide(np.empty(shape, order=order))
    else:
        X, y, index = fill_wide(np.memmap(file, np.float32, "w+", shape=shape, order=order))
        X.flush()  # type: ignore[attr-defined]
        X = np.memmap(file, np.float32, "r", shape=shape, order=order)
    resident, samples, done = _read("VmRSS"), [_read("RssAnon")], threading.Event()

    def sample() -> None:
        while not done.wait(0.005):
            samples.append(_read("RssAnon"))

    sampler = threading.Thread(target=sample, daemon=True)
    sampler.start()
    start = time.perf_counter()
    result = vcqr.infer(X, y, index, at=[0.5])
    seconds = time.perf_counter() - start
    done.set()
    sampler.join()
    if not np.isfinite(result.estimate).all():
        raise RuntimeError(f"The fit gave no estimate: {result.diagnostics.reason.item()}")
    return Footprint(seconds, X.nbytes, _read("VmHWM") - resident, max(samples) - samples[0])
