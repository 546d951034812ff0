"""From checked data and arguments to a problem: the geometry, the covariance and the roles."""

from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from vcqr import _calibration as calibration
from vcqr._covariance.clustered import Clustered
from vcqr._covariance.independent import Covariance
from vcqr._covariance.serial import Serial
from vcqr._covariance.spatial import Spatial
from vcqr._geometry.base import as_point
from vcqr._geometry.choice import geometry_of
from vcqr._geometry.kernels import KERNELS
from vcqr._geometry.line import Line
from vcqr._input.data import Data
from vcqr._input.targets import involved_columns
from vcqr._local.cp import shows_curves
from vcqr._local.repeats import merge_repeats
from vcqr._local.sample import Sample
from vcqr._method.bandwidth import initial_bandwidth
from vcqr._method.options import Options
from vcqr._method.problem import Problem, Roles
from vcqr._method.selection.siblings import find_siblings
from vcqr._types import Point

_RULES = ("auto", "plug_in", "rule_of_thumb")
_PROBES = 25  # windows that tell how many rows a typical one holds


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

    sample = Sample(data.X, data.y, geometry, _covariance(data, options), data.fixed_effects)
    problem = Problem(sample, options, radius, rule, follows_curve=True)
    if rule is None or not _may_follow_curve(problem, bandwidth, len(targets)):
        problem = problem.by_rule_of_thumb()
    elif options.bias_correction is None and not options.is_default:
        problem = replace(problem, options=replace(options, bias_correction=False))
    if options.covariance == "hac":
        problem = replace(problem, sample=replace(sample, covariance=_hac(data, problem)))
    return replace(
        problem,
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


def _covariance(data: Data, options: Options) -> Covariance:
    """Without regard to "hac", whose units depend on the windows."""
    if data.clusters is not None:
        return Clustered.of(data.clusters)
    if data.fixed_effects:
        return Clustered.of(data.fixed_effects[0])
    return Covariance(np.arange(len(data.y)), options.covariance == "expected")


def _hac(data: Data, problem: Problem) -> Covariance:
    """Along the rows' order, along one index, or over two."""
    geometry = problem.geometry
    if not geometry.dimensions:
        return Serial.along(np.arange(len(data.y), dtype=np.float64), geometry.rows, np.inf)
    if geometry.dimensions == 1:
        reach = KERNELS[geometry.kernel].compact_reach * problem.bandwidth
        return Serial.along(data.index, geometry.rows, reach)
    order = np.lexsort(geometry.axes)
    probes = geometry.index[order[len(order) // (2 * _PROBES) :: -(-len(order) // _PROBES)]]
    size = median(_window_size(problem, as_point(point)) for point in probes)
    return Spatial.over(geometry.metric.embed(data.index), geometry.rows, size)


def _window_size(problem: Problem, point: Point) -> float:
    return problem.geometry.summarize(point, initial_bandwidth(problem, point, 0.5, None)).size


def _fits(data: Data, problem: Problem, targets: list[int], kept: list[int]) -> list[Roles]:
    """A few targets are the paper's set A, and share one fit if a typical window has room."""
    siblings = find_siblings(data.X, problem.geometry.rows, np.array(targets, dtype=np.intp))
    involved = involved_columns(targets, data)

    def roles(members: list[int]) -> Roles:
        controls = dict.fromkeys(kept)
        for target in members:
            controls |= dict.fromkeys([*siblings.get(target, ()), *involved.get(target, ())])
        return Roles(tuple(members), tuple(one for one in controls if one not in members))

    size = _window_size(problem, problem.geometry.middle)
    room = size / (calibration.ROWS_PER_COLUMN * problem.columns_each)
    if problem.options.is_default and len(targets) <= min(calibration.MOST_JOINT_TARGETS, room):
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
