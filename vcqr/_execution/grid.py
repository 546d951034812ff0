"""Estimate every cell of a grid of quantiles, points and targets."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vcqr._execution.parallel import count_workers, progress_bar, run_on_threads, run_tasks
from vcqr._execution.tasks import Job, run_task, split
from vcqr._geometry.base import as_point
from vcqr._memo import forget
from vcqr._method.bandwidth import rows_for
from vcqr._method.censoring import clear_of_limits, explain_shortage
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._method.stage_one.dictionary import dictionary_of
from vcqr._method.stage_one.first_stage import predict_targets
from vcqr._method.stage_one.nuisance import Nuisance, fit_controls
from vcqr._method.stage_one.outcome import least_squares_terms
from vcqr._method.stage_one.search import empty_model
from vcqr._types import Floats


def estimate_grid(
    problem: Problem, points: Floats, quantiles: Floats, n_jobs: int | None, progress: bool
) -> tuple[NDArray[np.object_], list[Floats]]:
    """An `Estimate` for each of (quantiles, points, targets), and any flexible predictions.

    With a censored response, each quantile has rows of its own.
    """
    _check_memory(problem, points, len(quantiles), count_workers(n_jobs))
    grid = np.empty((len(quantiles), len(points), len(problem.targets)), dtype=object)
    if not problem.targets:
        return grid, []
    if problem.sample.limits is None:
        nuisances = _fill(grid, problem, points, quantiles.tolist(), n_jobs, progress)
        flexible = [own[0].prediction for own in nuisances if own[0].findings]
        rows, n = problem.geometry.rows, len(problem.sample.y)
        return grid, [
            np.bincount(rows, one, n).astype(float) for one in flexible if one is not None
        ]
    for row, tau in enumerate(quantiles.tolist()):
        grid[row] = Estimate()
        if (clear := clear_of_limits(problem, tau)) is not None:
            _fill(grid[row, None], clear, points, [tau], n_jobs, progress)
        for (k, target), estimate in np.ndenumerate(grid[row]):
            point = as_point(points[k])
            grid[row, k, target] = explain_shortage(problem, clear, point, tau, estimate)
    return grid, []


def _fill(
    grid: NDArray[np.object_],
    problem: Problem,
    points: Floats,
    quantiles: list[float],
    n_jobs: int | None,
    progress: bool,
) -> list[list[Nuisance]]:
    workers = count_workers(n_jobs)
    wanted = max(2 * workers if workers > 1 else 1, len(points) * progress)
    tasks = split(problem, len(quantiles), len(points), wanted)
    with progress_bar(len(tasks), progress) as tick:
        # A copy of the problem holds what stage one remembers, which is not to be sent or kept.
        nuisances = [] if problem.is_screen else _stage_one(replace(problem), quantiles, n_jobs)
        job = Job(problem, points, quantiles, nuisances)
        for estimates in run_tasks(run_task, job, tasks, n_jobs, tick):
            for cell, estimate in estimates.items():
                grid[cell] = estimate
    return nuisances


def _stage_one(
    problem: Problem, quantiles: list[float], n_jobs: int | None
) -> list[list[Nuisance]]:
    """`stage_one` on threads: the first stages beside the response's search, then the quantiles."""
    dictionary = dictionary_of(problem)
    empty_model(dictionary)  # Both need it.

    def search(_: None, target: int | None) -> Any:
        if target is None:
            return least_squares_terms(dictionary)
        return next(predict_targets(problem, [target]))

    found = []
    for target in problem.targets:
        stage, _ = run_on_threads(search, None, [target, None], n_jobs)
        found.append(run_on_threads(partial(fit_controls, problem), stage, quantiles, n_jobs))
    forget(dictionary)
    return found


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
    per_row: float = 3 + 2 * geometry.dimensions  # bytes, if the influences are packed
    if problem.options.method == "decorrelated_score":
        per_row = 4 * per_row + 8 * rows_for(problem, 1)
    elif problem.options.refit != "union":
        per_row *= 4
    some = map(as_point, points[:: 1 + len(points) // 8])
    rows = np.mean([geometry.summarize(point, problem.bandwidth).n_rows for point in some])
    needed = cells * (per_row * rows + 1000) + n_workers * 8 * (30 * p + 200 * n)
    if needed > physical_memory():
        raise MemoryError(
            f"{cells:,} estimates from windows of about {rows:,.0f} rows need {needed / 1e9:,.1f} "
            f"GB, but this machine has {physical_memory() / 1e9:,.1f} GB. Ask for fewer targets, "
            "points or quantiles per call."
        )
