"""The paper's three steps for one target: the pilot, the matrix V, and the correction."""

from itertools import chain, zip_longest

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._kernels import dense
from vcqr._local.fit import combination_axes, local_columns
from vcqr._local.window import Window
from vcqr._method import checks
from vcqr._method.estimate import partial_out
from vcqr._method.local_fit import fit_window
from vcqr._method.options import Options
from vcqr._method.output import Estimate, Lasso
from vcqr._method.paper.coordinates import Coordinates
from vcqr._method.paper.corrections import correct
from vcqr._method.paper.debiasing import fit_debiasing
from vcqr._method.paper.pilot import Pilot, fit_pilot, powell_density
from vcqr._method.problem import Problem
from vcqr._method.stage_one.nuisance import Nuisance

# These flags of the default estimate concern the model, and so hold for any estimator of it.
_ABOUT_THE_MODEL = (flags.DENSE.kind, flags.NONLINEAR.kind, flags.CURVED.kind, flags.CENSORED.kind)


def correct_pilot(
    problem: Problem, window: Window, nuisance: Nuisance, steps: tuple[Lasso, Lasso]
) -> Estimate:
    """One of the paper's estimators, checked against the default unless it is the naive one."""
    options, target = problem.options, nuisance.target
    is_naive = options.method == "naive"
    kept = [one for one in problem.kept if one != target] if is_naive else problem.kept_for(target)
    local = Coordinates.of(window, window.varying(kept), options)
    estimate = _three_steps(local, nuisance.tau, target, options)
    if not is_naive and estimate.influence is not None and window.varying([target]):
        default = partial_out(problem, window, nuisance, steps)
        if not default.identified:
            return Estimate(identified=False, pilot=estimate.pilot, debias=estimate.debias)
        estimate.flags += _compare(estimate, default)
    return estimate


def _three_steps(local: Coordinates, tau: float, target: int, options: Options) -> Estimate:
    union = options.refit == "union"

    # Step 1 fits the penalised pilot. The naive estimator refits its support and stops there.
    pilot = fit_pilot(local, tau, target, options)
    estimate = Estimate(pilot=pilot.selection)
    if options.method == "naive":
        return _refit_selected(local, tau, target, pilot.selection, Lasso(), options)

    # Step 2 inverts the Hessian approximately, with the density of the pilot's residuals in it.
    density = np.ones(len(local.y)) if union else powell_density(local, tau, pilot)
    if not union:
        estimate.flags += _atoms(local.window, tau, pilot)
    if (in_band := np.count_nonzero(density)) < calibration.FEW_BEYOND:
        estimate.flags.append(flags.EMPTY_BAND(rows=in_band))
        return estimate
    estimate.debias, V = fit_debiasing(local, density, target, options)
    if V is None:
        return _unbounded(local, target, estimate, union)

    # Step 3 refits on both supports, or corrects the pilot along V.
    if union:
        return _refit_selected(local, tau, target, estimate.pilot, estimate.debias, options)
    selected = np.setdiff1d([*estimate.pilot.groups, *estimate.debias.groups, *local.kept], target)
    estimate.support = selected.astype(np.intp)
    if not _identified(local, target, estimate.debias):
        estimate.identified = False
    elif not np.linalg.cond(V[target]) < 1e10:
        estimate.flags.append(flags.PENALTY_TOO_LARGE)
    else:
        correct(local, tau, target, estimate, pilot=pilot, V=V, options=options)
    return estimate


def _compare(estimate: Estimate, default: Estimate) -> list[Flag]:
    """The flags that the default estimate of the same effect adds to one from a pilot."""
    kinds = set(_ABOUT_THE_MODEL).difference(flag.kind for flag in estimate.flags)
    shared = [flag for flag in default.flags if flag.kind in kinds]
    error = max(estimate.std_error[0], default.std_error[0])
    apart = abs(estimate.value[0] - default.value[0]) / error
    return [*shared, flags.POOR_PILOT(apart=apart)] if apart > calibration.POOR_PILOT else shared


def _refit_selected(
    local: Coordinates, tau: float, target: int, pilot: Lasso, debias: Lasso, options: Options
) -> Estimate:
    # If there is no room for all, the strongest of each step come first.
    merged = chain.from_iterable(zip_longest(debias.groups, pilot.groups))
    selected = [one for one in merged if one is not None]
    nothing = Nuisance(target, tau, options.degree, kept=local.kept)
    estimate = fit_window(local.window, nothing, selected, options)
    estimate.pilot, estimate.debias = pilot, debias
    return estimate


def _atoms(window: Window, tau: float, pilot: Pilot) -> list[Flag]:
    if not pilot.selection.converged:
        return []
    n_coefficients = pilot.coef.shape[1] * max(int(pilot.coef.any(axis=1).sum()), 2)
    return checks.point_mass(window, pilot.residual, int(pilot.on_fit.sum()) - n_coefficients, tau)


def _unbounded(local: Coordinates, target: int, estimate: Estimate, union: bool) -> Estimate:
    """Say why Step 2 has no minimum."""
    if local.raw:
        estimate.flags.append(flags.UNBOUNDED(penalty=estimate.debias.penalty))
    elif local.window.varying([target]) and not union:  # It is constant in the density band alone.
        estimate.flags.append(flags.UNINFORMATIVE)
    else:
        estimate.identified = False
    return estimate


def _identified(local: Coordinates, target: int, debias: Lasso) -> bool:
    """Whether Step 2's support leaves anything of the target. Its penalty would hide that."""
    window = local.window
    if local.raw and not window.varying([target]):
        return True  # The paper's design has no intercept, so a constant may be the target.
    controls = [group for group in debias.groups if group != target][: len(window.rows) // 4]
    columns = local_columns(window, window.levels([*controls, target]))
    _, factor, pivots = dense.orthonormal(columns * window.root, 1e-11)
    own = np.eye(len(columns))[-len(window.basis.terms) :]
    return not np.isnan(combination_axes(factor, pivots, own)).any()
