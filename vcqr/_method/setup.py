"""From checked data and arguments to a problem: the geometry, the covariance and the roles."""

from dataclasses import replace
from typing import Any

import numpy as np

from vcqr import _calibration as calibration
from vcqr._covariance.independent import Covariance
from vcqr._geometry.choice import geometry_of
from vcqr._geometry.line import Line
from vcqr._input.data import Data
from vcqr._input.targets import involved_columns
from vcqr._local.cp import shows_curves
from vcqr._local.repeats import merge_repeats
from vcqr._local.sample import Sample
from vcqr._method.errors import covariance_of, window_size
from vcqr._method.lags import find_lag
from vcqr._method.options import Options
from vcqr._method.problem import Problem, Roles
from vcqr._method.selection.siblings import find_siblings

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

    rows = Covariance(np.empty(0, dtype=np.intp), False)  # The true one depends on the windows.
    sample = Sample(
        data.X, data.y, geometry, rows, data.fixed_effects, data.fixed_effect_names, data.limits
    )
    problem = Problem(sample, options, radius, rule, follows_curve=True)
    if rule is None or not _may_follow_curve(problem, bandwidth, len(targets)):
        problem = problem.by_rule_of_thumb()
    elif options.bias_correction is None and not options.is_default:
        problem = replace(problem, options=replace(options, bias_correction=False))
    return replace(
        problem,
        sample=replace(sample, covariance=covariance_of(data, problem)),
        lag=find_lag(data),
        fits=_fits(data, problem, targets, kept),
        kept=[one for one in kept if one not in targets],
        factors=_many_level_factors(data, kept),
    )


def _may_follow_curve(problem: Problem, bandwidth: str, n_targets: int) -> bool:
    """The paper's estimators and screens of many targets do so only if asked for "plug_in"."""
    options = problem.options
    if not shows_curves(problem.geometry):
        return False
    is_model = options.is_default and n_targets <= calibration.MOST_JOINT_TARGETS
    return bandwidth == "plug_in" or (bandwidth == "auto" and is_model)


def _fits(data: Data, problem: Problem, targets: list[int], kept: list[int]) -> list[Roles]:
    """A few targets are the paper's set A, and share one fit if a typical window has room."""
    siblings = find_siblings(data.X, problem.geometry.rows, np.array(targets, dtype=np.intp))
    involved = involved_columns(targets, data)

    def roles(members: list[int]) -> Roles:
        controls = dict.fromkeys(kept)
        for target in members:
            controls |= dict.fromkeys([*siblings.get(target, ()), *involved.get(target, ())])
        return Roles(tuple(members), tuple(one for one in controls if one not in members))

    size = window_size(problem, problem.geometry.middle)
    room = size / (calibration.ROWS_PER_COLUMN * problem.columns_each)
    if (
        problem.options.is_default and len(targets) <= min(calibration.MOST_JOINT_TARGETS, room)
    ) or not targets:
        return [roles(targets)]
    return [roles([target]) for target in targets]


def _many_level_factors(data: Data, kept: list[int]) -> dict[str, tuple[int, ...]]:
    if data.encoding.columns is None:
        return {}
    return {
        name: members
        for name, members in data.encoding.terms.items()
        if len(members) >= calibration.MANY_LEVELS and not set(members).issubset(kept)
    }
