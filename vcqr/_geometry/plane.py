"""An index of two columns: the rows within a radius of a point, found by a k-d tree."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from vcqr import _calibration as calibration
from vcqr._geometry import weighted
from vcqr._geometry.base import KERNELS, Geometry, Width, as_point
from vcqr._geometry.cover import covering_points
from vcqr._input.metric import Flat, unwrap
from vcqr._input.plane_scale import PlaneScale
from vcqr._memo import cached, memoized
from vcqr._types import Floats, Point, Positions
from vcqr._vectors import squares


@dataclass(frozen=True, eq=False)
class Plane(Geometry):
    """`index` is (rows, 2). Bandwidths are radii in the `metric`, and the kernel is radial."""

    scale: PlaneScale

    dimensions: ClassVar[int] = 2
    default_points: ClassVar[int] = 100
    gap_allowance: ClassVar[float] = calibration.MOST_WIDENING  # Sparse regions have wide gaps.

    def arranged(self) -> Geometry:
        """Each axis is measured in its own standard deviations."""
        units = [weighted.winsorized_deviation(axis, self.weights) for axis in self.index.T]
        metric = Flat(np.array(units))
        return replace(self, metric=metric).take(_leaf_order(metric.embed(self.index)))

    @property
    def axes(self) -> Floats:
        return unwrap(self.index, self.metric.longitude).T

    @cached
    def _tree(self) -> KDTree:
        return KDTree(self.metric.embed(self.index), balanced_tree=False)

    def _embed(self, point: Point) -> Floats:
        return self.metric.embed(np.array(point)).clip(-1e100, 1e100)  # The tree squares it.

    @property
    def extent(self) -> float:
        return math.hypot(*(self._tree.maxes - self._tree.mins))

    @cached
    def middle(self) -> Point:
        return as_point(self.index[self._tree.query(np.median(self._tree.data, axis=0))[1]])

    def offsets(self, places: Floats, point: Point) -> Floats:
        return self.metric.offsets(places, point)

    def reach(self, point: Point, share: float) -> float:
        """Where that many rows share the point's own place, the distance to the next place."""
        n, centre = len(self.rows), self._embed(point)
        wanted, count = share * self.weights.sum(), math.ceil(share * n) + 1
        while True:
            distances, places = self._tree.query(centre, max(min(count, n), 2))
            held = self.weights[places[:n]].cumsum()
            last = max(held.searchsorted(wanted), distances.searchsorted(0, "right"))
            if last < len(held) or count >= n:
                return float(distances[last]) if last < len(held) else math.inf
            count *= 2

    @memoized
    def least_bandwidth(self, point: Point) -> float:
        """The one whose compact window would just reach the nearest row."""
        return float(self._tree.query(self._embed(point))[0]) / KERNELS[self.kernel].compact_reach

    def _farthest(self, point: Point) -> float:
        return math.dist(self._embed(point), self._tree.mins) + self.extent

    def _layout(self) -> tuple[Any, ...]:
        ranks = np.array([np.unique(axis, return_inverse=True)[1] for axis in self.axes])
        flat = self.metric.longitude is None
        places, units = (self.index, self.metric.units) if flat else (self._tree.data, np.ones(3))
        return places.T.copy(), units, ranks, self.metric.longitude or 0, math.inf

    def locate(self, point: Point) -> Floats:
        return np.array(point) if self.metric.longitude is None else self._embed(point)

    def rule_of_thumb(self, factor: float) -> tuple[float, float]:
        """A window's rows grow as the root of n, so its bias shrinks faster than its noise."""
        radius = self.standard_bandwidth(factor * calibration.PLANE_BANDWIDTH)
        return radius, math.pi * radius**2 / 12

    def grid(self, count: int) -> Floats:
        places = unwrap(self.index, self.metric.longitude)
        return self.scale.snap(covering_points(places, self.weights, count))

    def knots(self, bandwidth: Callable[[Point], float], size: float) -> tuple[Floats, Floats]:
        """Take places from the middle outwards, until each is within a step of one taken."""
        values = np.unique(self.index, axis=0)
        places, size = self.metric.embed(values), 1.5 * size  # A plane has three terms for two.
        step = self._knot_step
        distances = squares(places - self._embed(self.middle))
        order = np.argsort((distances / distances.max()).round(9), kind="stable")
        tree, covered, points, widths = KDTree(places), np.zeros(len(values), dtype=bool), [], []
        for position in order.tolist():
            if not covered[position]:
                points.append(values[position])
                point = as_point(points[-1])
                widths.append(self.widen(point, bandwidth(point), size, 2)[0])
                covered[tree.query_ball_point(places[position], step * widths[-1])] = True
        return np.array(points), np.array(widths)

    def read_width(self, bandwidth: Any, name: str) -> Width:
        metric, radius = self.scale.to_metric(bandwidth, name, self.index)
        return Width(radius, metric)


def _leaf_order(places: Floats) -> Positions:
    """The order of a k-d tree's leaves, which does not depend on that of the rows."""
    values, codes = np.unique(np.ascontiguousarray(places).view(np.complex128), return_inverse=True)
    leaves = KDTree(values.view(np.float64).reshape(-1, 2), leafsize=1).indices
    return np.argsort(np.argsort(leaves)[codes.ravel()], kind="stable")
