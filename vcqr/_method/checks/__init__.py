"""Checks of what an interval assumes. Each returns flags, which only the user acts on."""

from vcqr._method.checks.dependence import correlated_errors, dependence
from vcqr._method.checks.identification import (
    identified_targets,
    unidentified_alone,
    why_unidentified,
)
from vcqr._method.checks.limits import limits_reached
from vcqr._method.checks.omitted import missing_curvature, nonlinear_confounding
from vcqr._method.checks.point_mass import point_mass, point_mass_in
from vcqr._method.checks.report import all_flags, curved_quantile, dense_confounding, fit_flags
from vcqr._method.checks.window import bridged_gap, window_adequacy

__all__ = [
    "all_flags",
    "bridged_gap",
    "correlated_errors",
    "curved_quantile",
    "dense_confounding",
    "dependence",
    "fit_flags",
    "identified_targets",
    "limits_reached",
    "missing_curvature",
    "nonlinear_confounding",
    "point_mass",
    "point_mass_in",
    "unidentified_alone",
    "why_unidentified",
    "window_adequacy",
]
