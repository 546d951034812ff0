"""Estimate every cell of a grid of quantiles, points and targets."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vcqr._execution.parallel import count_workers, progress_bar, run_on_threads, run_tasks
from vcqr._execution.tasks import Job, run_task, split
from vcqr._geometry.base import as_point
from vcqr._method.censoring import clear_of_limits, explain_shortage
from vcqr._method.estimate import learn_from_all_rows
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem, Roles
from vcqr._types import Floats


class Solved(NamedTuple):
    """The problem as it was solved, its fits by quantile, and the estimates.

    `grid` has an `Estimate` for each of (quantiles, points, targets).
    """

    problem: Problem
    fits: dict[float, Sequence[Roles]]
    grid: NDArray[np.object_]


def estimate_grid(
    problem: Problem, points: Floats, quantiles: Floats, n_jobs: int | None, progress: bool
) -> Solved:
    """With a censored response, each quantile has rows of its own."""
    _check_memory(problem, points, len(quantiles), count_workers(n_jobs))
    grid = np.empty((len(quantiles), len(points), len(problem.targets)), dtype=object)
    fits: dict[float, Sequence[Roles]] = dict.fromkeys(quantiles.tolist(), ())
    if not problem.targets:
        return Solved(problem, fits, grid)
    if problem.sample.limits is None:
        return _on_same_rows(problem, points, quantiles, n_jobs, progress)
    described = problem
    for row, tau in enumerate(quantiles.tolist()):
        grid[row] = Estimate()
        if (clear := clear_of_limits(problem, tau)) is not None:
            solved, own, [grid[row]] = _on_same_rows(
                clear, points, quantiles[[row]], n_jobs, progress
            )
            fits, described = fits | own, replace(solved, sample=problem.sample)
        for (k, target), estimate in np.ndenumerate(grid[row]):
            grid[row, k, target] = explain_shortage(
                problem, clear, as_point(points[k]), tau, estimate
            )
    return Solved(described, fits, grid)


def _on_same_rows(
    problem: Problem, points: Floats, quantiles: Floats, n_jobs: int | None, progress: bool
) -> Solved:
    n_workers, sample = count_workers(n_jobs), problem.sample
    tasks = split(len(points), len(quantiles), len(problem.fits), n_workers)

    def on_threads(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return run_on_threads(lambda _, item: function(item), None, items, n_jobs)

    with progress_bar(len(tasks), progress) as tick:
        listed = list(map(as_point, points))
        problem, fits = learn_from_all_rows(problem, listed, quantiles.tolist(), on_threads)
        shipped = replace(problem, sample=sample.sorted_for(len(points)))
        answers = run_tasks(run_task, Job(shipped, points, quantiles, fits), tasks, n_jobs, tick)

    positions = {target: position for position, target in enumerate(problem.targets)}
    grid = np.empty((len(quantiles), len(points), len(positions)), dtype=object)
    for task, answer in zip(tasks, answers, strict=True):
        for quantile, estimates in zip(task.quantiles, answer, strict=True):
            for target, estimate in estimates.items():
                grid[quantile, task.point, positions[target]] = estimate
    return Solved(problem, fits, grid)


def physical_memory() -> float:
    """In bytes; infinite where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return np.inf


def _check_memory(problem: Problem, points: Floats, n_quantiles: int, n_workers: int) -> None:
    """Refuse a job whose result and workspace alone would fill the machine."""
    (n, p), geometry = problem.sample.X.shape, problem.geometry
    cells = n_quantiles * len(points) * len(problem.targets)
    score_columns = 12 * problem.columns_each * (problem.options.method == "decorrelated_score")
    per_row = 8 * (2 + max(geometry.dimensions, 1) + score_columns)
    workspace = n_workers * 8 * (30 * p + 200 * n)
    if cells * (per_row * n + 1000) + workspace < physical_memory():
        return
    some = map(as_point, points[:: max(1, len(points) // 100)])
    rows = np.mean([len(geometry.weigh(point, problem.bandwidth)[0]) for point in some])
    needed = cells * (per_row * rows + 1000) + workspace
    if needed > physical_memory():
        raise MemoryError(
            f"{cells:,} estimates from windows of about {rows:,.0f} rows need {needed / 1e9:,.1f} "
            f"GB, but this machine has {physical_memory() / 1e9:,.1f} GB. Ask for fewer targets, "
            "points or quantiles per call."
        )
