"""Checks of what an interval assumes. Each returns flags, which only the user acts on."""

from vcqr._method.checks.dependence import dependence
from vcqr._method.checks.identification import follows_index
from vcqr._method.checks.omitted import nonlinear_confounding
from vcqr._method.checks.point_mass import point_mass
from vcqr._method.checks.report import all_flags, fit_flags
from vcqr._method.checks.window import window_adequacy

__all__ = [
    "all_flags",
    "dependence",
    "fit_flags",
    "follows_index",
    "nonlinear_confounding",
    "point_mass",
    "window_adequacy",
]
