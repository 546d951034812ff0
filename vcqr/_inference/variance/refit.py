"""Step 3 on a chosen support: the fit, the influence of each row, and the doubts about both."""

import math
from collections.abc import Sequence

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._inference.estimate import Estimate
from vcqr._inference.options import Options
from vcqr._inference.variance import local_fit
from vcqr._inference.variance.assumptions import Bends
from vcqr._inference.variance.local_fit import LocalFit
from vcqr._inference.variance.noise import Noise
from vcqr._inference.variance.point_mass import point_mass
from vcqr._inference.windows.window import Window
from vcqr._influence.influence import Influence, ScoreProblem
from vcqr._kernels.jacobian import Jacobian
from vcqr._types import Floats, Positions


def refit(
    window: Window,
    tau: float,
    targets: Sequence[int],
    controls: Sequence[int],
    options: Options,
    flat: Sequence[int] = (),
) -> list[Estimate]:
    """An estimate for each target, from one unpenalised fit on all of them and the controls.

    The `flat` controls have no slopes.
    """
    covariates, size = [*sorted(controls), *targets], len(window.basis.terms)
    columns, owners = local_fit.local_columns(window, covariates, flat)
    for_scores = columns.copy() if options.method == "decorrelated_score" else None
    fit = local_fit.fit_columns(window, tau, columns, options.tuning)
    solution = fit.solution
    axes = local_fit.coefficient_axes(solution.factor, solution.pivots, size * len(targets))
    noise = Noise.of(fit, options.tuning.density_width)
    density, shares = noise.ranked.band(window.weights)
    atom = point_mass(window, fit.excess_on_fit, shares, tau) if solution.converged else []
    jacobian = None
    if density and window.weights[fit.on_fit].sum() <= calibration.MOST_INTERPOLATED:
        jacobian = noise.jacobian(shares)

    estimates, bends = [], Bends.of(fit, covariates, flat)
    for position, target in enumerate(targets):
        support = np.array(sorted({*covariates, *flat} - {target}), dtype=np.intp)
        estimate = Estimate(support=support, gap=solution.gap, converged=solution.converged)
        estimates.append(estimate)
        own_axes = axes[size * position :][:size]
        if np.isnan(own_axes[0]).any():
            estimate.flags.append(flags.NOT_IDENTIFIED)
            continue
        estimate.flags += atom
        column = len(solution.coef) - size * (len(targets) - position)
        if jacobian is not None:
            problem = None
            if for_scores is not None:
                problem = _score_problem(noise, for_scores, owners, column)
            _answer(
                estimate,
                fit,
                jacobian,
                target=target,
                column=column,
                axes=own_axes,
                problem=problem,
            )
        if estimate.influence is None and not atom:
            estimate.flags.append(flags.UNINFORMATIVE)
        elif bends is not None and not atom and solution.converged:
            estimate.flags += bends.doubts(len(controls) + position, own_axes[0])
    return estimates


def _score_variance(fit: LocalFit) -> float:
    """Over tau (1 - tau). The interpolated rows' scores are smaller than the others'."""
    return float((fit.window.weights * fit.solution.dual**2).sum()) / (fit.tau * (1 - fit.tau))


def _answer(
    estimate: Estimate,
    fit: LocalFit,
    jacobian: Jacobian,
    *,
    target: int,
    column: int,
    axes: Floats,
    problem: ScoreProblem | None,
) -> None:
    """Report the level, which has this column in the fit, and the slopes, which follow it."""
    window, solution, count = fit.window, fit.solution, fit.window.basis.n_linear
    # The spread of the noise most often follows the index or the target.
    suspects = solution.factor[[*range(count), *range(column, column + count)]]
    unit = window.y_scale * window.design.whitening.item(target, 0)
    spread = math.sqrt(_score_variance(fit))
    directions = np.empty((count, len(window.y)))
    values, noise = [math.nan] * count, [math.nan] * count
    for term, width in zip(range(count), [1, *np.ravel(window.widths).tolist()], strict=False):
        own = directions[term]
        found = None if math.isnan(axes[term, 0]) else jacobian.direction(axes[term], suspects, own)
        if found is None and term == 0:
            return
        if found is None:
            own[:] = np.nan
            continue
        own *= window.root
        window.dependence.restore(own[None], solution.basis, window.weights)
        own *= unit / width * spread
        values[term], noise[term] = solution.coef.item(column + term) * (unit / width), found
    influence = Influence(fit.tau, window.dependence, directions, solution.dual / spread, problem)
    estimate.answer(values, influence, noise)


def _score_problem(noise: Noise, columns: Floats, owners: Positions, column: int) -> ScoreProblem:
    fit, window = noise.fit, noise.fit.window
    level_last = [*range(column), *range(column + 1, len(owners)), column]
    columns = columns[level_last]
    columns[-1] /= window.design.whitening.item(owners[column], 0)
    off_fit = 1 - float(window.weights[fit.on_fit].sum())
    return ScoreProblem(
        columns=columns.T,
        residual=fit.solution.residual * window.y_scale,
        weights=window.weights,
        scale=math.sqrt(_score_variance(fit) / off_fit) * noise.hidden_by_clusters,
        full=(window.y * window.y_scale, owners[level_last]),
    )
