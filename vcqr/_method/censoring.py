"""Censored responses, by the steps of Chernozhukov and Hong (2002).

Where a row's conditional quantile is clear of the limits, it is that of the uncensored response. So
a pilot finds those rows, and the whole method then runs on them alone.
"""

from dataclasses import replace

import numpy as np
from scipy.constants import golden

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._input.limits import AT_LIMIT, reached
from vcqr._kernels import dense, refit
from vcqr._local.cp import shows_curves
from vcqr._local.everywhere import Everywhere
from vcqr._local.fit import goal
from vcqr._local.window import Window
from vcqr._method.bandwidth import pilot_bandwidth
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._method.stage_one.dictionary import dictionary_of
from vcqr._method.stage_one.linear import linear_screen
from vcqr._method.stage_one.nonlinear import NonlinearScreen
from vcqr._method.stage_one.outcome import least_squares_terms
from vcqr._method.stage_one.search import Model, empty_model, search
from vcqr._types import Floats, Mask, Point


def clear_of_limits(problem: Problem, tau: float) -> Problem | None:
    """The problem on the rows whose quantile is clear of the limits; None if those are too few."""
    sample, limits = problem.sample, problem.sample.limits
    if limits is None:
        return problem
    below, above = reached(sample.y, limits)
    sides = 1.0 * above - below
    if not sides[sample.geometry.rows].any():
        return problem
    sample = replace(sample, y=sample.y.clip(*limits))
    if (pilot := _pilot(replace(problem, sample=sample), tau, sides)) is None:
        return None
    clear, fitted, spread = pilot
    geometry = sample.geometry.take(clear[sample.geometry.rows])
    y = _spread_out(sample.y, sides * clear, fitted, spread)
    problem = replace(problem, sample=replace(sample, y=y, geometry=geometry))
    return problem if shows_curves(geometry) else problem.by_rule_of_thumb()


def _pilot(problem: Problem, tau: float, sides: Floats) -> tuple[Mask, Floats, float] | None:
    """Which rows of the data are clear, their fitted quantiles, and the noise's spread.

    It starts at the quantile that the limits touch least, and moves to tau in steps (Chen, 2018).
    Each step selects and fits on the rows that the last one found clear.
    """
    sample = problem.sample
    model = _first_model(problem)
    window, tuning = model.dictionary.window, model.dictionary.tuning
    y, centre, scale = window.response
    assert sample.limits is not None
    lower, upper = (sample.limits[:, window.rows] - centre) / scale
    safest = np.clip((1 - np.average(sides[window.rows], weights=window.weights)) / 2, 0.05, 0.95)
    clear = np.ones(len(y), dtype=bool)
    for step, level in enumerate((safest, safest, (safest + tau) / 2, tau, tau, tau)):
        if clear.sum() < max(calibration.FEW_ROWS, 2 * len(model.span.basis)):
            return None
        columns, weights = model.span.basis / window.root, window.weights[clear]
        root = np.sqrt(weights / weights.sum())
        solution = refit.fit(columns.compress(clear, axis=1), y[clear], root, goal(level, tuning))
        fitted, score = dense.combine(solution.coef[None], columns)[0], np.zeros(len(clear))
        score[clear] = solution.dual
        score *= window.root
        model = search(model, score, linear_screen)
        if step == 3 and problem.options.adjusts:
            model = search(model, score, NonlinearScreen.of(model, score, ()))
        spread = np.ptp(np.quantile(solution.residual, [0.16, 0.84])) / 2
        margin = max(calibration.CENSORED_MARGIN * spread, AT_LIMIT)
        used, clear = clear, (lower + margin < fitted) & (fitted < upper - margin)
    clear &= used  # Far from the rows that it used, a polynomial may swing back across the limit.
    if clear.sum() < calibration.FEW_ROWS:
        return None
    everywhere, quantiles = np.zeros(len(sides), dtype=bool), np.zeros(len(sides))
    everywhere[window.rows], quantiles[window.rows] = clear, centre + scale * fitted
    return everywhere, quantiles, spread * scale


def _first_model(problem: Problem) -> Model:
    """The terms that predict the response in least squares, and any dummies."""
    dictionary = dictionary_of(replace(problem, sample=replace(problem.sample, fixed_effects=())))
    model = empty_model(dictionary).including(least_squares_terms(dictionary)[0])
    if effects := Everywhere(problem.sample).fixed_effects:
        if effects.absorbed:
            raise ValueError(
                "censored needs fixed_effects that have at least 20 rows a level, and at most 60 "
                "levels, so that they enter as dummies. Otherwise a unit's own noise or shift "
                "would decide which of its rows are used."
            )
        model = model.beside(effects.dummies)
    return model


def _spread_out(y: Floats, sides: Floats, fitted: Floats, spread: float) -> Floats:
    """Move the censored responses beyond their limits, into an exponential tail of the noise.

    The fit depends only on their side. But a heap just beside it would pass for a high density.
    """
    rows, y = np.flatnonzero(sides), y.copy()
    rows = rows[np.argsort(np.abs(y - fitted)[rows], kind="stable")]
    shares = np.arange(1, len(rows) + 1) * golden % 1  # These spread evenly over (0, 1).
    y[rows] -= sides[rows] * spread * np.log(shares)
    return y


def explain_shortage(
    problem: Problem, clear: Problem | None, point: Point, tau: float, estimate: Estimate
) -> Estimate:
    """No estimate, if the limits leave too few of the rows near the point."""
    bandwidth = pilot_bandwidth(problem, point, tau)
    held = problem.geometry.summarize(point, bandwidth)
    left = 0.0 if clear is None else clear.geometry.summarize(point, bandwidth).size
    flag = flags.TOO_CENSORED(share=left / held.size if held.size else 0.0)
    needed = max(calibration.FEWEST_ROWS, calibration.FEWEST_BEYOND / min(tau, 1 - tau))
    if clear is None or left < needed <= held.size:
        return Estimate(flags=[flag]).within(Window(problem.sample, point, bandwidth))
    if estimate.influence is None and left < held.size:
        return replace(estimate, flags=[*estimate.flags, flag])
    return estimate
