"""Split a grid into tasks, and run one: some points, and some targets at every quantile."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from vcqr._geometry.base import as_point
from vcqr._method.estimate import partial_out, stage_one, stage_two
from vcqr._method.output import Estimate
from vcqr._method.paper.steps import correct_pilot
from vcqr._method.problem import Problem
from vcqr._method.stage_one.nuisance import Nuisance
from vcqr._types import Floats

# A task holds a few vectors over the rows for each of its points, or in a screen, of its targets.
_TARGETS_PER_BLOCK, _CELLS = 32, 1 << 21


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


def split(problem: Problem, n_quantiles: int, n_points: int, wanted: int) -> list[Task]:
    """A task for each block of a screen's targets. Otherwise the points are shared out, and the
    quantiles too if more tasks are `wanted`."""
    n_targets, n_rows = len(problem.targets), len(problem.sample.y)
    runs = math.ceil(n_points * n_rows / _CELLS)
    if problem.is_screen:
        size = min(_TARGETS_PER_BLOCK, _CELLS / n_rows / n_quantiles)
        counts = 1, 1, min(math.ceil(n_targets / size), n_targets)
    else:
        runs = min(max(runs, wanted), n_points)
        counts = min(math.ceil(wanted / runs), n_quantiles), runs, 1
    parts = map(_ranges, (n_quantiles, n_points, n_targets), counts)
    return [Task(*part) for part in product(*parts)]


def _ranges(total: int, count: int) -> Iterator[range]:
    return (range(i * total // count, (i + 1) * total // count) for i in range(count))


def run_task(job: Job, task: Task) -> dict[tuple[int, ...], Estimate]:
    """The estimates, by their places in the grid."""
    problem, targets = job.problem, [job.problem.targets[k] for k in task.targets]
    nuisances = job.nuisances or stage_one(problem, targets, job.quantiles)
    cells = {
        own[row]: (row, k)
        for k, own in zip(task.targets, nuisances, strict=True)
        for row in task.quantiles
    }
    estimator = partial_out if problem.options.is_default else correct_pilot
    points = {position: as_point(job.points[position]) for position in task.points}
    found = stage_two(problem, list(points.values()), list(cells), estimator)
    return {
        (row, position, k): found[nuisance, point]
        for nuisance, (row, k) in cells.items()
        for position, point in points.items()
    }
