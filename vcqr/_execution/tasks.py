"""Split a grid into tasks, and run one: a point, some quantiles and some fits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import product
from typing import NamedTuple

from vcqr._geometry.base import as_point
from vcqr._interrupt import raise_if_stopped
from vcqr._local.window import Window, open_window
from vcqr._method.estimate import estimate_at, post_double_selection
from vcqr._method.output import Estimate
from vcqr._method.paper.steps import correct_pilot
from vcqr._method.problem import Problem, Roles
from vcqr._types import Floats

# A block of targets repeats the window and the pilot, so it should not be much smaller than this.
_FITS_PER_BLOCK = 32
_OPEN_WINDOWS, _OPEN_CELLS = 8, 1 << 26  # Fewer windows stay open if X has more cells than this.


@dataclass(frozen=True, eq=False)
class Job:
    """What is sent to each worker. `fits` is what `learn_from_all_rows` returns."""

    problem: Problem
    points: Floats
    quantiles: Floats
    fits: Mapping[float, Sequence[Roles]]


class Task(NamedTuple):
    """Positions among the job's points, quantiles and fits."""

    point: int
    quantiles: range
    fits: range


def split(n_points: int, n_quantiles: int, n_fits: int, n_workers: int) -> list[Task]:
    """A task per point, split further only to keep the workers busy or to show progress."""
    wanted = math.ceil((1 if n_workers == 1 else 4 * n_workers) / n_points)
    blocks = max(min(wanted, n_fits // _FITS_PER_BLOCK), math.ceil(n_fits / 1024))
    levels = min(math.ceil(wanted / blocks), n_quantiles)
    parts = range(n_points), _ranges(n_quantiles, levels), _ranges(n_fits, blocks)
    return [Task(*part) for part in product(*parts)]


def _ranges(total: int, count: int) -> Iterator[range]:
    return (range(i * total // count, (i + 1) * total // count) for i in range(count))


def run_task(job: Job, task: Task) -> list[dict[int, Estimate]]:
    """For each of the task's quantiles, the estimates by target. They share their windows."""
    problem, point = job.problem, as_point(job.points[task.point])
    options, sample = problem.options, problem.sample
    uses = len(task.fits) + len(task.quantiles) if options.is_default else 0
    remember = lru_cache(_OPEN_WINDOWS if math.prod(sample.X.shape) <= _OPEN_CELLS else 1)
    opened = remember(partial(open_window, sample, point, degree=options.degree, n_selections=uses))

    def window_of(bandwidth: float) -> Window:
        raise_if_stopped()
        return opened(bandwidth)

    estimator, answers = post_double_selection if options.is_default else correct_pilot, []
    for tau in job.quantiles[task.quantiles].tolist():
        fits = job.fits[tau][task.fits.start : task.fits.stop]
        answers.append(estimate_at(problem, point, tau, fits, window_of, estimator))
    return answers
