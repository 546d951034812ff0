"""From checked data and arguments to a problem: the geometry, the covariance and the controls."""

from dataclasses import replace
from typing import Any

import numpy as np

from vcqr._calibration import FEW_CLUSTERS
from vcqr._geometry.choice import geometry_of
from vcqr._geometry.line import Line
from vcqr._input.data import Data
from vcqr._input.targets import involved_columns
from vcqr._local.cp import shows_curves
from vcqr._local.repeats import merge_repeats
from vcqr._local.sample import Sample
from vcqr._method.errors import covariance_of
from vcqr._method.lags import find_lag
from vcqr._method.options import Options
from vcqr._method.problem import Problem
from vcqr._method.siblings import find_siblings

_RULES = ("auto", "plug_in", "rule_of_thumb")


def set_up(
    data: Data, targets: list[int], kept: list[int], bandwidth: Any, options: Options
) -> Problem:
    """`bandwidth` is as the user gave it. A rule starts from the rule of thumb."""
    geometry, radius, rule = geometry_of(data, merge_repeats(data), options.kernel), None, None
    if not (isinstance(bandwidth, str) and bandwidth in _RULES):
        width = geometry.read_width(bandwidth, "bandwidth")
        geometry, radius = geometry.measured_in(width), width.radius
    if data.fixed_effects:
        geometry = replace(geometry, units=max(data.fixed_effects, key=np.max)[geometry.rows])
    if options.paper_design:
        assert isinstance(geometry, Line)
        radius = radius or geometry.standard_bandwidth(options.tuning.bandwidth_scale)
    else:
        if radius is None:
            radius, _ = rule = geometry.rule_of_thumb(options.tuning.bandwidth_scale)
        # Wider changes no weight, and squares underflow.
        radius = min(radius, 1e8 * geometry.extent or radius)

    related = involved_columns(targets, data)
    for target, others in find_siblings(data.X, geometry.rows, np.array(targets, np.intp)).items():
        related[target] = others + related.get(target, [])
    sample = Sample.plain(data, geometry)  # The true covariance depends on the windows.
    terms = data.encoding.terms.values() if data.encoding.columns else ()
    factors = [dummies for dummies in terms if len(dummies) >= FEW_CLUSTERS]
    problem = Problem(
        sample, options, radius, rule, targets, kept, related, factors, lag=find_lag(data)
    )
    # The paper's estimators get the bandwidth from the data only if asked for "plug_in".
    follows = rule is not None and bandwidth in ("plug_in", "auto" * options.is_default)
    if not (follows := follows and shows_curves(geometry)) or not options.is_default:
        problem = problem.by_rule_of_thumb()
    sample = replace(sample, covariance=covariance_of(data, problem))
    return replace(problem, sample=sample, follows_curve=follows)
