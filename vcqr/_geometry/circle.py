"""An index that wraps around, such as the hour of the day."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from vcqr._geometry.line import Line
from vcqr._input.index_scale import IndexScale
from vcqr._memo import cached
from vcqr._types import Floats

_DIGITS = 10  # of a phase, so that a value and the same one a few cycles later are equal
_SHORT_OF_HALF = 0.5 - 1e-7  # of a cycle: a row opposite the point is on neither side of it


@dataclass(frozen=True, eq=False)
class Circle(Line):
    """`index` runs through one cycle, from a cut that turns with the data.

    Attributes:
        start: Where the cycle begins in which points are reported.
    """

    start: float = 0.0

    default_points: ClassVar[int] = 24

    @classmethod
    def around(
        cls, index: Floats, weights: Floats | None, kernel: str, scale: IndexScale, y: Floats
    ) -> "Circle":
        """The cut is after the widest gap, or among equal gaps, at the most extreme response."""
        period = scale.period
        assert period is not None
        rows = np.arange(len(index)) if weights is None else np.flatnonzero(weights > 0)
        cycles = np.round((index - index[rows[0]]) / period, _DIGITS)
        phases, codes = np.unique(np.round(cycles[rows] % 1, _DIGITS) % 1, return_inverse=True)
        gaps = np.diff(phases, prepend=phases[-1] - 1)[codes]
        after = rows[gaps > gaps.max() * (1 - 1e-3)]
        cut = after[np.abs(y[after] - np.mean(y[rows])).argmax()]
        low, high = index[rows].min(), index[rows].max()
        start = low if high - low <= period and (low < 0 or high > period) else 0.0
        turned = np.round((cycles - cycles[cut]) % 1, _DIGITS) % 1
        line = Line.over(index[cut] % period + period * turned, weights, kernel, scale)
        return cls(line.rows, line.index, line.weights, kernel, scale, start=float(start))

    @property
    def period(self) -> float:
        assert self.scale.period is not None
        return self.scale.period

    @cached
    def _three_cycles(self) -> Line:
        index = np.concatenate([self.index + turn * self.period for turn in (-1, 0, 1)])
        return Line(np.tile(self.rows, 3), index, np.tile(self.weights, 3), self.kernel, self.scale)

    def _wrapped(self, point: float) -> float:
        """In the cycle of `index`, and rounded as that is."""
        return float(
            self.index[0] + self.period * round((point - self.index[0]) / self.period % 1, _DIGITS)
        )

    def _reported(self, points: Floats) -> Floats:
        """In the user's cycle, and without the rounding error of the phases."""
        turned = np.round((points - self.start) / self.period % 1, _DIGITS - 1) % 1
        digits = _DIGITS - 3 - math.floor(math.log10(self.period))
        values = self.start + self.period * turned
        return values if self.scale.unit else np.round(values, digits)

    def offsets(self, places: Floats, point: float) -> Floats:
        reach = _SHORT_OF_HALF * self.period
        return ((places - point + reach) % self.period - reach)[None]

    def reach(self, point: float, share: float) -> float:
        return self._three_cycles.reach(self._wrapped(point), share / 3)

    def least_bandwidth(self, point: float) -> float:
        return 0.0

    def _farthest(self, point: float) -> float:
        return self.period / 2

    def _layout(self) -> tuple[Any, ...]:
        return *self._three_cycles._layout()[:-1], _SHORT_OF_HALF * self.period

    def locate(self, point: float) -> Floats:
        return np.array([self._wrapped(point)])

    def grid(self, count: int) -> Floats:
        """Even points around the cycle where there are rows, or the index's own values."""
        values = np.unique(self._reported(self.index))
        if len(values) <= count:
            return values
        points = self.start + self.period * np.arange(count) / count
        distances = np.array([np.abs(self.offsets(values, point)[0]) for point in points])
        if 2 * len(values) <= len(self.rows):
            return np.unique(values[distances.argmin(axis=1)])
        return points[distances.min(axis=1) < self.period / count]

    def knots(self, bandwidth: Callable[[float], float], size: float) -> tuple[Floats, Floats]:
        points, widths = super().knots(bandwidth, size)
        points, first = np.unique(self._reported(points), return_index=True)
        return points, widths[first]
