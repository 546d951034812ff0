"""Checks of what an interval assumes. Each returns flags, which only the user acts on."""

from vcqr._method.checks.dependence import neighbour_correlation
from vcqr._method.checks.identification import identified_targets
from vcqr._method.checks.omitted import missing_curvature, nonlinear_confounding
from vcqr._method.checks.point_mass import point_mass, point_mass_in
from vcqr._method.checks.report import all_flags, dense_confounding, fit_flags
from vcqr._method.checks.window import bridged_gap, window_adequacy

__all__ = [
    "all_flags",
    "bridged_gap",
    "dense_confounding",
    "fit_flags",
    "identified_targets",
    "missing_curvature",
    "neighbour_correlation",
    "nonlinear_confounding",
    "point_mass",
    "point_mass_in",
    "window_adequacy",
]
