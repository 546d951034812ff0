"""Refuse a job that cannot fit, before it starts."""

import os
from contextlib import suppress
from pathlib import Path
from statistics import fmean

import numpy as np

from vcqr._calibration import MOST_JOINT_TARGETS
from vcqr._geometry.base import as_point
from vcqr._method.bandwidth import rows_for
from vcqr._method.problem import Problem
from vcqr._types import Floats

# A container's limit, under the second and the first version of Linux's control groups.
LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """The machine's or its container's, in bytes; infinite where the system does not say."""
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in LIMIT_FILES:
        with suppress(ValueError, OSError):
            limits.append(int(Path(name).read_text()))
    return min(limits)


def check_memory(
    problem: Problem, points: Floats, n_quantiles: int, n_targets: int, n_workers: int
) -> None:
    """Count the result and the workspace alone."""
    (n, p), geometry = problem.sample.X.shape, problem.geometry
    cells = n_quantiles * len(points) * n_targets
    per_row: float = 2 + 2 * geometry.dimensions  # bytes, if the influences are packed
    if problem.options.method == "decorrelated_score":
        per_row = 4 * per_row + 8 * rows_for(problem, 1)
    elif problem.options.refit != "union":
        per_row *= 6
    # Most of many targets have a flat curve, for which the bandwidth takes in nearly all the rows.
    rows: float = len(geometry.rows)
    if not (problem.follows_curve and n_targets > MOST_JOINT_TARGETS):
        some = map(as_point, points[:: 1 + len(points) // 8])
        rows = fmean(geometry.summarize(point, problem.bandwidth).n_rows for point in some)
    needed = cells * (per_row * rows + 1000) + n_workers * 8 * (30 * p + 200 * n)
    if needed > (available := available_memory()):
        raise MemoryError(
            f"{cells:,} estimates from windows of about {rows:,.0f} rows need {needed / 1e9:,.1f} "
            f"GB, but this machine has {available / 1e9:,.1f} GB. Ask for fewer targets, "
            "points or quantiles per call."
        )
