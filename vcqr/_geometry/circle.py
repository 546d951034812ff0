"""An index that wraps around, such as the hour of the day."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from vcqr._geometry.line import Line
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

    def cut(self, y: Floats) -> "Circle":
        """The cut is after the widest gap, or among equal gaps, at the most extreme response."""
        index, period = self.index, self.period
        cycles = np.round((index - index[0]) / period, _DIGITS)
        phases, codes = np.unique(_phase(cycles), return_inverse=True)
        gaps = np.diff(phases, prepend=phases[-1] - 1)[codes]
        cut = np.where(gaps > gaps.max() * (1 - 1e-3), np.abs(y - y.mean()), -1).argmax()
        low, high = index.min(), index.max()
        start = low if high - low <= period and (low < 0 or high > period) else 0.0
        turned = index[cut] % period + period * _phase(cycles - cycles[cut])
        return replace(self, index=turned, start=float(start))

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
        unit = 86_400 if self.scale.unit else 1  # Dates are rounded in seconds.
        digits = _DIGITS - 3 - math.floor(math.log10(self.period * unit))
        turned = _phase((points - self.start) / self.period, _DIGITS - 1)
        return np.round((self.start + self.period * turned) * unit, digits) / unit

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


def _phase(cycles: Floats, digits: int = _DIGITS) -> Floats:
    return np.round(cycles % 1, digits) % 1
