"""The paper's two group lassos: Step 1, the pilot, and Step 2, the sparse inverse Hessian V."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from vcqr._geometry.weighted import weighted_quantile
from vcqr._kernels import solve
from vcqr._local.fit import goal, interpolated_rows
from vcqr._local.penalty import (
    by_strength,
    debias_rule,
    design_effects,
    normal_density,
    pilot_penalty,
)
from vcqr._method.options import Options
from vcqr._method.output import Lasso
from vcqr._method.paper.coordinates import Coordinates
from vcqr._types import Floats, Mask
from vcqr._vectors import effective_size, squares


@dataclass(frozen=True, eq=False)
class Pilot:
    """Step 1's fit. `coef` is (groups, width); `on_fit` marks the interpolated rows."""

    selection: Lasso
    coef: Floats
    residual: Floats
    score: Floats
    on_fit: Mask


def _solve_pilot(local: Coordinates, tau: float, penalty: Floats, options: Options) -> Pilot:
    coef = np.zeros((len(penalty), local.design.width))
    dual, residual = np.zeros((2, len(local.y)))
    tuning = options.tuning
    # Asking for more digits than the tolerance tells the interpolated rows from the others.
    aim = goal(tau, tuning) | {"tolerance": 1e-3 * tuning.tol, "penalty": penalty}
    _, _, gap, _ = solve.quantile(
        local.design,
        local.y,
        local.window.weights,
        coef=coef.ravel(),
        dual=dual,
        residual=residual,
        **aim,
    )
    on_fit = interpolated_rows(residual, dual, tau, spread=float(np.abs(local.y).mean()))
    score = np.where(on_fit, dual, tau - (residual < 0))
    selection = Lasso(gap=gap, converged=gap <= tuning.tol)
    return Pilot(selection, coef, np.where(on_fit, 0, residual), score, on_fit)


def _pilot_level(local: Coordinates, tau: float, factor: float) -> float:
    window = local.window
    if not local.raw:
        return pilot_penalty(window, tau, factor)
    largest = max(
        squares(local.design.read(block)[:, :: local.design.width].T * window.weights).max()
        for block in np.array_split(np.arange(window.n_covariates), 1 + window.n_covariates // 256)
    )
    log_count = math.log(max(local.nh * window.n_covariates, math.e))
    return factor * math.sqrt(tau * (1 - tau) * log_count * largest)


def fit_pilot(local: Coordinates, tau: float, target: int, options: Options) -> Pilot:
    """Solve Step 1 and threshold it; refit what is left if `refit` is "separate"."""
    window = local.window
    level = _pilot_level(local, tau, options.penalties.pilot)
    signs = np.sign(window.response.values - np.quantile(window.response.values, tau))
    penalty = local.penalties(level, design_effects(window, signs), target)
    pilot = _solve_pilot(local, tau, penalty, options)

    strength = np.sqrt(squares(pilot.coef))
    if local.raw:  # The paper's weights sum to the density of the index, and its penalty with them.
        level *= window.mass / (local.n * window.bandwidth)
        cutoff = options.penalties.threshold * level
    else:
        scale = _robust_scale(pilot.residual, window.weights)
        cutoff = options.penalties.threshold * level * scale / normal_density(tau)
    dropped = (strength > 0) & (strength <= cutoff) & (penalty > 0)
    strength[dropped] = 0
    selection = pilot.selection._replace(groups=by_strength(strength[:-1]), penalty=level)

    if options.refit == "separate":
        kept = (strength > 0) | (penalty == 0)
        kept[target] = True
        pilot = _solve_pilot(local, tau, np.where(kept, 0, math.inf), options)
        selection = selection._replace(converged=selection.converged and pilot.selection.converged)
    elif dropped.any():
        coef = np.where(dropped[:, None], 0, pilot.coef)
        residual = local.y - local.fitted(coef)
        pilot = replace(
            pilot, coef=coef, residual=residual, score=np.where(residual < 0, tau - 1, tau)
        )
    return replace(pilot, selection=selection)


def _robust_scale(residual: Floats, weights: Floats) -> float:
    low, high = weighted_quantile(residual, weights, np.array([0.25, 0.75]))
    deviation = residual - (weights * residual).sum()
    return min(math.sqrt((weights * deviation**2).sum()), (high - low) / 1.34)


def powell_density(local: Coordinates, tau: float, pilot: Pilot) -> Floats:
    """f_i: constant within the Powell band, and zero outside it and on the interpolated rows."""
    window, z = local.window, float(ndtri(tau))
    size = local.n if local.raw else window.size
    step = (1.5 * ndtri(0.975) ** 2 * normal_density(tau) ** 2 / (2 * z * z + 1) / size) ** (1 / 3)
    step = min(step, 0.9 * min(tau, 1 - tau))
    width = (ndtri(tau + step) - ndtri(tau - step)) * _robust_scale(pilot.residual, window.weights)
    if not width > 0:
        return np.zeros(len(local.y))
    return ((np.abs(pilot.residual) <= width) & ~pilot.on_fit) / (2 * width)


def fit_debiasing(
    local: Coordinates, density: Floats, target: int, options: Options
) -> tuple[Lasso, Floats | None]:
    """Solve Step 2 with H = sum_i w_i f_i Gamma_i Gamma_i'; refit if `refit` is "separate".

    Returns the selection, and V' as (groups, width, width) or None if the problem is unbounded.
    """
    window, tuning = local.window, options.tuning
    weights = window.weights * density
    total = weights.sum()
    weights /= total
    if local.raw:
        tail = min(0.05 / (2 * local.nh * window.n_covariates), 0.25)
        level, rule = options.penalties.debias * math.sqrt(local.nh) / local.n * -ndtri(tail), 0.0
    else:
        level, rule = 1.0, debias_rule(window, options.penalties.debias, effective_size(weights))
    penalty = local.penalties(level, design_effects(window, window.levels([target])[0]), target)
    matrix = np.zeros((len(penalty), local.design.width, local.design.width))

    def run(penalty: Floats, rule: float) -> tuple[int, float]:
        status, _, scale, _ = solve.debias(
            local.design,
            weights,
            penalty=penalty,
            target=target,
            rule=rule,
            tolerance=tuning.tol,
            max_iter=tuning.max_iter,
            matrix=matrix.reshape(-1, local.design.width),
        )
        return status, scale

    status, scale = run(penalty, rule)
    strength = np.sqrt(np.square(matrix).sum(axis=(1, 2)))
    if options.refit == "separate" and status == solve.CONVERGED:
        kept = (strength > 0) | (penalty == 0)
        kept[target] = True
        status, _ = run(np.where(kept, 0, math.inf), 0.0)
    if status == solve.UNBOUNDED:
        return Lasso(penalty=level * scale), None
    selection = Lasso(
        by_strength(strength[:-1]), level * scale, converged=status == solve.CONVERGED
    )
    return selection, matrix / total
