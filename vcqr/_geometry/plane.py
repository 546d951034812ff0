"""An index of two columns: the rows within a radius of a point, found by a k-d tree."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy.spatial import KDTree

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._geometry import weighted
from vcqr._geometry.base import Geometry, Width, as_point
from vcqr._geometry.cover import covering_points
from vcqr._geometry.kernels import KERNELS
from vcqr._geometry.line import show_distance, show_value
from vcqr._input.metric import Flat, unwrap
from vcqr._input.plane_scale import PlaneScale
from vcqr._memo import cached, memoized
from vcqr._types import Floats, Point, Positions
from vcqr._vectors import effective_size, squares


@dataclass(frozen=True, eq=False)
class Plane(Geometry):
    """`index` is (rows, 2). Bandwidths are radii in the `metric`, and the kernel is radial."""

    scale: PlaneScale

    dimensions: ClassVar[int] = 2
    default_points: ClassVar[int] = 100
    gap_allowance: ClassVar[float] = calibration.MOST_WIDENING  # Sparse regions have wide gaps.

    @classmethod
    def over(cls, index: Floats, weights: Floats | None, kernel: str, scale: PlaneScale) -> "Plane":
        """Each axis is measured in its own standard deviations."""
        rows = np.arange(len(index)) if weights is None else np.flatnonzero(weights > 0)
        index, weights = index[rows], np.ones(len(rows)) if weights is None else weights[rows]
        metric = Flat(np.array([weighted.winsorized_deviation(axis, weights) for axis in index.T]))
        order = _leaf_order(metric.embed(index))
        return cls(rows[order], index[order], weights[order], kernel, scale, metric)

    @property
    def axes(self) -> Floats:
        return unwrap(self.index, self.metric.longitude).T

    @cached
    def _tree(self) -> KDTree:
        return KDTree(self.metric.embed(self.index), balanced_tree=False)

    @cached
    def _total_weight(self) -> float:
        return float(self.weights.sum())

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
        wanted, count = share * self._total_weight, math.ceil(share * n) + 1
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
        factor *= calibration.PLANE_BANDWIDTH * KERNELS[self.kernel].canonical
        radius = factor * effective_size(self.weights) ** (-1 / 4)
        return radius, math.pi * radius**2 / 12

    def prediction_bandwidth(self) -> float:
        factor = calibration.PLANE_PREDICTION_SCALE * KERNELS[self.kernel].canonical
        return factor * effective_size(self.weights) ** (-1 / 6)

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

    def measured_in(self, width: Width) -> "Plane":
        return self if width.metric in (None, self.metric) else replace(self, metric=width.metric)

    def widths(self, point: Point, bandwidth: float) -> Floats:
        return bandwidth * self.metric.units_at(point)

    def show_point(self, point: Point) -> str:
        return f"({', '.join(map(show_value, self.scale.axes, point))})"

    def show_width(self, point: Point, bandwidth: float) -> str:
        widths = self.widths(point, bandwidth)
        return f"({', '.join(map(show_distance, self.scale.axes, widths))})"

    def outside_flag(self, **figures: Any) -> Flag:
        return flags.OFF_THE_MAP(**figures)


def _leaf_order(places: Floats) -> Positions:
    """The order of a k-d tree's leaves, which does not depend on that of the rows."""
    values, codes = np.unique(np.ascontiguousarray(places).view(np.complex128), return_inverse=True)
    leaves = KDTree(values.view(np.float64).reshape(-1, 2), leafsize=1).indices
    return np.argsort(np.argsort(leaves)[codes.ravel()], kind="stable")
