"""Windows over two indices: the rows within a radius of a point, found by a k-d tree."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from vcqr import _calibration as calibration
from vcqr._inference.windows import smoothing
from vcqr._inference.windows.cover import covering_points
from vcqr._inference.windows.smoothing import KERNELS, Shape, Smoother, as_point
from vcqr._influence.dependence import effective_size
from vcqr._input.metric import Flat, Metric, unwrap
from vcqr._types import Floats, Point, Positions


class _Search(NamedTuple):
    point: Point
    radius: float
    places: Positions
    offsets: Floats


@dataclass(frozen=True, eq=False)
class Plane(Smoother):
    """`index` is (rows, 2). Bandwidths are radii in the `metric`, and the kernel is radial."""

    metric: Metric = field(kw_only=True)
    _last_search: list[_Search | None] = field(default_factory=lambda: [None], init=False)
    _nearest: dict[Point, float] = field(default_factory=dict, init=False)

    @classmethod
    def over(cls, index: Floats, weights: Floats | None, kernel: str) -> "Plane":
        """Each axis is measured in its own standard deviations."""
        rows = np.arange(len(index)) if weights is None else np.flatnonzero(weights > 0)
        index, weights = index[rows], np.ones(len(rows)) if weights is None else weights[rows]
        standard = Flat(_spreads(index, weights))
        order = _keeping_neighbours(standard.embed(index))
        return cls(rows[order], index[order], weights[order], kernel, 2, metric=standard)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.metric.embed(self.index), balanced_tree=False)

    @property
    def extent(self) -> float:
        return math.hypot(*(self.tree.maxes - self.tree.mins))

    @cached_property
    def middle(self) -> Point:
        return as_point(self.index[self.tree.query(np.median(self.tree.data, axis=0))[1]])

    @property
    def ranks(self) -> Floats:
        ranks = np.empty((2, len(self.rows)))
        for own, values in zip(ranks, self.index.T, strict=True):
            order = np.argsort(values)
            below = smoothing.shares_below(self.weights[order])
            own[order] = smoothing.sorted_ranks(values[order], below)
        return ranks

    def rule(self, scale: float) -> tuple[float, float]:
        """A window's rows grow as the root of n, so its bias shrinks faster than its noise."""
        scale *= calibration.PLANE_BANDWIDTH * KERNELS[self.kernel].canonical
        radius = scale * effective_size(self.weights) ** (-1 / 4)
        return radius, math.pi * radius**2 / 12

    def reach(self, point: Point, share: float) -> float:
        """Where that many rows share the point's own place, the distance to the next place."""
        n, centre = len(self.rows), self._embed(point)
        wanted, count = share * self._total_weight, math.ceil(share * n) + 1
        while True:
            distances, places = self.tree.query(centre, max(min(count, n), 2))
            held = self.weights[places[:n]].cumsum()
            last = max(held.searchsorted(wanted), distances.searchsorted(0, "right"))
            if last < len(held) or count >= n:
                return float(distances[last]) if last < len(held) else math.inf
            count *= 2

    @cached_property
    def _total_weight(self) -> float:
        return float(self.weights.sum())

    def least_bandwidth(self, point: Point) -> float:
        """The one whose compact window would just reach the nearest row."""
        if point not in self._nearest:
            self._nearest[point] = float(self.tree.query(self._embed(point))[0])
        return self._nearest[point] / KERNELS[self.kernel].compact_reach

    def widths(self, point: Point, bandwidth: float) -> Floats:
        return bandwidth * self.metric.units_at(point)

    def grid(self, size: int, *, on_values: bool = False) -> Floats:
        return covering_points(unwrap(self.index, self.metric.longitude), self.weights, size)

    def _embed(self, point: Point) -> Floats:
        return self.metric.embed(np.array(point)).clip(-1e100, 1e100)  # The tree squares it.

    def _near(self, point: Point, bandwidth: float) -> tuple[Positions, Floats, Floats]:
        """A window is counted before it is opened, so the last search is kept."""
        radius = 1.001 * KERNELS[self.kernel].reach * bandwidth
        last = self._last_search[0]
        if last is None or last.point != point or last.radius < radius:
            found = self.tree.query_ball_point(self._embed(point), radius, return_sorted=False)
            places = np.sort(np.fromiter(found, np.intp, len(found)))
            offsets = self.metric.offsets(self.index.take(places, axis=0), point)
            self._last_search[0] = last = _Search(point, radius, places, offsets)
        offsets = last.offsets / bandwidth
        return last.places, offsets, np.sqrt(np.einsum("ki,ki->i", offsets, offsets))

    def _shape(self, offsets: Floats, weights: Floats) -> Shape:
        if not len(weights):
            return Shape(0, 0, True)
        counts = [
            smoothing.count_values(offset[order], weights[order])
            for offset, order in zip(offsets, offsets.argsort(axis=1), strict=True)
        ]
        shares = weights / weights.sum()
        east, north = mean = np.einsum("ki,i->k", offsets, shares)
        centred = offsets - mean[:, None]
        (across, mixed), (_, up) = np.einsum("ki,li->kl", centred * shares, centred).tolist()
        greatest = (across + up) / 2 + math.hypot((across - up) / 2, mixed)
        determinant = max(across * up - mixed**2, 0)
        # This is the determinant times the point's squared Mahalanobis distance from the rows.
        apart = up * east**2 - 2 * mixed * east * north + across * north**2
        one_sided = apart > calibration.FAR_FROM_ROWS**2 * determinant
        one_sided |= np.einsum("ki,ki->i", offsets, offsets).min() >= 0.25
        breadth = math.sqrt(determinant) / greatest if greatest else 0.0
        bearing = math.inf
        if breadth > calibration.LEAST_BREADTH:
            # A row's weight in the plane's value at the point is its own, times this.
            tilt = np.array([up * east - mixed * north, across * north - mixed * east])
            factors = 1 - np.einsum("k,ki->i", tilt / determinant, centred)
            bearing = effective_size(shares * factors**2)
        values, weighty_values = map(min, *counts)
        return Shape(values, weighty_values, bool(one_sided), breadth, bearing)

    def _farthest(self, point: Point) -> float:
        return math.dist(self._embed(point), self.tree.mins) + self.extent


def _keeping_neighbours(places: Floats) -> Positions:
    """The order of a k-d tree's leaves, which does not depend on that of the rows."""
    sites, codes = np.unique(np.ascontiguousarray(places).view(np.complex128), return_inverse=True)
    leaves = KDTree(sites.view(np.float64).reshape(-1, 2), leafsize=1).indices
    return np.argsort(np.argsort(leaves)[codes.ravel()], kind="stable")


def _spreads(places: Floats, weights: Floats) -> Floats:
    """Each axis's standard deviation, which stray values do not set; 1 for a constant axis."""
    bulks = (smoothing.without_strays(values, weights) for values in places.T)
    return np.array([smoothing.standard_deviation(bulk, weights) or 1 for bulk in bulks])
