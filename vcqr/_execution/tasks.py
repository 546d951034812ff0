"""Split a grid into tasks, and run one: some points, and some targets at every quantile."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

from vcqr._geometry.base import as_point
from vcqr._interrupt import raise_if_stopped
from vcqr._local.window import Window, open_window
from vcqr._method.estimate import partial_out, stage_one, stage_two
from vcqr._method.output import Estimate
from vcqr._method.paper.steps import correct_pilot
from vcqr._method.problem import Problem
from vcqr._method.stage_one.nuisance import Nuisance
from vcqr._types import Floats, Point

# A block of targets repeats the windows, and holds its nuisances for all the rows at once.
_TARGETS_PER_BLOCK, _BLOCK_CELLS = 32, 1 << 21


@dataclass(frozen=True, eq=False)
class Job:
    """What is sent to each worker.

    `nuisances` has stage one for each target and quantile. In a screen it is empty, and each task
    runs stage one for its own targets.
    """

    problem: Problem
    points: Floats
    quantiles: Sequence[float]
    nuisances: Sequence[Sequence[Nuisance]]


class Task(NamedTuple):
    """Positions among the job's quantiles, points and targets."""

    quantiles: range
    points: range
    targets: range


def split(problem: Problem, n_quantiles: int, n_points: int, n_workers: int) -> list[Task]:
    """A task for each block of a screen's targets. Otherwise one for each point, or for each part
    of its quantiles where that keeps the workers busy."""
    n_targets = len(problem.targets)
    if problem.is_screen:
        size = min(_TARGETS_PER_BLOCK, _BLOCK_CELLS / len(problem.sample.y) / n_quantiles)
        counts = 1, 1, min(math.ceil(n_targets / size), n_targets)
    else:
        wanted = math.ceil((1 if n_workers == 1 else 4 * n_workers) / n_points)
        counts = min(wanted, n_quantiles), n_points, 1
    parts = map(_ranges, (n_quantiles, n_points, n_targets), counts)
    return [Task(*part) for part in product(*parts)]


def _ranges(total: int, count: int) -> Iterator[range]:
    return (range(i * total // count, (i + 1) * total // count) for i in range(count))


def run_task(job: Job, task: Task) -> dict[tuple[int, ...], Estimate]:
    """The estimates, by their places in the grid."""
    problem, cells = job.problem, {}
    estimates: dict[tuple[int, ...], Estimate] = {}
    for k in task.targets:
        raise_if_stopped()
        own = (
            job.nuisances[k]
            if job.nuisances
            else stage_one(problem, problem.targets[k], job.quantiles)
        )
        cells.update({own[row]: (row, k) for row in task.quantiles})
    estimator = partial_out if problem.options.is_default else correct_pilot
    for position in task.points:
        point = as_point(job.points[position])
        window_of = lru_cache(2)(partial(_open, problem, point))
        for nuisance, estimate in stage_two(problem, point, list(cells), window_of, estimator):
            row, k = cells[nuisance]
            estimates[row, position, k] = estimate
    return estimates


def _open(problem: Problem, point: Point, bandwidth: float, degree: int) -> Window:
    raise_if_stopped()
    return open_window(problem.sample, point, bandwidth, degree=degree)
