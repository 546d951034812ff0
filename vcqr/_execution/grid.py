"""Estimate every cell of a grid of quantiles, points and targets, in independent tasks."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from vcqr._execution.parallel import call_on_threads, count_workers, progress_bar, run_tasks
from vcqr._geometry.base import as_point
from vcqr._memo import forget
from vcqr._method.censoring import clear_of_limits, explain_shortage
from vcqr._method.estimate import partial_out, stage_one, stage_two
from vcqr._method.output import Estimate
from vcqr._method.paper.steps import correct_pilot
from vcqr._method.problem import Problem
from vcqr._method.stage_one.dictionary import dictionary_of
from vcqr._method.stage_one.first_stage import predict_targets
from vcqr._method.stage_one.nuisance import Nuisance, fit_controls
from vcqr._method.stage_one.outcome import least_squares_terms
from vcqr._method.stage_one.search import empty_model
from vcqr._types import Array, Floats, Positions


def estimate_grid(
    problem: Problem, points: Floats, quantiles: Floats, n_jobs: int | None, progress: bool
) -> tuple[Array, list[Floats]]:
    """An `Estimate` for each of (quantiles, points, targets), and the first stages' fitted values.

    A screen does not keep those. With a censored response, each quantile has rows of its own.
    """
    grid = np.empty((len(quantiles), len(points), len(problem.targets)), dtype=object)
    if not grid.size:
        return grid, []
    if problem.sample.limits is None:
        return grid, _fill(grid, problem, points, quantiles.tolist(), n_jobs, progress)
    for row, tau in enumerate(quantiles.tolist()):
        grid[row] = Estimate()
        if (clear := clear_of_limits(problem, tau)) is not None:
            _fill(grid[row, None], clear, points, [tau], n_jobs, progress)
        for (k, target), estimate in np.ndenumerate(grid[row]):
            point = as_point(points[k])
            grid[row, k, target] = explain_shortage(problem, clear, point, tau, estimate)
    return grid, []


def _fill(
    grid: Array,
    problem: Problem,
    points: Floats,
    quantiles: list[float],
    n_jobs: int | None,
    progress: bool,
) -> list[Floats]:
    workers = count_workers(n_jobs)
    wanted = max(2 * workers if workers > 1 else 1, len(points) * progress)
    tasks = split(problem, len(quantiles), len(points), wanted)
    with progress_bar(len(tasks), progress) as tick:
        # A copy of the problem holds what stage one remembers, which is not to be sent or kept.
        nuisances, fitted = _stage_one(replace(problem), quantiles, n_jobs)
        job = Job(problem, points, quantiles, nuisances)
        for task, block in zip(tasks, run_tasks(run_task, job, tasks, n_jobs, tick), strict=True):
            grid[np.ix_(*task)] = block
    return fitted


def _stage_one(
    problem: Problem, quantiles: list[float], n_jobs: int | None
) -> tuple[list[list[Nuisance]], list[Floats]]:
    """On threads: each first stage beside the response's search, and then the quantiles."""
    dictionary, nuisances, fitted = dictionary_of(problem), [], []
    for target in () if problem.is_screen else problem.targets:
        empty_model(dictionary)  # Both searches need it.
        first = partial(next, predict_targets(problem, [target]))
        stage, _ = call_on_threads([first, partial(least_squares_terms, dictionary)], n_jobs)
        fits = [partial(fit_controls, problem, stage, tau) for tau in quantiles]
        nuisances.append(call_on_threads(fits, n_jobs))
        fitted.append(stage.fitted)
    forget(dictionary)
    return nuisances, fitted


# A task holds a few vectors over the rows for each of its points, or in a screen, of its targets.
_TARGETS_PER_BLOCK, _CELLS = 32, 1 << 21


Task = tuple[Positions, ...]  # among the job's quantiles, points and targets


class Job(NamedTuple):
    """What is sent to each worker.

    `nuisances` has stage one for each target and quantile. In a screen it is empty, and each task
    runs stage one for its own targets.
    """

    problem: Problem
    points: Floats
    quantiles: Sequence[float]
    nuisances: Sequence[Sequence[Nuisance]]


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
    return list(
        product(*map(np.array_split, map(np.arange, (n_quantiles, n_points, n_targets)), counts))
    )


def run_task(job: Job, task: Task) -> Array:
    """The task's block of the grid of estimates."""
    problem, (rows, places, columns) = job.problem, task
    targets = [problem.targets[k] for k in columns]
    by_target = job.nuisances or list(stage_one(problem, targets, job.quantiles))
    nuisances = [own[row] for row in rows for own in by_target]
    estimator = partial_out if problem.options.is_default else correct_pilot
    points = list(map(as_point, job.points[places]))
    found = stage_two(problem, points, nuisances, estimator)
    return np.array(
        [[[found[own[row], one] for own in by_target] for one in points] for row in rows]
    )
