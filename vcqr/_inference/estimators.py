"""The paper's Step 3, and the estimators that start from a pilot with the target in it."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from vcqr._inference.checks import NOT_IDENTIFIED, UNINFORMATIVE, point_mass
from vcqr._inference.records import Estimate, Options
from vcqr._inference.smoothing import Floats
from vcqr._inference.steps import Frame, Pilot, fit_debiasing, fit_pilot, powell_density
from vcqr._inference.union import merge_supports, refit_support
from vcqr._kernels import accumulate, confounders, refit, solve
from vcqr._kernels.problem import ListedDesign
from vcqr._result.influence import ScoreProblem

_FEWEST_IN_BAND = 8
_MORE_CONTROLS = 16
_SEARCH = np.array(sorted(product(range(-3, 4), repeat=2), key=lambda step: math.hypot(*step))) / 3


def estimate_from_pilot(frame: Frame, tau: float, target: int, options: Options) -> Estimate:
    """The naive estimator, any estimator without the union refit, or the paper's design."""
    window = frame.window
    pilot = fit_pilot(frame, tau, target, options)
    estimate = Estimate(pilot.selection)
    if options.method == "naive":
        return _refit_selected(frame, tau, target, estimate, options)

    union = options.refit == "union"
    density = np.ones(len(frame.y)) if union else powell_density(frame, tau, pilot)
    if not union:
        rank, on_fit = 2 * int(pilot.coef.any(axis=1).sum()), int(pilot.on_fit.sum())
        reason = point_mass(window, on_fit, max(rank, 4), window.weights * density)
        if reason and pilot.selection.converged:
            estimate.reasons.append(reason)
    if (in_band := np.count_nonzero(density)) < _FEWEST_IN_BAND:
        estimate.reasons.append(f"too few rows: the density band holds {in_band}")
        return estimate

    debiasing = fit_debiasing(frame, density, target, options)
    estimate.debias = debiasing.selection
    if debiasing.matrix is None:
        unbounded = (
            f"unbounded: Step 2 has no minimum at penalty {estimate.debias.penalty:.3g}; "
            "raise Tuning's debias_penalty"
        )
        varies = frame.design.whitening[target, ::2].all()  # if not within the density band
        explanation = UNINFORMATIVE if varies and not union else NOT_IDENTIFIED
        estimate.reasons.append(unbounded if frame.raw else explanation)
        return estimate
    if union:
        return _refit_selected(frame, tau, target, estimate, options)

    estimate.support = np.setdiff1d([*estimate.pilot.groups, *estimate.debias.groups], target)
    estimate.support = estimate.support.astype(np.intp)
    if not _identified(frame, target, estimate, pilot.score):
        estimate.reasons.append(NOT_IDENTIFIED)
    elif not np.linalg.cond(debiasing.matrix[target]) < 1e10:
        estimate.reasons.append("penalty too large: Step 2 set the target's block of V to zero")
    else:
        _step_three(frame, tau, target, pilot, debiasing.matrix, estimate, options)
    return estimate


def _refit_selected(
    frame: Frame, tau: float, target: int, estimate: Estimate, options: Options
) -> Estimate:
    support, count = merge_supports(frame.window, target, estimate, options)
    return refit_support(frame.window, tau, target, support[:count], estimate, options)


def _identified(frame: Frame, target: int, estimate: Estimate, score: Floats) -> bool:
    """Whether Step 2's support leaves anything of the target. Its penalty would hide that."""
    window = frame.window
    controls = [group for group in estimate.debias.groups if group != target]
    controls = ([] if frame.raw else [window.n_covariates]) + controls[: len(window.y) // 4]
    support, count = np.array(controls + [0] * _MORE_CONTROLS, dtype=np.intp), len(controls)
    if not frame.raw:  # The rule climbs past the unbounded range, to where a copy is inactive.
        level = 2 * math.log(4 * window.n_covariates)
        count = confounders.complete(
            window.design, window.weights, score, None, target, level, support, count
        )
    return not count or refit.identifies(window.design, window.weights, support[:count], target)


def _step_three(
    frame: Frame,
    tau: float,
    target: int,
    pilot: Pilot,
    matrix: Floats,
    estimate: Estimate,
    options: Options,
) -> None:
    weights = frame.window.weights
    projected = frame.fitted(matrix)  # V Gamma_i
    directions = np.ascontiguousarray(projected.T * weights)
    decorrelated = np.einsum("ij,jk->ik", projected, np.linalg.inv(matrix[target]))

    if options.method == "reparameterization":
        step = _fit_pair(decorrelated, pilot.residual, weights, tau, estimate, options)
    else:
        step = accumulate.score(directions, pilot.residual, pilot.score, tau)
    if options.method == "decorrelated_score":
        columns = frame.design.read(np.array([target], dtype=np.intp))

        def score(step: Floats) -> Floats:
            residual = pilot.residual - np.einsum("ij,j->i", columns, step)
            return accumulate.score(directions, residual, pilot.score, tau)

        step = _search_root(score, step, accumulate.covariance(directions * pilot.score))

    a, b, c = frame.design.whitening[target]
    to_user = frame.y_unit * np.array([[a, b], [0, c / frame.index_unit]])
    level, slope = to_user @ (pilot.coef[target] + step)
    estimate.value, estimate.score = (level, slope), pilot.score
    estimate.directions = np.einsum("jk,ki->ji", to_user, directions)
    if options.method == "decorrelated_score":
        in_user_units = np.einsum("ij,jk->ik", decorrelated, np.linalg.inv(to_user)) * frame.y_unit
        residual = (pilot.residual - np.einsum("ij,j->i", decorrelated, step)) * frame.y_unit
        estimate.problem = ScoreProblem(in_user_units[:, ::-1].copy(), residual, weights, 1.0, None)


def _search_root(score: Callable[[Floats], Floats], start: Floats, covariance: Floats) -> Floats:
    """Minimise score' covariance^-1 score, a step function, near the pilot.

    The search starts at the one-step estimate. Its grids shrink from three standard errors.
    """
    variances, axes = np.linalg.eigh(covariance)
    spread = np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))
    best = start
    for radius in (3.0, 1.0, 0.3, 0.1):
        candidates = best + radius * (_SEARCH * spread) @ axes.T
        scores = np.array([score(candidate) for candidate in candidates])
        distance = np.square(scores @ axes / spread).sum(axis=1)
        # Ties go to the shortest steps; their mean does not depend on the signs of the axes.
        steps = np.where(distance <= distance.min() * (1 + 1e-9), np.hypot(*_SEARCH.T), np.inf)
        best = candidates[steps == steps.min()].mean(axis=0)
    return best


def _fit_pair(
    columns: Floats, y: Floats, weights: Floats, tau: float, estimate: Estimate, options: Options
) -> Floats:
    coef, (dual, residual) = np.zeros(2), np.zeros((2, len(y)))
    design = ListedDesign(columns, None, np.zeros(2, dtype=np.intp), 1)
    status, _, estimate.gap, _ = solve.quantile(
        design, y, weights, np.zeros(1), tau, options.tuning.tol, options.tuning.max_iter,
        coef, dual, residual,
    )  # fmt: skip
    estimate.converged = status == solve.CONVERGED
    return coef
