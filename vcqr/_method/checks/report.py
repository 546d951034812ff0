"""Gather the flags of one estimate."""

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._local.window import Window
from vcqr._method.checks.curvature import CurvatureTest
from vcqr._method.checks.dependence import few_units
from vcqr._method.checks.window import window_adequacy
from vcqr._method.output import Estimate
from vcqr._method.problem import Pooled, Problem
from vcqr._types import Floats, Point


def all_flags(
    problem: Problem, window: Window, point: Point, tau: float, estimate: Estimate
) -> list[Flag]:
    """The estimator's own flags, after those that all estimators share."""
    found = [flags.NOT_CONVERGED] * (not estimate.all_converged)
    found += window_adequacy(problem, point, tau, window.bandwidth)[1] + few_units(window)
    found += estimate.flags + [flags.NOT_IDENTIFIED] * (not estimate.identified)
    if not found and estimate.df[0] < calibration.FEW_DEGREES:
        found.append(flags.FEW_DEGREES(df=estimate.df[0]))
    return found


def fit_flags(
    estimate: Estimate, curvature: CurvatureTest | None, target: int, axis: Floats
) -> list[Flag]:
    """For the refit of a target whose level has this axis."""
    if estimate.influence is None:
        return [flags.UNINFORMATIVE]
    return curvature.flags(target, axis) if curvature and estimate.converged else []


def residual_confounding(window: Window, pooled: Pooled | None, target: int) -> list[Flag]:
    """Whether what the selection on all rows left would bias an estimate from this window."""
    statistic, bias = pooled.confounding.get(target, (0, 0)) if pooled else (0, 0)
    harmful = bias * window.size**0.5 > calibration.HARMFUL_BIAS
    return [flags.DENSE(statistic=statistic)] if harmful else []
