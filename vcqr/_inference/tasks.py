"""The independent pieces of a job: one window, some of its quantiles, some of the targets."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from vcqr._inference import checks, union
from vcqr._inference.estimators import estimate_from_pilot
from vcqr._inference.identification import identified_targets
from vcqr._inference.records import NOT_CONVERGED, Estimate, Options
from vcqr._inference.smoothing import Floats, Rows, Smoother
from vcqr._inference.steps import Frame
from vcqr._inference.window import Window, open_window
from vcqr._input.arrays import Matrix
from vcqr._input.index_scale import IndexScale
from vcqr._parallel import raise_if_stopped
from vcqr._result.influence import Influence
from vcqr._tuning import Tuning

# A block of targets repeats the window and the pilot, so it should not be much smaller than this.
_TARGETS_PER_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Job:
    """All that the tasks of one call share. `widen` lets sparse windows grow."""

    X: Matrix
    y: Floats
    clusters: Rows | None
    smoother: Smoother
    scale: IndexScale
    points: Floats
    quantiles: Floats
    targets: Rows
    siblings: dict[int, list[int]]
    bandwidth: float
    widen: bool
    options: Options

    def bandwidth_at(self, point: float, tau: float) -> float:
        if not self.widen or checks.is_outside(self.smoother, point, self.bandwidth):
            return self.bandwidth
        terms = self.options.terms
        size = checks.enough_rows(self.smoother, tau, terms)
        return self.smoother.widen(point, self.bandwidth, size, terms)[0]


@dataclass(frozen=True)
class Task:
    """Positions among the job's points, quantiles and targets."""

    point: int
    quantiles: range
    targets: range


class Block(NamedTuple):
    """A task's answer at one quantile. Arrays run over its targets, then level and slope."""

    quantile: int
    task: Task
    bandwidth: float
    n_rows: int
    size: float
    estimates: list[Estimate]
    std_error: Floats
    df: Floats
    influence: Influence | None


def split_job(job: Job, n_workers: int) -> list[Task]:
    """A task per point, split further only to keep the workers busy or to show progress."""
    wanted = math.ceil((1 if n_workers == 1 else 4 * n_workers) / len(job.points))
    n_targets = len(job.targets)
    blocks = max(min(wanted, n_targets // _TARGETS_PER_BLOCK), math.ceil(n_targets / 1024))
    levels = min(math.ceil(wanted / blocks), len(job.quantiles))
    parts = (
        range(len(job.points)),
        _ranges(len(job.quantiles), levels),
        _ranges(n_targets, blocks),
    )
    return [Task(*part) for part in product(*parts)]


def _ranges(total: int, count: int) -> Iterator[range]:
    return (range(i * total // count, (i + 1) * total // count) for i in range(count))


def run_task(job: Job, task: Task) -> list[Block]:
    point, terms = float(job.points[task.point]), job.options.terms
    targets = job.targets[task.targets.start : task.targets.stop].tolist()
    window: Window | None = None
    selected: dict[int, union.Selected] = {}
    blocks = []
    for position in task.quantiles:
        tau = float(job.quantiles[position])
        bandwidth = job.bandwidth_at(point, tau)
        usable, reasons = checks.judge_window(job.smoother, job.scale, point, bandwidth, tau, terms)
        if not usable:
            held = job.smoother.census(point, bandwidth)
            missing = np.full((len(targets), 2), np.nan)
            estimates = [Estimate(reasons=reasons) for _ in targets]
            blocks.append(
                Block(position, task, bandwidth, held.n_rows, held.size, estimates, missing,
                      missing, None)
            )  # fmt: skip
            continue
        if window is None or window.bandwidth != bandwidth:
            window, selected = None, {}  # Frees one window before the next is made.
            uses = len(targets) + len(task.quantiles) if job.options.is_union else 0
            window = open_window(job.X, job.y, job.clusters, job.smoother, point, bandwidth, uses)
            # The paper's design has no intercept, so a constant may be the target.
            raw = job.options.tuning.design == "paper"
            identified = targets if raw else identified_targets(window, targets, job.siblings)
        answers = dict(_estimate_all(job, window, tau, identified, selected))
        estimates = [answers.get(t) or Estimate(reasons=[checks.NOT_IDENTIFIED]) for t in targets]
        reasons += checks.few_clusters(window)
        influence = _gather(window, tau, estimates, job.options)
        std_error, df = influence.errors(np.array([estimate.noise for estimate in estimates]))
        for estimate, degrees in zip(estimates, df[:, 0].tolist(), strict=True):
            _add_doubts(estimate, reasons, degrees)
        blocks.append(
            Block(position, task, bandwidth, len(window.y), window.size, estimates, std_error, df,
                  influence)
        )  # fmt: skip
    return blocks


def _estimate_all(
    job: Job, window: Window, tau: float, targets: list[int], selected: dict[int, union.Selected]
) -> Iterator[tuple[int, Estimate]]:
    """`selected` keeps the targets' selections from one quantile to the next."""
    options = job.options
    if options.is_union:
        yield from _estimate_union(job, window, tau, targets, selected, options)
        return
    frame = Frame.of(window, job.y, len(job.smoother.rows), options)
    second_opinions: Iterator[tuple[int, Estimate]] = iter(())
    if options.method != "naive" and not frame.raw:
        tuning = Tuning(tol=options.tuning.tol, max_iter=options.tuning.max_iter)
        default = replace(options, method="one_step", refit="union", tuning=tuning)
        second_opinions = _estimate_union(job, window, tau, targets, selected, default)
    for target in targets:
        raise_if_stopped()
        estimate = estimate_from_pilot(frame, tau, target, options)
        if other := next(second_opinions, None):
            estimate.reasons += checks.disagreement(estimate, other[1], tau)
        yield target, estimate


def _estimate_union(
    job: Job,
    window: Window,
    tau: float,
    targets: list[int],
    selected: dict[int, union.Selected],
    options: Options,
) -> Iterator[tuple[int, Estimate]]:
    outcome = union.select_for_outcome(window, tau, options)
    for target in targets:
        raise_if_stopped()
        if target not in selected:
            siblings = job.siblings.get(target, [])
            selected[target] = union.select_for_target(window, target, siblings, options)
        yield target, union.estimate_union(window, tau, target, outcome, selected[target], options)


def _gather(window: Window, tau: float, estimates: list[Estimate], options: Options) -> Influence:
    """Move the estimates' row-wise arrays into one record."""
    m = len(window.y)
    directions, scores = np.empty((len(estimates), 2, m)), np.zeros((len(estimates), m))
    for position, estimate in enumerate(estimates):
        if estimate.directions is None:
            directions[position] = np.nan
        else:
            directions[position], scores[position] = estimate.directions, estimate.score
            estimate.directions = estimate.score = None
    expected = options.covariance == "expected" and window.clusters is None
    problems = tuple(estimate.problem for estimate in estimates)
    return Influence(tau, window.units, window.clusters, expected, directions, scores, problems)


def _add_doubts(estimate: Estimate, window_reasons: list[str], degrees: float) -> None:
    estimate.reasons[:0] = window_reasons
    estimate.converged &= estimate.pilot.converged and estimate.debias.converged
    if not estimate.converged:
        estimate.reasons.insert(0, f"{NOT_CONVERGED}: a solver stopped short of its tolerance")
    if degrees < checks.FEW_DEGREES and not estimate.reasons:
        estimate.reasons.append(
            f"few informative rows: the standard error has {degrees:.1f} degrees of freedom"
        )
