"""Checks of what an interval assumes. Each returns flags, which only the user acts on."""

from vcqr._method.checks.curvature import CurvatureTest
from vcqr._method.checks.dependence import neighbour_correlation
from vcqr._method.checks.identification import identified_targets
from vcqr._method.checks.point_mass import point_mass, point_mass_in
from vcqr._method.checks.report import all_flags, fit_flags, residual_confounding
from vcqr._method.checks.window import window_adequacy

__all__ = [
    "CurvatureTest",
    "all_flags",
    "fit_flags",
    "identified_targets",
    "neighbour_correlation",
    "point_mass",
    "point_mass_in",
    "residual_confounding",
    "window_adequacy",
]
