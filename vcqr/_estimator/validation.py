"""Score penalties and bandwidths on held-out rows, and give up on those that are clearly beaten.

Small penalties and narrow windows cost the most by far, and they are rarely the best.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vcqr._estimator.curves import uncross
from vcqr._estimator.fitting import Training
from vcqr._estimator.knots import Knots
from vcqr._execution.parallel import progress_bar, run_tasks
from vcqr._geometry.base import Geometry, Width
from vcqr._types import Floats, Mask, Positions

# A candidate is beaten when its loss exceeds another's by this many standard errors of the
# difference, and by this share. Where the folds may differ from each other, or their rows depend on
# each other, that standard error is too small, and the share is larger.
_ERRORS = 2.0
_MARGIN, _CAUTIOUS_MARGIN = 0.01, 0.05
_KEPT_CELLS = 1 << 22  # With more in X, windows are opened again for each penalty, to save memory.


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
    """Score the `wanted` penalties. With a `margin`, stop after one that an earlier one beats."""

    fold: Fold
    bandwidth: Width
    wanted: Mask
    margin: float | None


class _Scores(NamedTuple):
    """Each held-out row's loss by the position of the penalty, and each fit's convergence."""

    losses: dict[int, Floats]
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
    margin, waves = None, [range(len(folds))]
    if shortcuts.penalties and shortcuts.folds_alike:
        margin, waves = _MARGIN, [range(1), range(1, len(folds))]
    elif shortcuts.penalties:
        margin = _CAUTIOUS_MARGIN
    with progress_bar(len(bandwidths) * len(folds), progress) as tick:
        for wave in waves:
            cells = [(i, k) for i in reversed(range(len(bandwidths))) for k in wave]
            tasks = [_Task(folds[k], bandwidths[i], wanted[i], margin) for i, k in cells]
            scores = dict(zip(cells, run_tasks(_score, training, tasks, n_jobs, tick), strict=True))
            for (i, k), own in scores.items():
                converged += own.converged
                for j, losses in own.losses.items():
                    table[i, j, k] = np.average(losses, weights=folds[k].weights)
            if wave is not waves[-1]:
                first = [scores[i, 0].losses for i in range(len(bandwidths))]
                wanted, margin = _survivors(first, table[..., 0], folds[0], shortcuts), None
    return table, converged


def _survivors(
    losses: Sequence[dict[int, Floats]], means: Floats, fold: Fold, shortcuts: Shortcuts
) -> Mask:
    """The candidates that one fold leaves in the race. A listed bandwidth keeps its own best."""
    alive = np.zeros(means.shape, dtype=bool)
    winner = int(means.min(axis=1).argmin())
    for i, own in enumerate(losses):
        rival = winner if shortcuts.bandwidths else i
        best = losses[rival][int(means[rival].argmin())]
        for j, row_losses in own.items():
            alive[i, j] = not _is_beaten(row_losses, best, fold.weights, _MARGIN)
    return alive


def _is_beaten(losses: Floats, rival: Floats, weights: Floats, margin: float) -> bool:
    shares, scale = weights / weights.sum(), float(np.average(rival, weights=weights)) or 1
    differences = (losses - rival) / scale
    excess = float((shares * differences).sum())
    error = math.sqrt(np.square(shares * (differences - excess)).sum())
    return excess > max(margin, _ERRORS * error)


def _score(training: Training, task: _Task) -> _Scores:
    (fold, bandwidth, wanted, margin), data, quantiles = task, training.data, training.quantiles
    scores = _Scores({}, [])
    if not wanted.any():
        return scores
    knots = Knots.over(data, fold.train, bandwidth, quantiles)
    n_kept = len(knots.points) if math.prod(data.X.shape) <= _KEPT_CELLS else 0
    window_at = lru_cache(n_kept)(knots.window)
    paths = [training.paths() for _ in knots.points]
    for position in np.flatnonzero(wanted).tolist():
        fits = []
        for k, own in enumerate(paths):
            window = window_at(k)
            fits.append([path.step(window, training.penalties[position]) for path in own])
        predictions = knots.curves(fits).predict(data.X, data.index, fold.test)
        if training.sort:
            predictions = uncross(predictions, quantiles)
        errors = data.y[fold.test, None] - predictions
        losses = (errors * (quantiles - (errors < 0))).mean(axis=1)
        scores.losses[position] = losses
        scores.converged.extend(fit.converged for row in fits for fit in row)
        if margin is not None and any(
            _is_beaten(losses, earlier, fold.weights, margin) for earlier in scores.losses.values()
        ):
            break
    return scores
