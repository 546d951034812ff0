"""Score tests and the intervals that invert them. Neither needs a density.

Hold the target's level at a and refit the rest. The statistic T(a) = sum_i w_i x_i theta_i(a), with
theta the refit's multiplier, is then the regression rank score of Gutenbrunner, Jureckova, Koenker
and Portnoy (1993). It falls as a rises.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from vcqr._calibration import LEAST_LEFT_BY_FIT
from vcqr._covariance.influence import Influence, ScoreProblem
from vcqr._covariance.sandwich import Covariance
from vcqr._kernels import accumulate
from vcqr._local.fit import interpolated_rows
from vcqr._result.estimates import Estimates
from vcqr._result.hypotheses import HypothesisTest, Standardized, answered_cells, joint_test
from vcqr._types import Floats
from vcqr._vectors import Span, effective_size, squares
from vcqr.solvers import quantile_regression

_ENDLESS = 1e4  # standard errors


def _check_method(result: Estimates) -> None:
    if result.method != "decorrelated_score":
        raise ValueError(
            'Score intervals and tests need a result from method="decorrelated_score", which keeps '
            "the columns to refit."
        )


def _span(columns: Floats, root: Floats) -> Span:
    return Span.of((columns / np.abs(columns).max(axis=0, initial=1e-300)).T.copy() * root)


def _directions(others: Floats, levels: Floats, weights: Floats) -> Floats:
    """(levels, rows): w_i d_i, with d a level's column less its projection on the others."""
    root = np.sqrt(weights)
    return _span(others, root).residuals(levels.T * root) * root


def _degrees(result: Estimates, influence: Influence, direction: Floats) -> float:
    """How many units share a statistic's variance, or fewer if their scores scatter."""
    units = effective_size(influence.covariance.shares(direction))
    _, noise = influence.covariance.error(direction, influence.score, influence.tau)
    return units if result._from_format_1 else units / max(1, 2 * noise * units)


def _jackknife(problem: ScoreProblem, covariance: Covariance, direction: Floats) -> None:
    if blockings := [blocks.codes for blocks in covariance.blockings]:
        root = np.sqrt(problem.weights)
        basis = _span(problem.columns, root).basis
        accumulate.jackknife(
            basis, root, squares(basis.T), np.array(blockings), LEAST_LEFT_BY_FIT, direction
        )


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


def score_test(result: Estimates, chosen: list[int]) -> HypothesisTest:
    """The targets' statistics at zero, combined through their joint covariance."""
    _check_method(result)

    def standardize(cell: tuple[int, ...], influences: list[Influence]) -> Standardized:
        problems = [influence.problem for influence in influences if influence.problem]
        levels, tau = result.estimate[cell][chosen], influences[0].tau
        one_window = all(np.array_equal(problems[0].weights, other.weights) for other in problems)
        together = len(chosen) if problems[0].full is not None and one_window else 1
        ratios, statistics, degrees = [], [], []
        for first in range(0, len(chosen), together):
            part = slice(first, first + together)
            directions, dual, spread = _at_zero(problems[part], levels[part], tau)
            for direction, problem, own in zip(
                directions, problems[part], influences[part], strict=True
            ):
                total = direction @ dual
                degrees.append(_degrees(result, own, direction))
                # The variance takes the free fit's scores, as the held fit's grow with the effects
                # and could hide them. A result stored in format 1 keeps the p-values that it had.
                if not result._from_format_1:
                    _jackknife(problem, own.covariance, direction)
                    spread = problem.scale
                else:
                    own = replace(
                        own, score=dual * np.sqrt(tau * (1 - tau) / (dual**2 @ problem.weights))
                    )
                ratios.append(total / (spread * own.covariance.error(direction, own.score, tau)[0]))
                statistics.append(replace(own, directions=direction[None]))
        # The targets' variances err partly apart, so several have up to twice the degrees of one.
        df = float(np.mean(degrees)) * 2 * len(chosen) / (len(chosen) + 1)
        most = np.inf if result._from_format_1 else influences[0].covariance.most_df
        return np.array(ratios), statistics, min(df, most)

    return joint_test("score", result, chosen, standardize)


def _at_zero(
    problems: list[ScoreProblem], levels: Floats, tau: float
) -> tuple[Floats, Floats, float]:
    """Each target's direction, the multipliers of the restricted fit, and its `scale`."""
    response, others = _restricted(problems, levels)
    # With no index and no refit, the level has no other column beside it. Zeros stand in.
    others = others if others.size else 0 * response[:, None]
    weights = problems[0].weights
    fit = quantile_regression(others, response, tau, weights)
    columns = np.column_stack([problem.columns[:, -1] for problem in problems])
    spread = problems[0].scale
    if len(problems) > 1:
        residual = response - others @ fit.coef
        off_fit = weights[
            ~interpolated_rows(residual, fit.dual, tau, np.abs(response).mean())
        ].sum()
        spread = (
            np.sqrt(weights @ fit.dual**2 / (tau * (1 - tau) * off_fit))
            if off_fit > 0.5
            else np.nan
        )
    return _directions(others, columns, weights), fit.dual, spread


def score_interval(result: Estimates, level: float) -> Floats:
    _check_method(result)
    ends = np.full((*result.estimate.shape, 2), np.nan)
    for target in range(len(result.targets)):
        for cell, [influence] in answered_cells(result, [target]):
            problem, covariance = influence.problem, influence.covariance
            assert problem is not None
            others, column = problem.columns[:, :-1], problem.columns[:, -1:]
            directions = _directions(others, column, problem.weights)
            critical = stdtrit(_degrees(result, influence, directions[0]), (1 + level) / 2)
            _jackknife(problem, covariance, directions[0])
            error, _ = covariance.error(directions[0], influence.score, influence.tau)
            bound = critical * problem.scale * error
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
