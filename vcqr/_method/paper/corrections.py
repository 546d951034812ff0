"""Step 3 without a refit: the one-step, decorrelated-score and reparameterized corrections."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from vcqr._covariance.influence import Influence, ScoreProblem, degrees_of_freedom
from vcqr._kernels import dense, refit
from vcqr._local.fit import goal
from vcqr._local.window import unwhitening
from vcqr._method.options import Options
from vcqr._method.output import Estimate
from vcqr._method.paper.coordinates import Coordinates
from vcqr._method.paper.lassos import Pilot
from vcqr._types import Floats
from vcqr._vectors import effective_size, unit_direction

# Steps of a third along each of a group's columns, shortest first.
_SEARCH = {
    width: np.array(sorted(product(range(-3, 4), repeat=width), key=lambda x: math.hypot(*x))) / 3
    for width in (1, 2, 3)
}


def correct(
    local: Coordinates,
    tau: float,
    target: int,
    estimate: Estimate,
    *,
    pilot: Pilot,
    V: Floats,
    options: Options,
) -> None:
    """Complete `estimate`. V is stored transposed, as (groups, width, width)."""
    weights = local.window.weights
    projected = local.fitted(V)  # V Gamma_i
    directions = np.ascontiguousarray(projected.T * weights)
    decorrelated = np.einsum("ij,jk->ik", projected, np.linalg.inv(V[target]))

    def score(residual: Floats) -> Floats:
        signs = np.where(residual == 0, pilot.score, tau - (residual < 0))
        return np.einsum("ki,i->k", directions, signs)

    if options.method == "reparameterization":
        pair, root = decorrelated.T.copy(), local.window.root
        fit = refit.fit(pair, pilot.residual, root, goal(tau, options.tuning))
        step, estimate.gap, estimate.converged = fit.coef, fit.gap, fit.converged
    else:
        step = score(pilot.residual)
    if options.method == "decorrelated_score":
        columns = local.design.read(np.array([target], dtype=np.intp))
        step = _search_root(
            lambda step: score(pilot.residual - np.einsum("ij,j->i", columns, step)),
            step,
            dense.covariance(directions * pilot.score),
        )

    units = local.y_unit / np.append(1, local.index_unit)[: len(step), None]
    to_user = units * unwhitening(local.design, target)
    problem = None
    if options.method == "decorrelated_score":
        in_user_units = np.einsum("ij,jk->ik", decorrelated, np.linalg.inv(to_user)) * local.y_unit
        residual = (pilot.residual - np.einsum("ij,j->i", decorrelated, step)) * local.y_unit
        problem = ScoreProblem(in_user_units[:, ::-1].copy(), residual, weights, 1.0, None)
    directions = np.ascontiguousarray(np.einsum("jk,ki->ji", to_user, directions))
    covariance = local.window.covariance
    estimate.influence = Influence(tau, covariance, directions, pilot.score, problem)
    estimate.value = to_user @ (pilot.coef[target] + step)
    errors, noise = np.transpose([covariance.error(one, pilot.score, tau) for one in directions])
    rows = np.array([effective_size(unit_direction(one) ** 2) for one in directions])
    n_units = np.array([effective_size(covariance.shares(one)) for one in directions])
    count = np.minimum(n_units, 2 * min(tau, 1 - tau) * rows)
    estimate.df = degrees_of_freedom(noise, np.where(errors > 0, covariance.most_df, 0), count)
    estimate.std_error = errors + 0 * estimate.df


def _search_root(score: Callable[[Floats], Floats], start: Floats, covariance: Floats) -> Floats:
    """Minimise score' covariance^-1 score, a step function, near the pilot.

    The search starts at the one-step estimate. Its grids shrink from three standard errors.
    """
    variances, axes = np.linalg.eigh(covariance)
    spread = np.sqrt(np.maximum(variances, 1e-12 * variances[-1]))
    best, grid = start, _SEARCH[len(start)]
    for radius in (3.0, 1.0, 0.3, 0.1):
        candidates = best + radius * (grid * spread) @ axes.T
        scores = np.array([score(candidate) for candidate in candidates])
        distance = np.square(scores @ axes / spread).sum(axis=1)
        # Ties go to the shortest steps; their mean does not depend on the signs of the axes.
        steps = np.where(
            distance <= distance.min() * (1 + 1e-9), np.linalg.norm(grid, axis=1), np.inf
        )
        best = candidates[steps == steps.min()].mean(axis=0)
    return best
