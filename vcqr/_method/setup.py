"""From checked data and arguments to a problem: the geometry, the covariance and the controls."""

from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from vcqr._calibration import FEW_CLUSTERS, MANY_LEVELS, MOST_JOINT_TARGETS
from vcqr._covariance.sandwich import Clustered, Covariance
from vcqr._covariance.serial import Serial
from vcqr._covariance.spatial import Spatial
from vcqr._covariance.two_way import TwoWay
from vcqr._geometry.base import Geometry, as_point
from vcqr._geometry.choice import geometry_of
from vcqr._input.data import Data
from vcqr._input.targets import involved_columns
from vcqr._local.cp import shows_curves
from vcqr._local.sample import Sample, label_copies, merge_copies
from vcqr._local.window import Window
from vcqr._method.bandwidth import pilot_bandwidth
from vcqr._method.lags import find_lag
from vcqr._method.options import Options
from vcqr._method.problem import Problem
from vcqr._method.siblings import find_siblings
from vcqr._types import Point, Positions

_RULES = ("auto", "plug_in", "rule_of_thumb")


def set_up(data: Data, bandwidth: Any, options: Options) -> Problem:
    """With no targets yet. `bandwidth` is as the user gave it."""
    weights = merge_copies(label_copies(data), data.weights) if data.clusters else data.weights
    geometry, radius, rule = geometry_of(data, weights, options.kernel), None, None
    if not (isinstance(bandwidth, str) and bandwidth in _RULES):
        width = geometry.read_width(bandwidth, "bandwidth")
        geometry, radius = geometry.measured_in(width), width.radius
    if data.fixed_effects:
        geometry = replace(geometry, units=max(data.fixed_effects, key=np.max)[geometry.rows])
    if options.paper_design:
        radius = radius or geometry.standard_bandwidth(options.tuning.bandwidth_scale)
    else:
        if radius is None:
            radius, _ = rule = geometry.rule_of_thumb(options.tuning.bandwidth_scale)
        # Wider changes no weight, and squares underflow.
        radius = min(radius, 1e8 * geometry.extent or radius)

    sample = Sample.plain(data, geometry)  # The true covariance depends on the windows.
    problem = Problem(sample, options, radius, rule, lag=find_lag(data))
    # The paper's estimators get the bandwidth from the data only if asked for "plug_in".
    follows = rule is not None and bandwidth in ("plug_in", "auto" * options.is_default)
    if not (follows := follows and shows_curves(geometry)) or not options.is_default:
        problem = problem.by_rule_of_thumb()
    sample = replace(sample, covariance=covariance_of(data, problem))
    return replace(problem, sample=sample, follows_curve=follows)


def with_targets(problem: Problem, data: Data, targets: list[int], kept: list[int]) -> Problem:
    related, options = involved_columns(targets, data), problem.options
    siblings = find_siblings(data.X, problem.geometry.rows, np.array(targets, np.intp))
    related |= {target: others + related.get(target, []) for target, others in siblings.items()}
    terms = data.encoding.terms.values() if data.encoding.columns else ()
    factors = [dummies for dummies in terms if len(dummies) >= FEW_CLUSTERS]
    # A few targets and the kept controls may make up the whole model, which is fitted as written.
    together = list(dict.fromkeys(kept + targets * (len(targets) <= MOST_JOINT_TARGETS)))
    if kept and len(together) == data.X.shape[1]:
        kept = together
        options = replace(options, adjust="linear") if options.adjust is None else options
    return replace(
        problem, options=options, targets=targets, kept=kept, related=related, factors=factors
    )


_PROBES = 25  # windows that tell what a typical one holds


def clusters_of(data: Data, covariance: str) -> list[tuple[str, Positions]]:
    """With their names. The first fixed effects are the default, but beside dates only if many."""
    if data.clusters or not data.fixed_effects or covariance == "hac":
        return list(zip(data.cluster_names, data.clusters, strict=True))
    enough = data.time is None or data.fixed_effects[0].max() >= MANY_LEVELS
    return [(data.fixed_effect_names[0], data.fixed_effects[0])] * bool(enough)


def covariance_of(data: Data, problem: Problem) -> Covariance:
    """Without `time`, "hac" takes one index for it, or else the order of the rows."""
    geometry, choice, time = problem.geometry, problem.options.covariance, data.time
    ways: list[Covariance] = [Clustered.of(codes) for _, codes in clusters_of(data, choice)]
    if choice == "hac" and geometry.dimensions == 2:
        size = median(
            geometry.summarize(point, pilot_bandwidth(problem, point, 0.5)).size
            for point in _probes(geometry)
        )
        ways.append(Spatial.over(geometry.metric.embed(data.index), geometry.rows, size))
    elif choice == "hac" and time is None:
        time = data.index if data.has_index else np.arange(len(data.y), dtype=np.float64)
    if time is not None:
        windows = (Window(problem.sample, point, problem.bandwidth) for point in _probes(geometry))
        ways.append(Serial.along(time, geometry.rows, (window.rows for window in windows)))
    if ways[1:]:
        return TwoWay.of(ways[0], ways[1])
    return ways[0] if ways else Covariance(np.arange(len(data.y)), choice == "expected")


def _probes(geometry: Geometry) -> list[Point]:
    if not geometry.dimensions:
        return [geometry.middle]
    order = np.lexsort(geometry.axes)
    chosen = order[len(order) // (2 * _PROBES) :: -(-len(order) // _PROBES)]
    return list(map(as_point, geometry.index[chosen]))
