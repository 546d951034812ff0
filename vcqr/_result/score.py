"""Score tests and the intervals that invert them. Neither needs a density.

Hold the target's level at a and refit the rest. The statistic T(a) = sum_i w_i x_i theta_i(a), with
theta the refit's multiplier, is then the regression rank score of Gutenbrunner, Jureckova, Koenker
and Portnoy (1993). It falls as a rises.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtrit

from vcqr._kernels import refit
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


def _directions(others: Floats, levels: Floats, weights: Floats) -> Floats:
    """(levels, rows): w_i d_i, with d a level's column less its projection on the others."""
    root = np.sqrt(weights)[:, None]
    others = others * root
    basis, sizes, _ = np.linalg.svd(
        others / np.maximum(np.abs(others).max(axis=0), 1e-300), full_matrices=False
    )
    basis, left = basis[:, sizes > 1e-10 * sizes[0]], levels * root
    left -= basis @ (basis.T @ left)
    return np.ascontiguousarray((root * left).T)


def _degrees(influence: Influence, directions: Floats) -> float:
    """How many units share a statistic's variance, by Kish's count."""
    squares = np.square(directions / np.abs(directions).max(axis=1, keepdims=True))
    shares = influence.by_unit(squares, np.ones_like(squares))
    return float(np.mean(shares.sum(axis=1) ** 2 / np.square(shares).sum(axis=1)))


def _restricted(problems: list[ScoreProblem], levels: Floats) -> tuple[Floats, Floats]:
    """The response and the columns of one fit that holds all these targets' levels at zero."""
    first = problems[0]
    if first.full is None:  # Each problem has the target's two decorrelated columns alone.
        response = first.residual + first.columns[:, -1] * levels[0]
        return response, first.columns[:, :-1]
    owners = [problem.full[1] for problem in problems if problem.full is not None]
    seen, columns = [owner[-1] for owner in owners], []
    for problem, owner in zip(problems, owners, strict=True):
        wanted = ~np.isin(owner, seen) | (owner == owner[-1])
        columns.append(problem.columns[:, :-1][:, wanted[:-1]])
        seen += owner.tolist()
    return first.full[0], np.hstack(columns)


def score_test(result: InferenceResult, chosen: list[int]) -> HypothesisTest:
    """The targets' statistics at zero, combined through their joint covariance."""
    _check_method(result)
    statistic, rank, df = np.full((3, *result._influence.shape), np.nan)
    for cell, influence in answered_cells(result, chosen):
        problems = [problem for i in chosen if (problem := influence.problems[i]) is not None]
        levels, tau = result.estimate[cell][chosen], influence.tau
        together = len(chosen) if problems[0].full is not None else 1
        parts = [
            _at_zero(problems[i : i + together], levels[i : i + together], influence)
            for i in range(0, len(chosen), together)
        ]
        directions, scores, spread = (np.concatenate(part) for part in zip(*parts, strict=True))
        if not np.isfinite(spread).all():
            continue
        totals = (directions * scores).sum(axis=1)
        scores *= np.sqrt(tau * (1 - tau) / (scores**2 @ problems[0].weights))[:, None]
        factor = influence.factor(directions * spread[:, None], scores)
        statistic[cell], rank[cell] = quadratic_form(totals, factor)
        # The targets' variances err partly apart, so several have up to twice the degrees of one.
        df[cell] = _degrees(influence, directions) * 2 * len(chosen) / (len(chosen) + 1)
    return joint_test("score", result, chosen, statistic, rank, df)


def _at_zero(
    problems: list[ScoreProblem], levels: Floats, influence: Influence
) -> tuple[Floats, Floats, Floats]:
    """For each target its direction, the multipliers of the restricted fit, and `scale`."""
    response, others = _restricted(problems, levels)
    weights, tau = problems[0].weights, influence.tau
    dual = quantile_regression(others, response, tau, weights).dual
    columns = np.column_stack([problem.columns[:, -1] for problem in problems])
    spread = problems[0].scale
    if len(problems) > 1:
        kept = weights[np.minimum(tau - dual, dual - tau + 1) < 1e-6].sum()
        spread = np.sqrt(weights @ dual**2 / (tau * (1 - tau) * kept)) if kept > 0.5 else np.nan
    directions = _directions(others, columns, weights)
    return directions, np.tile(dual, (len(problems), 1)), np.full(len(problems), spread)


def score_interval(result: InferenceResult, level: float) -> Floats:
    _check_method(result)
    ends = np.full((*result.estimate.shape, 2), np.nan)
    for target in range(len(result.targets)):
        for cell, influence in answered_cells(result, [target]):
            problem = influence.problems[target]
            assert problem is not None
            others, column = problem.columns[:, :-1], problem.columns[:, -1:]
            direction = _directions(others, column, problem.weights)
            critical = stdtrit(_degrees(influence, direction), (1 + level) / 2)
            if influence.clusters is not None:
                refit.restore(np.ascontiguousarray(problem.columns.T), problem.weights,
                              influence.clusters, direction[0])  # fmt: skip
            factor = influence.factor(direction, influence.scores[[target]])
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
