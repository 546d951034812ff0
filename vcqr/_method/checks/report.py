"""Gather the flags of one estimate."""

import numpy as np
from scipy.special import ndtri

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._local.window import Window
from vcqr._method.bandwidth import pilot_bandwidth
from vcqr._method.checks.dependence import few_clusters, few_degrees
from vcqr._method.checks.heaps import limits_reached, point_mass
from vcqr._method.checks.window import window_adequacy
from vcqr._method.output import Estimate
from vcqr._method.problem import Problem
from vcqr._types import Floats

_OMITTED = [(flags.CURVED, -ndtri(calibration.LOCAL_FALSE_ALARMS))] * 2
_OMITTED.append((flags.NONLINEAR, -ndtri(calibration.NONLINEAR_LEVEL / 2)))


def conclude(problem: Problem, window: Window, tau: float, estimate: Estimate) -> Estimate:
    """With the window's figures, and the flags that all estimators share before its own."""
    geometry, found = problem.geometry, [flags.NOT_CONVERGED] * (not estimate.all_converged)
    point = window.point
    found += window_adequacy(problem, point, tau, window.bandwidth)[1] + few_clusters(window)
    # A wide window may surround a point that has no rows near it, as in a lake.
    if geometry.summarize(point, pilot_bandwidth(problem, point, tau)).extrapolates:
        found += [flags.EXTRAPOLATED] * (flags.EXTRAPOLATED not in found)
    found += estimate.flags
    if not estimate.identified:
        is_local = window.summary.n_rows < len(geometry.rows)
        found.append(flags.NOT_IDENTIFIED_HERE if is_local else flags.NOT_IDENTIFIED)
    if estimate.influence and not found:
        found = few_degrees(window, float(np.nan_to_num(estimate.df[0])))
    estimate.flags, estimate.n_clusters = found, (window.ways and window.covariance.n_clusters) or 0
    return estimate.within(window)


def fit_flags(window: Window, fit: np.void, residual: Floats, estimate: Estimate) -> list[Flag]:
    """For an exact fit, from the kernel's record of it.

    Columns that it leaves out are reported if their score test rejects and their bias is harmful:
    quadratic terms in the index, and the part of the target's prediction that is not linear.
    """
    found = point_mass(window, fit, residual) if estimate.converged else []
    if not found and estimate.influence is None:
        found = [flags.UNINFORMATIVE]
    *curved, nonlinear = (
        [flag(bias=bias)] if z > least and bias > calibration.HARMFUL_BIAS else []
        for (z, bias), (flag, least) in zip(fit["omitted"].tolist(), _OMITTED, strict=True)
    )
    if estimate.converged:
        found = (found or curved[0] or curved[1]) + nonlinear
    return found + limits_reached(window, residual, fit["scale"], estimate.influence)
