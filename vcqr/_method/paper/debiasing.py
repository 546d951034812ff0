"""Step 2: the sparse approximate inverse V of the Hessian."""

import math

import numpy as np
from scipy.special import ndtri

from vcqr._kernels import solve
from vcqr._local.penalty import by_strength, debias_rule
from vcqr._method.design_effect import design_effects
from vcqr._method.options import Options
from vcqr._method.output import Lasso
from vcqr._method.paper.coordinates import Coordinates
from vcqr._types import Floats
from vcqr._vectors import effective_size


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
