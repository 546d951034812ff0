"""An index of one column, and no index at all."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from vcqr import _calibration as calibration
from vcqr import _flags as flags
from vcqr._flags import Flag
from vcqr._geometry import weighted
from vcqr._geometry.base import Geometry, Width
from vcqr._input.index_scale import IndexScale
from vcqr._memo import cached
from vcqr._types import Floats


@dataclass(frozen=True, eq=False)
class Line(Geometry):
    """The rows are in order of the index, and so are those of each window."""

    scale: IndexScale

    dimensions: ClassVar[int] = 1
    default_points: ClassVar[int] = 20

    def arranged(self) -> Geometry:
        return self.take(np.argsort(self.index))

    @cached
    def spacing(self) -> float:
        steps = np.diff(self.index)
        return float(np.median(steps[steps > 0])) if steps.any() else 0.0

    @property
    def extent(self) -> float:
        return float(self.index[-1] - self.index[0])

    @property
    def middle(self) -> float:
        return float(self.index[len(self.index) // 2])

    @cached
    def _below(self) -> Floats:
        return weighted.shares_below(self.weights)

    def offsets(self, places: Floats, point: float) -> Floats:
        return (places - point)[None]

    def reach(self, point: float, share: float) -> float:
        """The distance within which one side of the point holds this share of the weight."""
        below, index = self._below, self.index
        before, after = int(index.searchsorted(point)), int(index.searchsorted(point, "right"))
        right = max(int(below.searchsorted(below[after] + share)) - 1, after)
        left = min(int(below.searchsorted(below[before] - share, "right")), before) - 1
        above = index[right] - point if right < len(index) else math.inf
        return float(min(above, point - index[left] if left >= 0 else math.inf))

    def least_bandwidth(self, point: float) -> float:
        return float(max(self.index[0] - point, point - self.index[-1], 0)) / calibration.OVERSHOOT

    def _farthest(self, point: float) -> float:
        return float(max(point - self.index[0], self.index[-1] - point))

    def _layout(self) -> tuple[Any, ...]:
        return np.ascontiguousarray(self.index[None]), np.ones(1), None, 0, math.inf

    def rule_of_thumb(self, factor: float) -> tuple[float, float]:
        width = self.standard_bandwidth(factor)
        return width * self.deviation, width / math.sqrt(12)

    @property
    def deviation(self) -> float:
        return weighted.winsorized_deviation(self.index, self.weights)

    def grid(self, count: int) -> Floats:
        """Even points over the central 90% of the index, or its values there if they are fewer.

        If it has dates, or is discrete or heaped, each point moves to the nearest of its values.
        """
        low, high = weighted.weighted_quantile(self.index, self.weights, np.array([0.05, 0.95]))
        central = self.index[(low <= self.index) & (self.index <= high)]
        values, points = np.unique(central), np.linspace(low, high, count)
        if len(values) <= count:
            return values
        if self.scale.origin is None and not self.scale.levels and 2 * len(values) > len(central):
            return points
        midpoints = values[:-1] + np.diff(values) / 2
        return np.unique(values[midpoints.searchsorted(points)])

    def knots(self, bandwidth: Callable[[float], float], size: float) -> tuple[Floats, Floats]:
        """Step by a share of the local bandwidth, so that sparse stretches cost little."""
        values, points, widths, i = np.unique(self.index), [], [], 0
        step = self._knot_step
        while True:
            points.append(values[i])
            widths.append(self.widen(values[i], bandwidth(values[i]), size, 2)[0])
            if i == len(values) - 1:
                return np.array(points), np.array(widths)
            reach = values[i] + step * min(widths[-1], self.extent)
            i = max(i + 1, int(values.searchsorted(reach, side="right")) - 1)

    def read_width(self, bandwidth: Any, name: str) -> Width:
        if isinstance(bandwidth, str):
            raise ValueError(
                f"{name} must be a width, 'auto' or 'rule_of_thumb', not {bandwidth!r:.60}."
            )
        return Width(self.scale.to_width(bandwidth, name))

    def outside_flag(self, **figures: Any) -> Flag:
        low, high = self.scale.labels(self.scale.from_numbers(self.index[[0, -1]]))
        return flags.OUTSIDE(low=low, high=high, **figures)


@dataclass(frozen=True, eq=False)
class NoIndex(Line):
    """All the rows lie at one point. Every window holds them all, and nothing has a slope."""

    dimensions: ClassVar[int] = 0
