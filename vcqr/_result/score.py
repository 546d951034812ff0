"""Score tests and the intervals that invert them. Neither needs a density.

Hold the target's level at a and refit the rest. The statistic T(a) = sum_i w_i x_i theta_i(a), with
theta the refit's multiplier, is then the regression rank score of Gutenbrunner, Jureckova, Koenker
and Portnoy (1993). It falls as a rises.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from vcqr._result.hypotheses import HypothesisTest, answered_cells, joint_test, quadratic_form
from vcqr._result.influence import Floats, Influence, ScoreProblem
from vcqr.solvers import quantile_regression

if TYPE_CHECKING:
    from vcqr._result.result import InferenceResult

_ENDLESS = 1e4  # standard errors


def _check_method(result: InferenceResult) -> None:
    if result.method != "decorrelated_score":
        raise ValueError(
            'Score intervals and tests need a result from method="decorrelated_score", which keeps '
            "the columns to refit."
        )


def _direction(problem: ScoreProblem) -> Floats:
    """w_i d_i, with d the level's column less its projection on the others."""
    root = np.sqrt(problem.weights)
    others, level = problem.columns[:, :-1] * root[:, None], problem.columns[:, -1] * root
    others /= np.maximum(np.abs(others).max(axis=0), 1e-300)
    return root * (level - others @ np.linalg.lstsq(others, level, rcond=1e-10)[0])


def _degrees(influence: Influence) -> float:
    return np.inf if influence.clusters is None else len(influence.units) - 1


def score_test(result: InferenceResult, chosen: list[int]) -> HypothesisTest:
    """Each target's statistic at zero, combined through their joint covariance."""
    _check_method(result)
    statistic, rank, df = np.full((3, *result._influence.shape), np.nan)
    for cell, influence in answered_cells(result, chosen):
        directions, scores = np.empty((2, len(chosen), influence.scores.shape[1]))
        for i, target in enumerate(chosen):
            problem = influence.problems[target]
            assert problem is not None
            response = problem.residual + problem.columns[:, -1] * result.estimate[cell][target]
            fit = quantile_regression(
                problem.columns[:, :-1], response, influence.tau, problem.weights
            )
            directions[i], scores[i] = _direction(problem), fit.dual / problem.scale
        totals = (directions * scores).sum(axis=1)
        if not influence.expected:  # Under the hypothesis, the scores at zero are the right ones.
            scores *= np.sqrt(influence.tau * (1 - influence.tau) / np.mean(scores**2, axis=1))[
                :, None
            ]
        statistic[cell], rank[cell] = quadratic_form(totals, influence.factor(directions, scores))
    df[np.isfinite(statistic)] = np.inf
    return joint_test("score", result, chosen, statistic, rank, df)


def score_interval(result: InferenceResult, level: float) -> Floats:
    _check_method(result)
    ends = np.full((*result.estimate.shape, 2), np.nan)
    for target in range(len(result.targets)):
        for cell, influence in answered_cells(result, [target]):
            problem = influence.problems[target]
            assert problem is not None
            factor = influence.factor(_direction(problem)[None], influence.scores[[target]])
            critical = stdtrit(_degrees(influence), (1 + level) / 2)
            bound = critical * problem.scale * float(np.linalg.norm(factor))
            reach = _ENDLESS * result.std_error[cell][target]
            ends[cell][target] = result.estimate[cell][target] + np.array(
                [_invert(problem, influence.tau, side * bound, reach) for side in (-1, 1)]
            )
    return ends


def _invert(problem: ScoreProblem, tau: float, bound: float, reach: float) -> float:
    """The shift of the level at which T = -bound, or infinity if T stays short of it.

    That shift minimises the check loss less bound * shift. One more row, which lies above the fit
    until the shift reaches `reach`, supplies the linear term.
    """
    extra = np.zeros(problem.columns.shape[1])
    extra[-1] = bound / tau
    fit = quantile_regression(
        np.vstack([problem.columns, extra]),
        np.append(problem.residual, abs(extra[-1]) * reach),
        tau,
        np.append(problem.weights, 1),
    )
    shift = float(fit.coef[-1])
    return shift if abs(shift) < 0.999 * reach else np.copysign(np.inf, shift)
