"""Checks of what an interval assumes. They give flags, and say which windows cannot be fitted."""

from vcqr._method.checks.dependence import dependence
from vcqr._method.checks.grouping import groupings, variance_rises
from vcqr._method.checks.heaps import ties_of
from vcqr._method.checks.report import conclude, fit_flags
from vcqr._method.checks.window import follows_index, window_adequacy

__all__ = [
    "conclude",
    "dependence",
    "fit_flags",
    "follows_index",
    "groupings",
    "ties_of",
    "variance_rises",
    "window_adequacy",
]
