"""Score penalties and bandwidths on held-out rows, and give up on those that are clearly beaten.

Small penalties and narrow windows cost the most by far, and they are rarely the best.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import is_
from typing import NamedTuple

import numpy as np

from vcqr._estimator.knots import Knots, Training
from vcqr._execution.parallel import progress_bar, run_tasks
from vcqr._geometry.base import Geometry, Width
from vcqr._input.data import Data
from vcqr._kernels.problem import PairDesign
from vcqr._local.sample import Sample
from vcqr._memo import memoized
from vcqr._types import Floats, Mask, Positions
from vcqr._vectors import uncross

# A candidate is beaten when its loss exceeds another's by this many standard errors of the
# difference, and by this share. Where the folds may differ from each other, or their rows depend on
# each other, that standard error is too small, and the share is larger.
_ERRORS = 2.0
_MARGIN, _CAUTIOUS_MARGIN = 0.01, 0.05
_INDIFFERENCE = 0.003  # A candidate stays in the race only if it may yet be this much the better.
_TRIAL_FOLDS = 2  # One alone seldom shows that a penalty is beaten until it is far too small.
_KEPT_CELLS = 1 << 23  # With more in X, windows are opened again for each penalty, to save memory.


@dataclass(frozen=True, eq=False)
class Fold:
    """The training rows, and the held-out rows with their weights."""

    train: Geometry
    test: Positions
    weights: Floats


class Shortcuts(NamedTuple):
    """Which candidates may go unscored, and whether the folds are random samples of the rows."""

    penalties: bool
    bandwidths: bool
    folds_alike: bool


class _Task(NamedTuple):
    """Score the `wanted` penalties. With a `margin`, stop after one that an earlier one beats.

    The folds' held-out rows are pooled for that comparison.
    """

    folds: Sequence[Fold]
    bandwidth: Width
    wanted: Mask
    margin: float | None


class _Scores(NamedTuple):
    """Each fold's row losses by the position of the penalty, and each fit's convergence."""

    losses: dict[int, list[Floats]]
    converged: list[bool]


def cross_validate(
    training: Training,
    folds: Sequence[Fold],
    bandwidths: Sequence[Width],
    shortcuts: Shortcuts,
    *,
    n_jobs: int | None,
    progress: bool,
) -> tuple[Floats, list[bool]]:
    """Return the mean check losses, (bandwidths, penalties, folds), and each fit's convergence.

    The loss of a candidate that was given up is infinite.
    """
    table = np.full((len(bandwidths), len(training.penalties), len(folds)), np.inf)
    wanted, converged = np.ones(table.shape[:2], dtype=bool), []
    margin, waves = None, [[[k] for k in range(len(folds))]]
    if shortcuts.penalties and shortcuts.folds_alike:
        trial = list(range(min(_TRIAL_FOLDS, (len(folds) + 1) // 2)))
        margin, waves = _MARGIN, [[trial], waves[0][len(trial) :]]
    elif shortcuts.penalties:
        margin = _CAUTIOUS_MARGIN
    with progress_bar(len(bandwidths) * len(folds), progress) as tick:
        for wave in waves:
            cells = [(i, ks) for i in reversed(range(len(bandwidths))) for ks in wave]
            tasks = [
                _Task([folds[k] for k in ks], bandwidths[i], wanted[i], margin) for i, ks in cells
            ]
            scores = run_tasks(_score, training, tasks, n_jobs, tick)
            for (i, ks), own in zip(cells, scores, strict=True):
                converged += own.converged
                for j, by_fold in own.losses.items():
                    for k, losses in zip(ks, by_fold, strict=True):
                        table[i, j, k] = np.average(losses, weights=folds[k].weights)
                tick(len(ks) - 1)  # The task itself was counted once.
            if wave is not waves[-1]:
                means = table[..., wave[0]].mean(axis=2)
                wanted, margin = _survivors(scores[::-1], means, tasks[0].folds, shortcuts), None
    return table, converged


def _survivors(
    scores: Sequence[_Scores], means: Floats, folds: Sequence[Fold], shortcuts: Shortcuts
) -> Mask:
    """The candidates that these folds leave in the race. A listed bandwidth keeps its own best."""
    alive = np.zeros(means.shape, dtype=bool)
    winner = int(means.min(axis=1).argmin())
    for i, own in enumerate(scores):
        rival = winner if shortcuts.bandwidths else i
        best = scores[rival].losses[int(means[rival].argmin())]
        for j, losses in own.losses.items():
            excess, doubt = _excess(losses, best, folds)
            alive[i, j] = losses is best or excess - doubt < -_INDIFFERENCE
    return alive


def _excess(
    losses: Sequence[Floats], rival: Sequence[Floats], folds: Sequence[Fold]
) -> tuple[float, float]:
    """The mean loss's over the rival's, as a share of it, and how far chance could move that."""
    shares = np.concatenate([fold.weights / fold.weights.sum() for fold in folds]) / len(folds)
    own, other = np.concatenate(losses), np.concatenate(rival)
    differences = (own - other) / (float((shares * other).sum()) or 1)
    excess = float((shares * differences).sum())
    return excess, _ERRORS * math.sqrt(np.square(shares * (differences - excess)).sum())


def _score(training: Training, task: _Task) -> _Scores:
    scores, positions = _Scores({}, []), np.flatnonzero(task.wanted).tolist()
    runs = [
        _held_out_losses(training, fold, task.bandwidth, positions, scores.converged)
        for fold in task.folds
    ]
    for position in positions:
        losses = scores.losses[position] = [next(run) for run in runs]
        leads = (_excess(losses, earlier, task.folds) for earlier in scores.losses.values())
        if task.margin and any(excess > max(task.margin, doubt) for excess, doubt in leads):
            break
    return scores


def _held_out_losses(
    training: Training, fold: Fold, bandwidth: Width, positions: list[int], converged: list[bool]
) -> Iterator[Floats]:
    """The rows' losses at each of these penalties in turn. `converged` gains an entry a fit."""
    data, quantiles = training.data, training.quantiles
    knots = Knots.over(data, fold.train, bandwidth, quantiles)
    is_small = math.prod(data.X.shape) <= _KEPT_CELLS
    if is_small and isinstance(data.X, np.ndarray):  # Windows along a line are then slices of X.
        geometry = replace(knots.sample.geometry, rows=np.arange(len(fold.train.rows)))
        knots = replace(knots, sample=Sample.plain(_sorted(fold, training), geometry))
    window_at = lru_cache(None if is_small else 0)(knots.window)
    paths = [training.paths() for _ in knots.points]
    last: list[Floats] = []
    for position in positions:
        fits = []
        for k, own in enumerate(paths):
            window = window_at(k)
            for path, neighbour in zip(own, paths[max(k - 1, 0)], strict=True):
                path.start_near(neighbour)
            fits.append([path.step(window, training.penalties[position]) for path in own])
        converged.extend(fit.converged for row in fits for fit in row)
        lines = [fit.lines for row in fits for fit in row]
        if not (last and all(map(is_, lines, last))):  # An unchanged support keeps its refit.
            predictions = knots.curves(fits).predict(data.X, data.index, fold.test)
            if training.sort:
                predictions = uncross(predictions, quantiles)
        errors, last = data.y[fold.test, None] - predictions, lines
        yield (errors * (quantiles - (errors < 0))).mean(axis=1)


@memoized
def _sorted(fold: Fold, training: Training) -> Data:
    """The fold's training rows of X and y, in the order of the index."""
    data, rows = training.data, fold.train.rows
    return replace(
        data, X=PairDesign(data.X, rows, np.empty((0, len(rows)))).gather(), y=data.y[rows]
    )
