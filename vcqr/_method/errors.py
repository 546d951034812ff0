"""Which dependence between the rows the standard errors allow for."""

from statistics import median

import numpy as np

from vcqr import _calibration as calibration
from vcqr._covariance.independent import Clustered, Covariance
from vcqr._covariance.serial import Serial
from vcqr._covariance.spatial import Spatial
from vcqr._covariance.two_way import TwoWay, Way
from vcqr._geometry.base import Geometry, as_point
from vcqr._input.data import Data
from vcqr._local.window import Window
from vcqr._method.bandwidth import pilot_bandwidth
from vcqr._method.problem import Problem
from vcqr._types import Point, Positions

_PROBES = 25  # windows that tell what a typical one holds


def clusters_of(data: Data, covariance: str) -> list[tuple[str, Positions]]:
    """With their names. The first fixed effects are the default, but beside dates only if many."""
    if data.clusters or not data.fixed_effects or covariance == "hac":
        return list(zip(data.cluster_names, data.clusters, strict=True))
    enough = data.time is None or data.fixed_effects[0].max() >= calibration.MANY_LEVELS
    return [(data.fixed_effect_names[0], data.fixed_effects[0])] * bool(enough)


def covariance_of(data: Data, problem: Problem) -> Covariance:
    """Without `time`, "hac" takes one index for it, or else the order of the rows."""
    geometry, choice, time = problem.geometry, problem.options.covariance, data.time
    ways: list[Way] = [Clustered.of(codes) for _, codes in clusters_of(data, choice)]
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
