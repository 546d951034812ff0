"""Fit the curves to all rows, or score penalties and bandwidths on held-out ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vcqr._estimator.curves import uncross
from vcqr._estimator.layout import Layout, Width
from vcqr._estimator.local import LocalFit, fit_path
from vcqr._inference.options import Options
from vcqr._inference.windows.smoothing import Smoother
from vcqr._input.data import Data
from vcqr._parallel import run_tasks
from vcqr._types import Floats, Positions


@dataclass(frozen=True, eq=False)
class Problem:
    """What every task shares. `penalties` descend."""

    data: Data
    quantiles: Floats
    penalties: Floats
    options: Options
    sort: bool


@dataclass(frozen=True, eq=False)
class Fold:
    """The training rows, and the held-out rows with their weights."""

    train: Smoother
    test: Positions
    weights: Floats


def fit_grid(problem: Problem, layout: Layout, n_jobs: int | None) -> list[list[list[LocalFit]]]:
    """Return fits[penalty][point][quantile]."""
    by_point = run_tasks(_fit_point, (problem, layout), range(len(layout.points)), n_jobs)
    return [list(fits) for fits in zip(*by_point, strict=True)]


def _fit_point(shared: tuple[Problem, Layout], k: int) -> list[list[LocalFit]]:
    problem, layout = shared
    window = layout.window(problem.data, k)
    paths = [fit_path(window, tau, problem.penalties, problem.options) for tau in problem.quantiles]
    return [list(fits) for fits in zip(*paths, strict=True)]


def cross_validate(
    problem: Problem, folds: Sequence[Fold], bandwidths: Sequence[Width], n_jobs: int | None
) -> tuple[Floats, list[bool]]:
    """Return the mean check losses, (bandwidths, penalties, folds), and each fit's convergence."""
    tasks = [(fold, bandwidth) for bandwidth in bandwidths for fold in folds]
    losses, converged = zip(*run_tasks(_score_fold, problem, tasks, n_jobs), strict=True)
    table = np.reshape(losses, (len(bandwidths), len(folds), -1)).transpose(0, 2, 1)
    return table, [flag for flags in converged for flag in flags]


def _score_fold(problem: Problem, task: tuple[Fold, Width]) -> tuple[list[float], list[bool]]:
    (fold, bandwidth), data, quantiles = task, problem.data, problem.quantiles
    layout = Layout.plan(bandwidth.measuring(fold.train), bandwidth.radius, quantiles)
    losses, converged = [], []
    for fits in fit_grid(problem, layout, 1):
        predictions = layout.curves(fits).predict(data.X, data.index, fold.test)
        if problem.sort:
            predictions = uncross(predictions, quantiles)
        errors = data.y[fold.test, None] - predictions
        by_row = (errors * (quantiles - (errors < 0))).mean(axis=1)
        losses.append(float(np.average(by_row, weights=fold.weights)))
        converged += [fit.converged for row in fits for fit in row]
    return losses, converged
