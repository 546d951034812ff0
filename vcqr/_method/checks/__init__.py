"""Checks of what an interval assumes. Each returns flags, which only the user acts on."""

from vcqr._method.checks.dependence import dependence as dependence
from vcqr._method.checks.grouping import groupings as groupings
from vcqr._method.checks.grouping import variance_rises as variance_rises
from vcqr._method.checks.identification import follows_index as follows_index
from vcqr._method.checks.point_mass import ties_of as ties_of
from vcqr._method.checks.report import conclude as conclude
from vcqr._method.checks.report import fit_flags as fit_flags
from vcqr._method.checks.window import window_adequacy as window_adequacy
