"""Gather the flags of one estimate."""

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._local.fit import LocalFit
from vcqr._local.window import Window
from vcqr._method.checks.dependence import ALARM, few_units
from vcqr._method.checks.omitted import OmittedColumns, missing_curvature
from vcqr._method.checks.window import window_adequacy
from vcqr._method.options import Options
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem, Roles
from vcqr._types import Floats, Point


def all_flags(
    problem: Problem, window: Window, point: Point, tau: float, estimate: Estimate
) -> list[Flag]:
    """The estimator's own flags, after those that all estimators share."""
    found = [flags.NOT_CONVERGED] * (not estimate.all_converged)
    found += window_adequacy(problem, point, tau, window.bandwidth)[1] + few_units(window)
    found += estimate.flags
    if not found and estimate.n_units < calibration.FEW_UNITS:
        found.append(flags.FEW_UNITS(count=estimate.n_units))
    return found


def fit_flags(
    estimate: Estimate, curvature: OmittedColumns | None, target: int, axis: Floats
) -> list[Flag]:
    """For the refit of a target whose level has this axis."""
    if estimate.influence is None:
        return [flags.UNINFORMATIVE]
    if curvature is None or not estimate.converged:
        return []
    bias = curvature.bias(axis, ALARM, curvature.fit.covariates.index(target))
    return [flags.CURVED(bias=bias)] if bias else []


def curved_quantile(fit: LocalFit, axis: Floats) -> list[Flag]:
    """For local lines, and a conditional quantile that has this axis."""
    curvature = missing_curvature(fit) if fit.covariates else None
    bias = curvature.bias(axis, ALARM) if curvature and fit.solution.converged else 0
    return [flags.CURVED(bias=bias)] if bias else []


def dense_confounding(window: Window, roles: Roles, target: int, options: Options) -> list[Flag]:
    """Whether many small effects that the fit does not adjust for would bias this window's."""
    estimable = roles.predictions[target].is_estimable
    if roles.pooled is None or (estimable and options.adjusts):
        return []
    statistic, bias = roles.pooled.confounding.get(target, (0, 0))
    if bias * window.size**0.5 <= calibration.HARMFUL_BIAS:
        return []
    return [(flags.DENSE if estimable else flags.TOO_DENSE)(statistic=statistic)]
