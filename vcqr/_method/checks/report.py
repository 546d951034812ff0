"""Gather the flags of one estimate."""

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._local.fit import Fit
from vcqr._local.window import Window
from vcqr._method.bandwidth import pilot_bandwidth
from vcqr._method.checks.dependence import few_units
from vcqr._method.checks.limits import limits_reached
from vcqr._method.checks.omitted import curvature
from vcqr._method.checks.point_mass import point_mass
from vcqr._method.checks.window import window_adequacy
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._types import Floats


def all_flags(problem: Problem, window: Window, tau: float, estimate: Estimate) -> list[Flag]:
    """The estimator's own flags, after those that all estimators share."""
    geometry, found = problem.geometry, [flags.NOT_CONVERGED] * (not estimate.all_converged)
    point = window.point
    found += window_adequacy(problem, point, tau, window.bandwidth)[1] + few_units(window)
    # A wide window may surround a point that has no rows near it, as in a lake.
    if geometry.summarize(point, pilot_bandwidth(problem, point, tau)).extrapolates:
        found += [flags.ONE_SIDED] * (flags.ONE_SIDED not in found)
    found += estimate.flags
    if not estimate.identified:
        is_local = len(window.rows) < len(geometry.rows)
        found.append(flags.NOT_IDENTIFIED_HERE if is_local else flags.NOT_IDENTIFIED)
    if not found and estimate.n_units < calibration.FEW_UNITS:
        found.append(flags.FEW_UNITS(count=estimate.n_units))
    return found


def fit_flags(fit: Fit, estimate: Estimate, axis: Floats, levels: Floats) -> list[Flag]:
    """For an exact fit on these variables, and an estimate that has this axis."""
    found = []
    if estimate.converged:
        found = point_mass(fit.window, fit.solution.residual, fit.excess_on_fit, fit.tau)
    if not found and estimate.influence is None:
        found = [flags.UNINFORMATIVE]
    if not found and estimate.converged:
        found = curvature(fit, axis, levels)
    return found + limits_reached(fit, estimate.influence)
