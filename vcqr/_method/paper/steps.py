"""The paper's three steps for one target: the pilot, the matrix V, and the correction."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._interrupt import raise_if_stopped
from vcqr._local.window import Window
from vcqr._method.estimate import partial_out
from vcqr._method.local_fit import fit_curve
from vcqr._method.output import Estimate, Lasso
from vcqr._method.paper.coordinates import Coordinates
from vcqr._method.paper.corrections import correct
from vcqr._method.paper.lassos import fit_debiasing, fit_pilot, powell_density
from vcqr._method.problem import Problem
from vcqr._method.selection import Steps
from vcqr._method.stage_one.nuisance import Nuisance

# The other flags of the default estimate concern the model or the data, and so hold for any
# estimator.
_ABOUT_THE_FIT = (flags.SUPPORT_TOO_LARGE.kind, flags.UNINFORMATIVE.kind)


def correct_pilot(
    problem: Problem, windows: Sequence[Window], nuisance: Nuisance, steps: Sequence[Steps]
) -> list[Estimate]:
    """One of the paper's estimators, checked against the default unless it is the naive one."""
    options, target = problem.options, nuisance.target
    is_naive = options.method == "naive"
    kept = [one for one in problem.kept if one != target] if is_naive else problem.kept_for(target)
    defaults = [None] * len(windows) if is_naive else partial_out(problem, windows, nuisance, steps)
    estimates = []
    for window, default in zip(map(replace, windows), defaults, strict=True):
        raise_if_stopped()
        local = Coordinates.of(window, window.varying(kept), options)
        estimate = _three_steps(problem, local, nuisance.tau, target)
        if default and window.varying([target]):
            estimate = _compare(estimate, default)
        estimates.append(estimate)
    return estimates


def _three_steps(problem: Problem, local: Coordinates, tau: float, target: int) -> Estimate:
    options = problem.options
    union = options.refit == "union"

    # Step 1 fits the penalised pilot. The naive estimator refits its support and stops there.
    pilot = fit_pilot(local, tau, target, options)
    estimate = Estimate(pilot=pilot.selection)
    if options.method == "naive":
        return _refit_selected(problem, local, tau, target, pilot.selection, Lasso())

    # Step 2 inverts the Hessian approximately, with the density of the pilot's residuals in it.
    density = np.ones(len(local.y)) if union else powell_density(local, tau, pilot)
    if (in_band := np.count_nonzero(density)) < calibration.FEW_BEYOND:
        estimate.flags.append(flags.EMPTY_BAND(rows=in_band))
        return estimate
    estimate.debias, V = fit_debiasing(local, density, target, options)
    if V is None:
        return _unbounded(local, target, estimate, union)

    # Step 3 refits on both supports, or corrects the pilot along V.
    if union:
        return _refit_selected(problem, local, tau, target, estimate.pilot, estimate.debias)
    selected = np.setdiff1d([*estimate.pilot.groups, *estimate.debias.groups, *local.kept], target)
    estimate.support = selected.astype(np.intp)
    if not np.linalg.cond(V[target]) < 1e10:
        estimate.flags.append(flags.PENALTY_TOO_LARGE)
    else:
        correct(local, tau, target, estimate, pilot=pilot, V=V, options=options)
    return estimate


def _compare(estimate: Estimate, default: Estimate) -> Estimate:
    """With what the default estimate of the same effect says of one from a pilot."""
    if not default.identified:
        return Estimate(identified=False, pilot=estimate.pilot, debias=estimate.debias)
    known = {*_ABOUT_THE_FIT, *(flag.kind for flag in estimate.flags)}
    estimate.flags[:0] = [flag for flag in default.flags if flag.kind not in known]
    error = max(estimate.std_error[0], default.std_error[0])
    if (apart := abs(estimate.value[0] - default.value[0]) / error) > calibration.POOR_PILOT:
        estimate.flags.append(flags.POOR_PILOT(apart=apart))
    return estimate


def _refit_selected(
    problem: Problem, local: Coordinates, tau: float, target: int, pilot: Lasso, debias: Lasso
) -> Estimate:
    # If there is no room for all, the strongest of each step come first.
    merged = chain.from_iterable(zip_longest(debias.groups, pilot.groups))
    selected = [one for one in merged if one is not None]
    nothing = Nuisance(target, tau, local.window.degree, kept=local.kept)
    [estimate] = fit_curve(problem, [local.window], nothing, [selected], problem.options)
    estimate.pilot, estimate.debias = pilot, debias
    return estimate


def _unbounded(local: Coordinates, target: int, estimate: Estimate, union: bool) -> Estimate:
    """Say why Step 2 has no minimum."""
    if local.raw:
        estimate.flags.append(flags.UNBOUNDED(penalty=estimate.debias.penalty))
    elif local.window.varying([target]) and not union:  # It is constant in the density band alone.
        estimate.flags.append(flags.UNINFORMATIVE)
    else:
        estimate.identified = False
    return estimate
